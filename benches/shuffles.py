"""What a cluster shuffles for the benchmark queries, and its time against one process, on sorted and on unsorted data.

Run it under scripts/with-cluster, which sets $VTL. Needs `pip install duckdb`.
"""

import argparse
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from compare import QUERIES, duckdb, in_turns
from layouts import quoted

SHUFFLED = re.compile(r"([\d.]+) (B|KB|MB|GB|TB) (?:shuffled|gathered) through")
UNITS = ["B", "KB", "MB", "GB", "TB"]


def copy_in_order(data: Path, folder: Path, order: str) -> None:
    for path in data.glob("*.json"):
        shutil.copyfile(path, folder / path.name)
    for path in data.glob("*.parquet"):
        subprocess.run(duckdb(f"copy (from {quoted(path)} {order}) to {quoted(folder / path.name)}"), check=True)


def mebibytes_shuffled(on_cluster: str, arguments: list[str]) -> float:
    plans = subprocess.run([on_cluster, "explain", "--analyze", *arguments], capture_output=True, text=True, check=True)
    return sum(float(size) * 1024.0 ** (UNITS.index(unit) - 2) for size, unit in SHUFFLED.findall(plans.stdout))


def measure(alone: str, on_cluster: str, script: Path, data: Path, runs: int) -> str:
    arguments = [str(script), "--data", str(data), "--quiet"]
    with tempfile.TemporaryDirectory() as out:
        commands = {vtl: [vtl, "run", *arguments, "--out", out] for vtl in (alone, on_cluster)}
        here, there = (timing.seconds for timing in in_turns(commands, runs).values())
    return f"{mebibytes_shuffled(on_cluster, arguments):.0f} | {there / here:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--vtl", default="target/release/vtl")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", default="aggregate,analytic,arithmetic,check_datapoint,hierarchy,lookup")
    options = parser.parse_args()

    print("| Query | Sorted: MiB shuffled | Time | Unsorted: MiB shuffled | Time |\n|---|" + "--:|" * 4)
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        copy_in_order(options.data, Path(first), "")
        copy_in_order(options.data, Path(second), "order by random()")
        for name in options.only.split(","):
            script = QUERIES / f"{name}.vtl"
            cells = [
                measure(options.vtl, os.environ["VTL"], script, Path(data), options.runs) for data in (first, second)
            ]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
