#!/usr/bin/env python3
"""Time the Python package: on Arrow tables against Parquet files, on tiny frames against DuckDB, and against vtlengine.

usage: frames.py DATA [--runs N] [--vtlengine PYTHON] [--peer-rows N]

DATA is the folder that `cargo run --release --bin generate` prints. Needs an optimised `vtl`, duckdb, pandas and pyarrow.
vtlengine runs in a Python of its own, once for each query, on the first rows of each input as pandas frames.
"""

import argparse
import json
import math
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import layouts
import pandas as pd
import pyarrow as pa
from compare import QUERIES, Query, load, peer_structures
from pyarrow import parquet

import vtl

PEER_WORKER = """
import json, sys, time, pandas, vtlengine
for line in sys.stdin:
    script, structures, files = json.loads(line)
    answer = {}
    for engine, use_duckdb in (("pandas", False), ("DuckDB", True)):
        frames = {name: pandas.read_parquet(path) for name, path in files.items()}
        start = time.perf_counter()
        points = len(vtlengine.run(script, structures, frames, use_duckdb=use_duckdb)["R"].data)
        answer[engine] = time.perf_counter() - start, points
    print(json.dumps(answer), flush=True)
"""


def in_turns(calls: list[Callable[[], object]], runs: int, clock: Callable[[], float]) -> list[float]:
    """Each call's median time. They take turns, so that a busy moment falls on all."""

    def timed(call: Callable[[], object]) -> float:
        start = clock()
        _kept = call()
        return clock() - start

    rounds = [[timed(call) for call in calls] for _ in range(runs)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def run(query: Query, data: dict[str, Any]) -> vtl.Dataset:
    structures = [path.with_suffix(".json") for path in query.files.values()]
    result: vtl.Dataset = vtl.run(query.script, data, structures=structures, progress=False)["R"]
    return result


def tables_against_files(queries: list[Query], runs: int, clock: Callable[[], float]) -> None:
    print("| Query | Parquet files, s | Arrow tables, s | Ratio |\n|---|--:|--:|--:|")
    paths = {name: path for query in queries for name, path in query.files.items()}
    tables = {name: parquet.read_table(path) for name, path in paths.items()}
    ratios = []
    for query in queries:
        calls = [partial(run, query, query.files), partial(run, query, {name: tables[name] for name in query.files})]
        if len(calls[0]()) != len(calls[1]()):
            raise SystemExit(f"the answers to {query.name} differ")
        on_files, on_tables = in_turns([*calls], runs, clock)
        ratios.append(on_tables / on_files)
        print(f"| {query.name} | {on_files:.3f} | {on_tables:.3f} | {ratios[-1]:.2f} |", flush=True)
    print(f"\nArrow tables take {statistics.geometric_mean(ratios):.2f} times as long as Parquet files.\n")


def tiny_joins(clock: Callable[[], float]) -> None:
    print("| Two frames of 10 rows | vtl, ms | DuckDB, ms | Ratio |\n|---|--:|--:|--:|")
    columns = [{"K": [f"key {row}" for row in range(10)], name: [row / 2 for row in range(10)]} for name in "VW"]

    def ours(a: Any, b: Any, method: str) -> Any:
        result = vtl.query("inner_join(A, B)", {"A": a, "B": b}, identifiers={"A": "K", "B": "K"})
        return getattr(result, method)()

    def theirs(a: Any, b: Any, method: str) -> Any:
        # DuckDB finds the frames among these variables.
        return getattr(duckdb.sql("select * from a join b using (K)"), method)()

    for kind, make, our_method, their_method in [
        ("pandas", pd.DataFrame, "to_pandas", "df"),
        ("Arrow", pa.table, "to_arrow", "to_arrow_table"),
    ]:
        a, b = (make(own) for own in columns)
        calls: list[Callable[[], Any]] = [partial(ours, a, b, our_method), partial(theirs, a, b, their_method)]
        if {call().shape for call in calls} != {(10, 3)}:
            raise SystemExit("the joins differ")
        own, peer = in_turns(calls, 200, clock)
        print(f"| {kind} | {own * 1000:.2f} | {peer * 1000:.2f} | {own / peer:.2f} |")


def first_rows(path: Path, rows: int, folder: Path) -> Path:
    """A copy of a file's first rows, with floats as pandas users have them."""
    frame = duckdb.execute("from read_parquet(?) limit ?", [str(path), rows]).df()
    frame.to_parquet(folder / path.name)
    return folder / path.name


def against_vtlengine(queries: list[Query], options: argparse.Namespace, folder: Path) -> None:
    print(f"\n| On {options.peer_rows:,} rows | vtl, s | vtlengine, s | With its `use_duckdb`, s |\n|---|--:|--:|--:|")
    paths = {name: path for query in queries for name, path in query.files.items()}
    paths = {name: first_rows(path, options.peer_rows, folder) for name, path in paths.items()}
    speeds = []
    command = [options.vtlengine, "-c", PEER_WORKER]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:
        assert peer.stdin and peer.stdout
        for query in queries:
            files = {name: str(paths[name]) for name in query.files}
            print(json.dumps([query.script.read_text(), peer_structures(query), files]), file=peer.stdin, flush=True)
            answers = json.loads(peer.stdout.readline()).values()
            frames = {name: pd.read_parquet(path) for name, path in files.items()}

            def ours(query: Query = query, frames: dict[str, Any] = frames) -> pd.DataFrame:
                return run(query, frames).to_pandas()

            # The engines read the standard differently on hierarchies with missing items.
            if not all(math.isclose(points, len(ours()), rel_tol=0.2) for _, points in answers):
                raise SystemExit(f"the answers to {query.name} differ")
            (own,) = in_turns([ours], options.runs, time.perf_counter)
            speeds.append([seconds / own for seconds, _ in answers])
            print(f"| {query.name} | {own:.3f} | {' | '.join(f'{one:.2f}' for one, _ in answers)} |", flush=True)
    default, on_duckdb = (statistics.geometric_mean(own) for own in zip(*speeds, strict=True))
    print(f"\n{default:.0f} times the speed of vtlengine, and {on_duckdb:.0f} times that with its `use_duckdb`.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", help="the names of some queries, with commas between them")
    parser.add_argument("--cpu-time", action="store_true", help="on a busy machine, for all but vtlengine")
    parser.add_argument("--vtlengine", metavar="PYTHON")
    parser.add_argument("--peer-rows", type=int, default=100_000)
    options = parser.parse_args()
    clock = time.process_time if options.cpu_time else time.perf_counter

    with tempfile.TemporaryDirectory() as files, tempfile.TemporaryDirectory() as frames:
        layouts.write(options.data, "sorted", Path(files))
        queries = [load(script, Path(files), "sorted") for script in sorted(QUERIES.glob("*.vtl"))]
        names = options.only.split(",") if options.only else [own.name for own in queries if own.kind == "parquet"]
        queries = [query for query in queries if query.name in names]
        tables_against_files(queries, options.runs, clock)
        tiny_joins(clock)
        if options.vtlengine:
            against_vtlengine(queries, options, Path(frames))


if __name__ == "__main__":
    main()
