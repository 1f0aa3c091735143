#!/usr/bin/env python3
"""Time each query in queries/ as a whole process on vtl, as SQL on DuckDB, and on vtlengine, and compare the answers.

usage: compare.py DATA [--vtl PATH] [--runs N] [--without-vtlengine] [--chart FILE.svg]

DATA is the folder that `cargo run --release --bin generate` prints. Needs `pip install duckdb vtlengine==1.9.6`.
"""

import argparse
import json
import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

QUERIES = Path(__file__).parent / "queries"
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
    reads: list[str]

    @property
    def kind(self) -> str:
        return "csv" if self.name == "csv" else "parquet"


def quoted(path: Path) -> str:
    return "'" + str(path).replace("'", "''") + "'"


def timed(command: list[str], runs: int) -> Timing:
    """The median time and the highest peak memory of a process."""
    times, peaks = [], []
    for _ in range(runs):
        start = time.perf_counter()
        process = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, env=os.environ | {"VTL_THREADS": str(os.cpu_count())}
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"{command[:3]} failed")
        times.append(time.perf_counter() - start)
        peaks.append(usage.ru_maxrss / 1024)
    return Timing(statistics.median(times), max(peaks))


def duckdb(*statements: str) -> list[str]:
    return [sys.executable, "-c", SQL_WORKER, *statements]


def neutral_copy(data: Path, folder: Path) -> None:
    """The data as DuckDB writes it, so that vtl gains nothing from files of its own."""
    for path in data.iterdir():
        if path.suffix == ".parquet":
            subprocess.run(duckdb(f"copy (from {quoted(path)}) to {quoted(folder / path.name)}"), check=True)
        else:
            shutil.copyfile(path, folder / path.name)


def load(script: Path, data: Path) -> Query:
    reads = script.read_text().splitlines()[0].removeprefix("// Reads: ").split("; ")
    names = {operand.partition("[")[0] for operand in reads}
    files = {path.stem: path for path in data.iterdir() if path.stem in names and path.suffix != ".json"}
    return Query(script.stem, script, files, reads)


def sql_command(query: Query, out: Path) -> list[str]:
    def source(path: Path) -> str:
        exact = "types = {'OBS_VALUE': 'decimal(18, 2)'}"
        return f"read_csv({quoted(path)}, {exact})" if path.suffix == ".csv" else quoted(path)

    views = [f"create view {name} as from {source(path)}" for name, path in query.files.items()]
    copy = f"copy ({query.script.with_suffix('.sql').read_text()}) to {quoted(out / f'R.{query.kind}')}"
    return duckdb("set preserve_insertion_order = false", *views, copy)


def peer_command(query: Query, out: Path) -> list[str]:
    def component(own: dict[str, str]) -> dict[str, object]:
        role, kind = (PEER_NAMES.get(own[key], own[key]) for key in ("role", "data_type"))
        return {"name": own["name"], "role": role, "type": kind, "nullable": role != "Identifier"}

    def dataset(name: str, path: Path) -> dict[str, object]:
        components = json.loads(path.with_suffix(".json").read_text())["components"]
        return {"name": name, "DataStructure": [component(own) for own in components]}

    structures = {"datasets": [dataset(name, path) for name, path in query.files.items()]}
    files = {name: str(path) for name, path in query.files.items()}
    job = [query.script.read_text(), structures, files, str(out), query.kind]
    return [sys.executable, "-c", PEER_WORKER, json.dumps(job)]


def floor(vtl: str, query: Query, data: Path, result: Path, runs: int) -> float:
    """Seconds to decode the columns that the query needs and to encode its result, with no key check."""

    def seconds(operands: list[str], folder: Path, *command: str) -> float:
        script = result / "floor.vtl"
        script.write_text("".join(f"F{number} <- {operand};" for number, operand in enumerate(operands)))
        return timed([vtl, *command, str(script), "--data", str(folder), "--trust-keys", "--quiet"], runs).seconds

    decode = ("explain", "--analyze")
    copy = ("run", "--out", str(result / "copy"), "--format", query.kind)
    encode = seconds(["R"], result, *copy) - seconds(["R"], result, *decode)
    return seconds(query.reads, data, *decode) + max(encode, 0)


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
    """Bars of each query's speed against the SQL's."""
    left, step, unit = 130, 24, 480 / max(speeds.values())
    height = step * len(speeds) + 56
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="670" height="{height}" font-family="sans-serif" font-size="13">',
        '<rect width="100%" height="100%" fill="white"/>',
        '<text x="10" y="20" font-weight="bold">Speed of vtl as a multiple of hand-written SQL on DuckDB</text>',
    ]
    for row, (name, speed) in enumerate(speeds.items()):
        top = 34 + row * step
        parts.append(f'<text x="{left - 8}" y="{top + 14}" text-anchor="end">{escape(name)}</text>')
        parts.append(f'<rect x="{left}" y="{top}" width="{speed * unit:.0f}" height="18" fill="#7fb2d6"/>')
        parts.append(f'<text x="{left + speed * unit + 6:.0f}" y="{top + 14}">{speed:.1f}×</text>')
    parts.append(f'<path d="M{left + unit:.0f} 30V{height - 20}" stroke="black" stroke-dasharray="3"/>')
    parts.append(f'<text x="{left + unit:.0f}" y="{height - 6}" text-anchor="middle">DuckDB</text>')
    return "\n".join([*parts, "</svg>\n"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--vtl", default="target/release/vtl")
    parser.add_argument("--runs", type=int, default=3, help="vtlengine runs once")
    parser.add_argument("--without-vtlengine", action="store_true")
    parser.add_argument("--chart", type=Path)
    options = parser.parse_args()

    speeds: dict[str, float] = {}
    peer_speeds, memory_shares, all_agree = [], [], True
    print("| Query | vtl, s | Floor, s | SQL, s | vtlengine, s | vtl, MiB | SQL, MiB |\n|---|" + "--:|" * 6)
    with tempfile.TemporaryDirectory() as scratch:
        data = Path(scratch)
        neutral_copy(options.data, data)
        os.sync()
        for query in [load(script, data) for script in sorted(QUERIES.glob("*.vtl"))]:
            with tempfile.TemporaryDirectory() as out:
                ours, theirs, peers = (Path(tempfile.mkdtemp(dir=out)) for _ in range(3))
                arguments = [str(query.script), "--data", scratch, "--out", str(ours), "--format", query.kind]
                own = timed([options.vtl, "run", *arguments, "--quiet"], options.runs)
                sql = timed(sql_command(query, theirs), options.runs)
                # Beside each query, so that one busy moment cannot skew them all.
                start_up = timed(duckdb(), 5).seconds
                peer = math.nan if options.without_vtlengine else timed(peer_command(query, peers), 1).seconds
                least = floor(options.vtl, query, data, ours, options.runs)
                # In a process of its own, since a child's peak memory starts from its parent's.
                with ProcessPoolExecutor(1) as pool:
                    same = pool.submit(agree, ours / f"R.{query.kind}", theirs / f"R.{query.kind}").result()
            all_agree &= same
            working = max(sql.seconds - start_up, 0.001)
            speeds[query.name] = working / own.seconds
            peer_speeds.append(peer / own.seconds)
            memory_shares.append(own.mebibytes / sql.mebibytes)
            times = f"{own.seconds:.2f} | {least:.2f} | {working:.2f} | {peer:.1f}"
            name = query.name if same else f"{query.name} (ANSWERS DIFFER)"
            print(f"| {name} | {times} | {own.mebibytes:.0f} | {sql.mebibytes:.0f} |", flush=True)

    mean = statistics.geometric_mean
    print(f"\nAgainst the SQL: {mean(speeds.values()):.1f} times its speed, at least {min(speeds.values()):.1f} times,")
    print(f"in {mean(memory_shares):.2f} of its memory. Against vtlengine: {mean(peer_speeds):.0f} times its speed.")
    if options.chart:
        options.chart.write_text(chart(speeds), encoding="utf-8")
    return 0 if all_agree else 1


if __name__ == "__main__":
    sys.exit(main())
