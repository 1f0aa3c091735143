"""Measures how time and memory grow with ten times the measures, the rules or the statements of a job.

It gives processor time, so that a busy machine changes little. It exits with 1 if a job grows by more than the target.

    python benches/scaling.py --vtl target/release/vtl
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

MOST_GROWTH = 15

# Below this, a time says more about the start of a process than about the job.
LEAST_SECONDS = 0.02

OVER = "over (partition by G order by TIME_PERIOD)"
ON_MEASURES = {
    "arithmetic": "D * 2 + E",
    "conditional": "if D#M0 > 1 then D else E",
    "nvl and round": "round(nvl(D, 0) / 3, 2)",
    "join": "inner_join(D as d, E as e apply d + e)",
    "left join": "left_join(D, E[keep M0][rename M0 to X] as e)",
    "union": "union(D, E)",
    "symdiff": "symdiff(D, E[filter M0 > 1])",
    "aggregate": "sum(D group by G)",
    "merged aggregates": "sum(D group by G) / avg(D group by G)",
    "flow_to_stock": "flow_to_stock(D)",
    "stock_to_flow": "stock_to_flow(D)",
    "lag": f"lag(D, 1 {OVER})",
    "ratio_to_report": "ratio_to_report(D over (partition by G))",
    "timeshift": "D - timeshift(D, 1)",
    "fill": "fill_time_series(D, all)",
    "unpivot and pivot": "D[unpivot C, V][pivot C, V]",
}
FOR_EACH_MEASURE = {
    "calc": ("D[calc {}]", "M{0} := M{0} / 2"),
    "calc with windows": ("D[calc {}]", f"M{{0}} := lag(M{{0}}, 1 {OVER})"),
    "aggr": ("D[aggr {} group by G]", "N{0} := sum(M{0})"),
    "rename": ("D[rename {}]", "M{0} to N{0}"),
    "keep": ("D[keep {}]", "M{0}"),
}


@dataclass(frozen=True)
class Job:
    name: str
    command: str
    # Writes the data of a size into a folder, and returns the flags that bind it.
    data: Callable[[Path, int], list[str]]
    script: Callable[[int], str]


def wide(folder: Path, measures: int) -> list[str]:
    lines = ["G,TIME_PERIOD," + ",".join(f"M{measure}" for measure in range(measures))]
    for row in range(200):
        values = ",".join(f"{(row + measure) % 9}.5" for measure in range(measures))
        lines.append(f"g{row // 20},{2000 + row % 20}Q1,{values}")
    (folder / "d.csv").write_text("\n".join(lines))
    return [flag for name in "DE" for flag in ("--data", f"{name}=d.csv", "--id", f"{name}=G,TIME_PERIOD")]


def long(folder: Path, items: int, areas: int) -> list[str]:
    rows = (f"a{area},L{item},1\n" for area in range(areas) for item in range(items))
    (folder / "d.csv").write_text("AREA,ITEM,V\n" + "".join(rows))
    return ["--data", "D=d.csv", "--id", "D=AREA,ITEM"]


def datapoint(rules: int) -> str:
    body = ";\n".join(f'r{i}: when ITEM = "L{i}" then V > {i % 2} errorcode "e{i}"' for i in range(rules))
    return f"define datapoint ruleset rules (variable ITEM, V) is {body} end datapoint ruleset;\n"


def hierarchical(rules: int) -> str:
    body = ";\n".join(f"L{i} = L{2 * i + 1} + L{2 * i + 2}" for i in range(rules))
    return f"define hierarchical ruleset rules (variable rule ITEM) is {body} end hierarchical ruleset;\n"


def on_measures(name: str, expression: str) -> Job:
    return Job(f"measures: {name}", "run", wide, lambda _: f"R <- {expression};")


def for_each_measure(name: str, clause: str, item: str) -> Job:
    def script(measures: int) -> str:
        return f"R <- {clause.format(', '.join(map(item.format, range(measures))))};"

    return Job(f"measures: {name}", "run", wide, script)


def jobs() -> list[Job]:
    def points(folder: Path, _: int) -> list[str]:
        return long(folder, 5000, 10)

    def tree(folder: Path, rules: int) -> list[str]:
        return long(folder, 2 * rules + 1, 20)

    def few(folder: Path, _: int) -> list[str]:
        return long(folder, 100, 2)

    def rule_for_each_measure(rules: int) -> str:
        body = ";\n".join(f"M{i} > 1" for i in range(rules))
        signature = ", ".join(f"M{i}" for i in range(rules))
        return (
            f"define datapoint ruleset rules (variable {signature}) is {body} end datapoint ruleset;\n"
            "R <- check_datapoint(D, rules all)[filter not bool_var];"
        )

    def checks(count: int) -> str:
        return "\n".join(f'C{i} <- check(D[filter ITEM = "L{i}"] > 1);' for i in range(count // 10))

    found = [on_measures(*job) for job in ON_MEASURES.items()]
    found += [for_each_measure(name, *parts) for name, parts in FOR_EACH_MEASURE.items()]
    for command in "run", "validate":
        found += [
            Job(
                f"datapoint rules: {command}",
                command,
                points,
                lambda n: datapoint(n) + "R <- check_datapoint(D, rules);",
            ),
            Job(
                f"hierarchical rules: {command}",
                command,
                tree,
                lambda n: hierarchical(n) + "R <- check_hierarchy(D, rules);",
            ),
            Job(f"statements: {command}", command, few, checks),
        ]
    found.append(
        Job("hierarchical rules: hierarchy", "run", tree, lambda n: hierarchical(n) + "R <- hierarchy(D, rules);")
    )
    found.append(Job("a rule for each measure", "run", wide, rule_for_each_measure))
    return found


def cost(vtl: Path, job: Job, size: int) -> tuple[float, int]:
    """The processor's seconds and the peak memory in MiB."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "r.vtl").write_text(job.script(size))
        out = ["--out", "out"] if job.command == "run" else []
        arguments = [str(vtl.resolve()), job.command, "r.vtl", *job.data(folder, size), *out]
        with (folder / "log").open("w") as log:
            process = subprocess.Popen(arguments, cwd=folder, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        # A validation that finds failures exits with 1.
        if process.returncode not in (0, 1):
            sys.exit(f"{job.name}: {(folder / 'log').read_text()[-1000:]}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss >> 10


def least_cost(vtl: Path, job: Job, size: int) -> tuple[float, int]:
    """The best of three runs, since the kernel's time for fresh memory varies widely."""
    return min(cost(vtl, job, size) for _ in range(3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vtl", type=Path, default=Path("target/release/vtl"))
    parser.add_argument("--size", type=int, default=500, help="the smaller size")
    parser.add_argument("--only", default="", help="a part of the names of the jobs to run")
    options = parser.parse_args()

    sizes = options.size, 10 * options.size
    print(f"| Job | Seconds at {sizes[0]:,} | At {sizes[1]:,} | Growth | MiB at {sizes[0]:,} | At {sizes[1]:,} |")
    print("|---|" + "--:|" * 5)
    worst = 0.0
    for job in jobs():
        if options.only in job.name:
            (small, small_memory), (large, large_memory) = (least_cost(options.vtl, job, size) for size in sizes)
            growth = large / max(small, LEAST_SECONDS)
            worst = max(worst, growth)
            print(
                f"| {job.name} | {small:.2f} | {large:.2f} | {growth:.1f} | {small_memory} | {large_memory} |",
                flush=True,
            )
    sys.exit(worst > MOST_GROWTH)


if __name__ == "__main__":
    main()
