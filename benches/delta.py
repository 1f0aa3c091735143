"""Times a Delta table against the same Parquet files as a plain folder.

It needs `pip install deltalake pyarrow numpy`, and exits with 1 if an answer is wrong or the target is missed.

    python benches/delta.py --vtl target/release/vtl
"""

import argparse
import os
import resource
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from deltalake import DeltaTable, write_deltalake
from sdmx import expect, run

MOST_RATIO = 1.1
YEARS = range(2001, 2025)
ITEMS = 100


def generate(table: Path, rows: int) -> int:
    """Writes one version for each year, with a checkpoint half way. Returns the sum of the values."""
    numbers, total = np.random.default_rng(1), 0
    position = np.arange(rows // len(YEARS))
    for year in YEARS:
        values = numbers.integers(1_000_000, size=len(position))
        columns = {"YEAR": np.full_like(position, year), "UNIT": position // ITEMS, "ITEM": position % ITEMS}
        write_deltalake(table, pa.table(columns | {"V": values}), mode="append", partition_by=["YEAR"])
        if year == YEARS[len(YEARS) // 2]:
            DeltaTable(table).create_checkpoint()
        total += int(values.sum())
    return total


def measure(vtl: Path, data: Path, total: int) -> tuple[float, float]:
    """The seconds that a grouping takes by the clock, and on the processor."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    structure = ("--id", "D=YEAR,UNIT,ITEM", "--type", "D=YEAR:Integer")
    ran = run(vtl, "query", "sum(sum(D group by YEAR, ITEM))#V", "--data", f"D={data}", *structure)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    expect(f"the sum of {data.name}", int(ran.output), total)
    return ran.seconds, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--vtl", type=Path, required=True, help="the binary to measure")
    parser.add_argument("--rows", type=int, default=12_000_000)
    parser.add_argument("--repeats", type=int, default=11)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        table, folder = Path(scratch, "table"), Path(scratch, "folder")
        total = generate(table, arguments.rows)
        shutil.copytree(table, folder, ignore=shutil.ignore_patterns("_delta_log"), copy_function=os.link)
        # In turns, so that a busy moment slows both.
        vtl = arguments.vtl.resolve()
        pairs = [(measure(vtl, table, total), measure(vtl, folder, total)) for _ in range(arguments.repeats)]
    print(f"{arguments.rows:,} rows in {len(YEARS)} files and versions, the median of {arguments.repeats} runs")
    ratios = []
    for index, kind in enumerate(["clock", "processor"]):
        as_table, as_folder = (statistics.median(pair[side][index] for pair in pairs) for side in (0, 1))
        ratios.append(as_table / as_folder)
        print(f"  {kind}: table {as_table:.3f} s, folder {as_folder:.3f} s, ratio {ratios[-1]:.2f}")
    print(f"  the target is at most {MOST_RATIO} by the clock")
    return 0 if ratios[0] <= MOST_RATIO else 1


if __name__ == "__main__":
    sys.exit(main())
