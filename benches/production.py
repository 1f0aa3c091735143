"""Measures a monthly process on a lake of 60 months: merging a correction, a rerun with nothing changed, and keeping records.

It needs pyarrow and numpy. It exits with 1 if a figure is wrong, or if a ratio misses its target.

    python benches/production.py --vtl target/release/vtl
"""

import argparse
import json
import resource
import shutil
import statistics
import sys
import tempfile
from collections import defaultdict
from decimal import Decimal
from pathlib import Path

from compare import apart
from sdmx import expect, run

MONTHS = [f"{year}-{month:02}" for year in range(2020, 2025) for month in range(1, 13)]
CORRECTED = 50
COMPONENTS = [
    ("REF_AREA", "Identifier", "String"),
    ("COUNTERPART", "Identifier", "String"),
    ("ITEM", "Identifier", "String"),
    ("TIME_PERIOD", "Identifier", "TimePeriod"),
    ("OBS_VALUE", "Measure", "decimal(18,2)"),
    ("OBS_STATUS", "Attribute", "String"),
]
# Each step, what it is compared with, and the most that it may take of that.
TARGETS = [("merge", "rewrite", 0.1), ("if-changed", "rewrite", 0.1), ("record", "rewrite", 1.1)]


def generate(folder: Path, rows: int) -> int:
    """Writes the lake, and a correction that adds 1 to the first points of one month. Returns the lake's sum in cents."""
    import numpy
    import pyarrow as pa
    import pyarrow.compute
    import pyarrow.csv
    import pyarrow.parquet

    series = numpy.arange(rows // len(MONTHS))
    codes = pa.array([f"C{code:03}" for code in range(len(series) // 1600 + 40)])
    keys = {"REF_AREA": series // 1600, "COUNTERPART": series // 40 % 40, "ITEM": series % 40}
    numbers, total = numpy.random.default_rng(1), 0
    for month in MONTHS:
        cents = numbers.integers(100_000_000, size=len(series))
        total += int(cents.sum())
        columns = {name: codes.take(own) for name, own in keys.items()}
        columns["OBS_VALUE"] = pa.array(cents).cast(pa.decimal128(19, 0)).view(pa.decimal128(18, 2))
        columns["OBS_STATUS"] = pa.array(["A", "A", "A", "E"]).take(numbers.integers(4, size=len(series)))
        partition = folder / "lake" / "TRADE" / f"TIME_PERIOD={month}"
        partition.mkdir(parents=True)
        pyarrow.parquet.write_table(pa.table(columns), partition / "part-0.parquet")
    first = {name: column[:CORRECTED] for name, column in columns.items()}
    first["OBS_VALUE"] = pyarrow.compute.add(first["OBS_VALUE"], pa.scalar(Decimal(1)))
    pyarrow.csv.write_csv(pa.table(first | {"TIME_PERIOD": [MONTHS[-1]] * CORRECTED}), folder / "correction.csv")
    return total


def cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(vtl: Path, folder: Path, rows: int, runs: int) -> dict[str, tuple[float, float]]:
    """Each step's median time by the clock and on the processors. The steps take turns."""
    cents = apart(generate, folder, rows)
    script, structure, out = folder / "load.vtl", folder / "trade.json", folder / "out"
    script.write_text("STORED <- TRADE;")
    components = [dict(zip(("name", "role", "data_type"), own, strict=True)) for own in COMPONENTS]
    structure.write_text(json.dumps({"name": "TRADE", "components": components}))
    common: list[str | Path] = [vtl, "run", script, "--structure", structure, "--out", out, "--quiet"]
    common += ["--partition-by", "TIME_PERIOD", "--data"]
    steps: dict[str, list[str | Path]] = {
        "rewrite": [folder / "lake"],
        "record": [folder / "lake", "--record"],
        "if-changed": [folder / "lake", "--if-changed"],
        "merge": [f"TRADE={folder / 'correction.csv'}", "--merge"],
    }
    times = defaultdict(list)
    for _ in range(runs):
        for name, flags in steps.items():
            # Both loads start from nothing, so that no hash of an earlier record is used again.
            if name in ("rewrite", "record"):
                shutil.rmtree(out, ignore_errors=True)
            before = cpu_seconds()
            times[name].append((run(*common, *flags).seconds, cpu_seconds() - before))
    totals = run(vtl, "query", "STORED[aggr n := count(), s := sum(OBS_VALUE)]", "--data", out, "--format", "csv")
    count, total = totals.output.split()[-1].split(",")
    expect("the number of points", int(count), rows // len(MONTHS) * len(MONTHS))
    expect("the corrected sum in cents", (Decimal(total) - CORRECTED) * 100, cents)
    return {
        name: (statistics.median(wall for wall, _ in own), statistics.median(cpu for _, cpu in own))
        for name, own in times.items()
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--vtl", type=Path, required=True, help="the binary to measure")
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--runs", type=int, default=9)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        times = measure(arguments.vtl.resolve(), Path(folder), arguments.rows, arguments.runs)
    print(f"{arguments.rows:,} rows in {len(MONTHS)} months")
    print(f"  rewrite: {times['rewrite'][0]:.3f} s, {times['rewrite'][1]:.3f} s of CPU")
    is_met = True
    for name, base, most in TARGETS:
        wall, cpu = (own / other for own, other in zip(times[name], times[base], strict=True))
        print(f"  {name}: {wall:.3f} of that time, {cpu:.3f} of that CPU; the target is at most {most} of the time")
        is_met &= wall <= most
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
