#!/usr/bin/env python3
"""Time each query in queries/ as a whole process on vtl, DuckDB and Polars, on each layout, and compare the answers.

usage: compare.py DATA [--vtl PATH] [--runs N] [--layouts A,B] [--vtlengine PYTHON] [--chart FILE.svg]

DATA is the folder that `cargo run --release --bin generate` prints. Needs `pip install duckdb polars pyarrow`.
vtlengine needs an older DuckDB, so it runs in a Python of its own, once for each query on sorted data.
"""

import argparse
import json
import math
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import layouts
from layouts import LAYOUTS, quoted

QUERIES = Path(__file__).parent / "queries"
ON_POLARS = Path(__file__).parent / "on_polars.py"
PEER_NAMES = {"TimePeriod": "Time_Period", "ViralAttribute": "Viral Attribute"}
SQL_WORKER = "import duckdb, sys; [duckdb.execute(statement) for statement in sys.argv[1:]]"
PEER_WORKER = """
import json, pathlib, sys, vtlengine
script, structures, files, out, kind = json.loads(sys.argv[1])
files = {name: pathlib.Path(path) for name, path in files.items()}
vtlengine.run(script, structures, files, output_folder=pathlib.Path(out), output_format=kind, use_duckdb=True)
"""


@dataclass
class Timing:
    seconds: float
    mebibytes: float


@dataclass
class Query:
    name: str
    script: Path
    files: dict[str, Path]
    holder: list[str]

    @property
    def kind(self) -> str:
        return "csv" if self.name == "csv" else "parquet"


def timed(command: list[str]) -> Timing:
    start = time.perf_counter()
    environment = os.environ | {"VTL_THREADS": str(os.cpu_count())}
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command[:3]} failed")
    return Timing(time.perf_counter() - start, usage.ru_maxrss / 1024)


def in_turns(commands: dict[str, list[str]], runs: int) -> dict[str, Timing]:
    """Each command's median time and highest peak. They take turns, so that a busy moment falls on all."""
    rounds = [{name: timed(command) for name, command in commands.items()} for _ in range(runs)]
    return {
        name: Timing(statistics.median(own[name].seconds for own in rounds), max(own[name].mebibytes for own in rounds))
        for name in commands
    }


def duckdb(*statements: str) -> list[str]:
    return [sys.executable, "-c", SQL_WORKER, *statements]


def load(script: Path, data: Path, layout: str) -> Query:
    words = set(re.findall(r"\w+", script.read_text()))
    files = {path.stem: path for path in data.iterdir() if path.stem in words and path.suffix != ".json"}
    return Query(script.stem, script, files, layouts.holder_columns(layout))


def sql_command(query: Query, out: Path) -> list[str]:
    def source(path: Path) -> str:
        if path.is_dir():
            return f"read_parquet({quoted(path / '*/*.parquet')}, hive_partitioning = true)"
        exact = "types = {'OBS_VALUE': 'decimal(18, 2)'}"
        return f"read_csv({quoted(path)}, {exact})" if path.suffix == ".csv" else quoted(path)

    views = [f"create view {name} as from {source(path)}" for name, path in query.files.items()]
    sql = query.script.with_suffix(".sql").read_text().format(HOLDER=", ".join(query.holder))
    return duckdb("set preserve_insertion_order = false", *views, f"copy ({sql}) to {quoted(out)}")


def polars_command(query: Query, out: Path) -> list[str]:
    files = {name: str(path) for name, path in query.files.items()}
    return [sys.executable, str(ON_POLARS), json.dumps([query.name, files, query.holder, str(out)])]


def peer_structures(query: Query) -> dict[str, object]:
    def component(own: dict[str, str]) -> dict[str, object]:
        role, kind = (PEER_NAMES.get(own[key], own[key]) for key in ("role", "data_type"))
        return {"name": own["name"], "role": role, "type": kind, "nullable": role != "Identifier"}

    def dataset(name: str, path: Path) -> dict[str, object]:
        components = json.loads(path.with_suffix(".json").read_text())["components"]
        return {"name": name, "DataStructure": [component(own) for own in components]}

    return {"datasets": [dataset(name, path) for name, path in query.files.items()]}


def peer_command(python: str, query: Query, out: Path) -> list[str]:
    files = {name: str(path) for name, path in query.files.items()}
    job = [query.script.read_text(), peer_structures(query), files, str(out), query.kind]
    return [python, "-c", PEER_WORKER, json.dumps(job)]


def agree(ours: Path, theirs: Path) -> bool:
    """Whether both have as many rows, and the same sum of each number and count of each flag that the SQL gives."""
    import duckdb as engine

    def rows(query: str) -> list[tuple[Any, ...]]:
        return engine.connect().execute(f"set enable_progress_bar = false; {query}").fetchall()

    figures = ["count(*)"]
    for name, kind, *_ in rows(f"describe from {quoted(theirs)}"):
        if name == "CONF_STATUS":
            figures += [f"count(*) filter (CONF_STATUS = '{flag}')" for flag in "CN"]
        elif kind.startswith(("DOUBLE", "DECIMAL", "BIGINT")):
            figures.append(f"sum(abs({name})::double)")
    sides = [rows(f"select {', '.join(figures)} from {quoted(path)}")[0] for path in (ours, theirs)]
    return all(math.isclose(a or 0, b or 0, rel_tol=1e-9) for a, b in zip(*sides, strict=True))


def chart(speeds: dict[str, float]) -> str:
    """Bars of each layout's speed against the faster peer's."""
    left, step, unit = 290, 24, 320 / max(speeds.values())
    height = step * len(speeds) + 56
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="670" height="{height}" font-family="sans-serif" font-size="13">',
        '<rect width="100%" height="100%" fill="white"/>',
        '<text x="10" y="20" font-weight="bold">Speed of vtl as a multiple of the faster of DuckDB and Polars</text>',
    ]
    for row, (name, speed) in enumerate(speeds.items()):
        top = 34 + row * step
        parts.append(f'<text x="{left - 8}" y="{top + 14}" text-anchor="end">{escape(name)}</text>')
        parts.append(f'<rect x="{left}" y="{top}" width="{speed * unit:.0f}" height="18" fill="#7fb2d6"/>')
        parts.append(f'<text x="{left + speed * unit + 6:.0f}" y="{top + 14}">{speed:.1f}×</text>')
    parts.append(f'<path d="M{left + unit:.0f} 30V{height - 20}" stroke="black" stroke-dasharray="3"/>')
    parts.append(f'<text x="{left + unit:.0f}" y="{height - 6}" text-anchor="middle">1×</text>')
    return "\n".join([*parts, "</svg>\n"])


def apart(function: Callable[..., object], *arguments: object) -> object:
    """Calls a function in a process of its own, since a child's peak memory starts from its parent's."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def measure(query: Query, data: Path, options: argparse.Namespace) -> dict[str, Timing]:
    """Each engine's figures, without the time that Python needs to start DuckDB or Polars."""
    with tempfile.TemporaryDirectory() as scratch:
        ours, sql, polars = (Path(scratch, f"{name}.{query.kind}") for name in ("R", "sql", "polars"))
        arguments = [str(query.script), "--data", str(data), "--out", scratch, "--format", query.kind, "--quiet"]
        commands = {
            "vtl": [options.vtl, "run", *arguments],
            "DuckDB": sql_command(query, sql),
            "Polars": polars_command(query, polars),
            "DuckDB's start": duckdb(),
            "Polars's start": [sys.executable, "-c", "import polars"],
        }
        timings = in_turns(commands, options.runs)
        if not (apart(agree, ours, sql) and apart(agree, polars, sql)):
            raise SystemExit(f"the answers to {query.name} differ")
    for peer in ("DuckDB", "Polars"):
        timings[peer].seconds = max(timings[peer].seconds - timings.pop(f"{peer}'s start").seconds, 0.001)
    return timings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--vtl", default="target/release/vtl")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--layouts", default=",".join(LAYOUTS))
    parser.add_argument("--vtlengine", metavar="PYTHON")
    parser.add_argument("--chart", type=Path)
    options = parser.parse_args()

    mean = statistics.geometric_mean
    summary, means, peer_speeds = [], {}, []
    for layout in options.layouts.split(","):
        print(
            f"\n| {layout} | vtl, s | DuckDB, s | Polars, s | vtl, MiB | DuckDB, MiB | Polars, MiB |\n|---|"
            + "--:|" * 6
        )
        speeds, memory_shares = {}, []
        with tempfile.TemporaryDirectory() as scratch:
            data = Path(scratch)
            apart(layouts.write, options.data, layout, data)
            os.sync()
            for query in [load(script, data, layout) for script in sorted(QUERIES.glob("*.vtl"))]:
                # The other queries read the register or CSV, which are the same as in another layout.
                if layout == "wide" and "CLAIMS" not in query.files:
                    continue
                timings = measure(query, data, options)
                own, sql, polars = timings.values()
                speeds[query.name] = min(sql.seconds, polars.seconds) / own.seconds
                memory_shares.append(own.mebibytes / sql.mebibytes)
                cells = [f"{one.seconds:.2f}" for one in timings.values()]
                cells += [f"{one.mebibytes:.0f}" for one in timings.values()]
                print(f"| {query.name} | {' | '.join(cells)} |", flush=True)
                if options.vtlengine and layout == "sorted":
                    with tempfile.TemporaryDirectory() as out:
                        peer = timed(peer_command(options.vtlengine, query, Path(out)))
                    peer_speeds.append(peer.seconds / own.seconds)
        means[LAYOUTS[layout]] = mean(speeds.values())
        worst = min(speeds, key=speeds.__getitem__)
        figures = f"{mean(speeds.values()):.1f} | {speeds[worst]:.1f}, `{worst}` | {mean(memory_shares):.2f}"
        summary.append(f"| {LAYOUTS[layout]} | {figures} |")

    print("\n| Data | Speed | Worst query | Memory |\n|---|--:|--:|--:|", *summary, sep="\n")
    if peer_speeds:
        print(f"\nOn sorted data, {mean(peer_speeds):.0f} times the speed of vtlengine.")
    if options.chart:
        options.chart.write_text(chart(means), encoding="utf-8")


if __name__ == "__main__":
    main()
