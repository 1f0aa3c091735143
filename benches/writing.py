"""Measures the memory and the time of writing SDMX-ML, SDMX-JSON and sorted Parquet, for some rows and ten times as many.

It needs pyarrow and numpy. It exits with 1 if a message lacks a row, or if SDMX-ML misses its target.

    python benches/writing.py --vtl target/release/vtl
"""

import argparse
import multiprocessing
import sys
import tempfile
from pathlib import Path

from sdmx import EXAMPLE, PERIODS, Ran, expect, run

# The allocator makes the peaks of equal runs differ by nearly this much.
MOST_GROWTH = 1.15
OUTPUTS = {
    "sdmx-ml": ["--format", "sdmx-ml", "--dataflow", "R=EXR"],
    "sdmx-json": ["--format", "sdmx-json", "--dataflow", "R=EXR"],
    "sorted parquet": ["--sorted"],
}


def generate(path: Path, series: int) -> None:
    """Writes monthly series of the example's dataflow, a month at a time, so that every series must be gathered."""
    import numpy
    import pyarrow as pa
    import pyarrow.parquet

    numbers = numpy.arange(series * len(PERIODS))
    areas = pa.array([f"A{area:06}" for area in range(series // 4 + 1)])
    columns = {
        "REF_AREA": areas.take(numbers % series // 4),
        "CURRENCY": pa.array(["EUR", "GBP", "JPY", "USD"]).take(numbers % series % 4),
        "TIME_PERIOD": pa.array(PERIODS).take(numbers // series),
        "OBS_VALUE": numpy.random.default_rng(1).integers(1_000_000, size=len(numbers)) / 100,
        "OBS_STATUS": pa.repeat("A", len(numbers)),
    }
    pyarrow.parquet.write_table(pa.table(columns), path, row_group_size=1 << 17)


def measure(vtl: Path, folder: Path, series: int) -> dict[str, Ran]:
    data, script, structure, out = (folder / name for name in ("EXR.parquet", "r.vtl", "structure.xml", "out"))
    # A child starts with its parent's peak, so this process must stay small.
    generator = multiprocessing.Process(target=generate, args=(data, series))
    generator.start()
    generator.join()
    script.write_text("R <- EXR;")
    # The generated codes are not in the example's codelists, so those are left out.
    structure.write_text((EXAMPLE / "exr-structure.xml").read_text().replace('Codelist id="CL_', 'Codelist id="X_'))
    # The check of an input's keys has a memory of its own, which is not what is measured here.
    inputs: list[str | Path] = ["--structure", structure, "--data", f"EXR={data}", "--trust-keys"]
    runs = {}
    for name, flags in OUTPUTS.items():
        runs[name] = run(vtl, "run", script, *inputs, "--out", out, "--quiet", *flags)
        if name == "sdmx-ml":
            with (out / "R.xml").open() as lines:
                expect("the number of observations", sum("<Obs " in line for line in lines), series * len(PERIODS))
    return runs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--vtl", type=Path, required=True, help="the binary to measure")
    parser.add_argument("--rows", type=int, default=1_200_000, help="the rows of the smaller data set")
    arguments = parser.parse_args()
    series = arguments.rows // len(PERIODS)
    with tempfile.TemporaryDirectory() as folder:
        few, many = (measure(arguments.vtl.resolve(), Path(folder), count) for count in (series, 10 * series))
    print(f"{series * len(PERIODS):,} rows, and ten times as many")
    for name in OUTPUTS:
        peaks = f"{few[name].peak_mib:.0f} and {many[name].peak_mib:.0f} MiB"
        times = f"{few[name].seconds:.2f} and {many[name].seconds:.2f} s"
        print(f"  {name}: {peaks}, {many[name].peak_mib / few[name].peak_mib:.2f} times the memory; {times}")
    print(f"the target for sdmx-ml is at most {MOST_GROWTH} times the memory")
    return 0 if many["sdmx-ml"].peak_mib <= MOST_GROWTH * few["sdmx-ml"].peak_mib else 1


if __name__ == "__main__":
    sys.exit(main())
