#!/usr/bin/env python3
"""Time the queries in one process, on one executor and on two, each pinned to a core, on sorted and on shuffled data.

usage: cluster.py DATA SHUFFLED [--vtl PATH] [--runs N] [--only A,B]

DATA is the folder that `cargo run --release --bin generate` prints. SHUFFLED gets a shuffled copy, unless it exists.
Needs Linux, two cores, a vtl with the feature `cluster`, and `pip install duckdb pyarrow`.
"""

import argparse
import os
import re
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import layouts
from compare import QUERIES, agree, apart, in_turns

SHUFFLED = re.compile(r"([\d.]+) (B|KB|MB|GB|TB) shuffled between")
TASKS = re.compile(r"tasks: (\d+)")
UNITS = ["B", "KB", "MB", "GB", "TB"]


@contextmanager
def service(command: list[str], cores: list[int]) -> Iterator[str]:
    """Runs a scheduler or an executor on some cores, and gives its address."""
    pinned = ["taskset", "--cpu-list", ",".join(map(str, cores)), *command, "--threads", "1"]
    with subprocess.Popen(pinned, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr is not None
        address = process.stderr.readline().split()[-1]
        # Its log has a line for each task, and would fill the pipe.
        with subprocess.Popen(["cat"], stdin=process.stderr, stdout=subprocess.DEVNULL):
            try:
                yield address
            finally:
                process.terminate()


def start_cluster(services: ExitStack, vtl: str, executors: int) -> list[str]:
    """Starts a cluster, and gives the flags that use it."""
    cores = sorted(os.sched_getaffinity(0))
    scheduler = services.enter_context(service([vtl, "cluster", "scheduler", "--bind", "127.0.0.1:0"], cores))
    for core in cores[:executors]:
        services.enter_context(service([vtl, "cluster", "executor", "--scheduler", scheduler], [core]))
    return ["--cluster", scheduler]


def traffic(command: list[str]) -> tuple[float, int]:
    """The MiB that a run shuffles, and its tasks."""
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    sizes = (float(size) * 1024.0 ** (UNITS.index(unit) - 2) for size, unit in SHUFFLED.findall(report))
    return sum(sizes), sum(map(int, TASKS.findall(report)))


def measure(vtl: str, arguments: list[str], ways: dict[str, list[str]], runs: int) -> list[float]:
    """The seconds of each way to run a query, whose answers must agree."""
    with tempfile.TemporaryDirectory() as out:
        commands = {way: [vtl, "run", *arguments, "--out", f"{out}/{way}", *flags] for way, flags in ways.items()}
        timings = in_turns(commands, runs)
        first, *others = (Path(out, way, "R.parquet") for way in ways)
        if not all(apart(agree, other, first) for other in others):
            raise SystemExit(f"the answers to {arguments[0]} differ")
    return [timing.seconds for timing in timings.values()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("shuffled", type=Path)
    parser.add_argument("--vtl", default="target/release/vtl")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", default="aggregate,analytic,arithmetic,check_datapoint,hierarchy,lookup")
    options = parser.parse_args()

    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    if not options.shuffled.exists():
        options.shuffled.mkdir(parents=True)
        apart(layouts.write, options.data, "shuffled", options.shuffled)
    with ExitStack() as services:
        one, two = (start_cluster(services, options.vtl, executors) for executors in (1, 2))
        for layout, data in (("Sorted", options.data), ("Shuffled", options.shuffled)):
            print(
                f"\n| {layout} | One process, s | Two executors, times that | One executor, times two | MiB | Tasks |"
            )
            print("|---|" + "--:|" * 5)
            ratios = []
            for name in options.only.split(","):
                arguments = [str(QUERIES / f"{name}.vtl"), "--data", str(data), "--quiet"]
                ways = {"process": [], "one": one, "two": two}
                alone, on_one, on_two = measure(options.vtl, arguments, ways, options.runs)
                mebibytes, tasks = traffic([options.vtl, "explain", "--analyze", *arguments, *two])
                ratios.append((on_two / alone, on_one / on_two))
                cost, gain = ratios[-1]
                print(f"| {name} | {alone:.1f} | {cost:.2f} | {gain:.2f} | {mebibytes:.0f} | {tasks} |", flush=True)
            cost, gain = map(statistics.geometric_mean, zip(*ratios, strict=True))
            print(f"| Geometric mean | | {cost:.2f} | {gain:.2f} | | |")


if __name__ == "__main__":
    main()
