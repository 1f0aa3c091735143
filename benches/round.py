"""Measures `vtl validate` on a collection round with bad rows, against the same round without them.

Each reporter sends one CSV file. The bad rows are bad cells, short rows, null keys and repeated keys in turn. It exits with 1 if
a count is wrong or a target is missed.

    python benches/round.py --vtl target/release/vtl
"""

import argparse
import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

MOST_SLOWDOWN = 2
# Without a limit, the rules keep their rows in memory, since that is faster.
MEMORY_LIMIT = "128M"
MOST_MEMORY_MIB = 512
ITEMS = ["T", "A", "B", "C", "D"]
RULES = """
define hierarchical ruleset items (variable rule ITEM) is total: T = A + B + C + D end hierarchical ruleset;
define datapoint ruleset signs (variable OBS_VALUE) is positive: OBS_VALUE >= 0 end datapoint ruleset;
sums <- check_hierarchy(D[keep OBS_VALUE], items rule ITEM);
signs <- check_datapoint(D, signs);
"""
COMPONENTS = [
    ("BANK", "Identifier", "String"),
    ("AREA", "Identifier", "String"),
    ("ITEM", "Identifier", "String"),
    ("TIME_PERIOD", "Identifier", "TimePeriod"),
    ("OBS_VALUE", "Measure", "Number"),
    ("OBS_STATUS", "Attribute", "String"),
]


@dataclass
class Ran:
    seconds: float
    cpu_seconds: float
    peak_mib: float


def good_rows(bank: str, count: int) -> list[list[str]]:
    numbers, rows = random.Random(bank), []
    for group in range(count // len(ITEMS)):
        parts = [numbers.randrange(10_000_000) for _ in ITEMS[1:]]
        for item, cents in zip(ITEMS, [sum(parts), *parts], strict=True):
            rows.append([bank, f"R{group:04}", item, "2025-11", f"{cents // 100}.{cents % 100:02}", "A"])
    return rows


def spoil(rows: list[list[str]], one_in: int) -> int:
    """Gives some rows one fault each, and counts them."""
    places = range(2, len(rows), one_in)
    for turn, place in enumerate(places):
        row = rows[place]
        kinds = [[*row[:4], "n.k.", row[5]], row[:3], [*row[:3], "", *row[4:]], rows[place - 1]]
        rows[place] = kinds[turn % len(kinds)]
    return len(places)


def generate(folder: Path, files: int, rows_each: int, one_in: int) -> int:
    """Writes the rounds `clean` and `bad`, and gives the number of faults in the second."""
    (folder / "rules.vtl").write_text(RULES)
    components = [{"name": name, "role": role, "data_type": kind} for name, role, kind in COMPONENTS]
    (folder / "structure.json").write_text(json.dumps({"name": "D", "components": components}))
    header, faults = ",".join(name for name, _, _ in COMPONENTS), 0
    for bank in (f"B{number:04}" for number in range(files)):
        rows = good_rows(bank, rows_each)
        for name in ("clean", "bad"):
            faults += spoil(rows, one_in) if name == "bad" else 0
            (folder / name).mkdir(exist_ok=True)
            (folder / name / f"{bank}.csv").write_text("\n".join([header, *map(",".join, rows), ""]))
    return faults


def validate(vtl: Path, folder: Path, name: str, faults: int, pages: bool) -> Ran:
    out = folder / f"{name}-reports"
    command = [str(vtl), "validate", "rules.vtl", "--structure", "structure.json", "--data", f"D={name}"]
    command += ["--report-by", "BANK", "--summary", f"{out}/summary.json", "--out", f"{out}/points"]
    command += ["--memory-limit", MEMORY_LIMIT]
    command += ["--report", f"{out}/round.html"] if pages else []
    start = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    summary = json.loads((out / "summary.json").read_text())
    found = (os.waitstatus_to_exitcode(status), summary["fault_count"])
    if found != (5 if faults else 0, faults):
        raise SystemExit(f"the {name} round has {faults} faults, but the exit and the count are {found}")
    return Ran(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def measure(vtl: Path, folder: Path, faults: int, pages: bool, repeats: int) -> bool:
    rounds = {"clean": 0, "bad": faults}
    turns = [[validate(vtl, folder, name, count, pages) for name, count in rounds.items()] for _ in range(repeats)]
    print("with a page for each reporter" if pages else "with the summary and the failing points")
    medians = []
    for name, runs in zip(rounds, zip(*turns, strict=True), strict=True):
        seconds, cpu = (
            statistics.median(run.seconds for run in runs),
            statistics.median(run.cpu_seconds for run in runs),
        )
        medians.append(Ran(seconds, cpu, max(run.peak_mib for run in runs)))
        print(f"  {name}: {seconds:.2f} s, {cpu:.2f} s of CPU, at most {medians[-1].peak_mib:.0f} MiB")
    clean, bad = medians
    slowdown = bad.seconds / clean.seconds
    print(f"  {slowdown:.2f} times the time, and {bad.cpu_seconds / clean.cpu_seconds:.2f} times the CPU")
    return slowdown <= MOST_SLOWDOWN and bad.peak_mib <= MOST_MEMORY_MIB


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--vtl", type=Path, required=True, help="the binary to measure")
    parser.add_argument("--files", type=int, default=1000)
    parser.add_argument("--rows", type=int, default=5_000_000, help="the rows of all files")
    parser.add_argument("--one-in", type=int, default=100, help="one row in so many is bad; a multiple of 5")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        faults = generate(folder, arguments.files, arguments.rows // arguments.files, arguments.one_in)
        print(f"{arguments.files:,} files, {arguments.rows:,} rows, {faults:,} faults")
        print(f"the targets are {MOST_SLOWDOWN} times the time, and {MOST_MEMORY_MIB} MiB")
        met = [measure(arguments.vtl.resolve(), folder, faults, pages, arguments.repeats) for pages in (False, True)]
        print(f"the overview has {(folder / 'bad-reports' / 'round.html').stat().st_size / 1024:.0f} KiB")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
