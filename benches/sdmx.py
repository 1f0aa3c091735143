"""Measures how `vtl` reads large structure-specific SDMX-ML messages.

It filters one message for its peak memory, and times the reading of a smaller one against pysdmx, which must be installed
(`pip install 'pysdmx[xml,data]'`). It exits with 1 if an answer is wrong or a target is missed.

    python benches/sdmx.py --vtl target/release/vtl
"""

import argparse
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

MOST_MEMORY_MIB = 300
LEAST_SPEEDUP = 5
THRESHOLD = 9000
EXAMPLE = Path(__file__).resolve().parent.parent / "examples" / "sdmx"
PERIODS = [f"{year}-{month:02}" for year in range(2005, 2025) for month in range(1, 13)]

# It prints its seconds, without those of starting and importing, and its rows.
PYSDMX = """
import sys, time
from pathlib import Path
import pandas, pysdmx.io
start = time.perf_counter()
rows = len(pysdmx.io.read_sdmx(Path(sys.argv[1]), validate=False).data[0].data)
print(time.perf_counter() - start, rows)
"""


@dataclass
class Message:
    path: Path
    observations: int = 0
    cents: int = 0
    above_threshold: int = 0


@dataclass
class Ran:
    output: str
    seconds: float
    peak_mib: float


def generate(path: Path, megabytes: float) -> Message:
    """Writes monthly series of the example's dataflow until the file has this size."""
    head = (EXAMPLE / "exr.xml").read_text().partition("    <Series")[0]
    message, numbers = Message(path), random.Random(1)
    with path.open("w") as file:
        size, series = file.write(head), 0
        while size < megabytes * 1e6:
            cents = [numbers.randrange(1_000_000) for _ in PERIODS]
            lines = [f'<Series REF_AREA="A{series // 4:06}" CURRENCY="{("GBP", "JPY", "USD", "XAU")[series % 4]}">']
            for period, value in zip(PERIODS, cents, strict=True):
                lines.append(
                    f'<Obs TIME_PERIOD="{period}" OBS_VALUE="{value // 100}.{value % 100:02}" OBS_STATUS="A"/>'
                )
            size += file.write("\n".join(lines) + "\n</Series>\n")
            series += 1
            message.observations += len(cents)
            message.cents += sum(cents)
            message.above_threshold += sum(value > THRESHOLD * 100 for value in cents)
        file.write("</m:DataSet>\n</m:StructureSpecificData>\n")
    return message


def run(*command: str | Path) -> Ran:
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(command, stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode != 0:
            sys.exit(f"{command[0]} exited with {process.returncode}")
        output.seek(0)
        return Ran(output.read(), seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))


def expect(what: str, found: object, wanted: object) -> None:
    if found != wanted:
        sys.exit(f"{what} is {found}, not {wanted}")


def copy(vtl: Path, message: Message, expression: str) -> tuple[Ran, int, Decimal]:
    """Writes an expression's result as Parquet. Returns the run, with the rows and the sum of what it wrote."""
    folder = message.path.parent
    script, structure, out = folder / "script.vtl", folder / "structure.xml", folder / "out"
    script.write_text(f"R <- {expression};")
    # The generated areas are not in the example's codelist, so that is left out.
    structure.write_text(
        (EXAMPLE / "exr-structure.xml").read_text().replace('Codelist id="CL_AREA"', 'Codelist id="X"')
    )
    ran = run(vtl, "run", script, "--structure", structure, "--data", f"EXR={message.path}", "--out", out, "--quiet")
    totals = run(vtl, "query", "R[aggr n := count(), s := sum(OBS_VALUE)]", "--data", out, "--format", "csv")
    rows, total = totals.output.split()[-1].split(",")
    return ran, int(rows), Decimal(total)


def measure_memory(vtl: Path, message: Message) -> bool:
    ran, rows, _ = copy(vtl, message, f"EXR[filter OBS_VALUE > {THRESHOLD}]")
    expect("the number of filtered rows", rows, message.above_threshold)
    print(f"filter: {message.observations:,} observations in {ran.seconds:.2f} s")
    print(f"  peak memory {ran.peak_mib:.0f} MiB; the target is under {MOST_MEMORY_MIB}")
    return ran.peak_mib < MOST_MEMORY_MIB


def measure_speed(vtl: Path, message: Message, repeats: int) -> bool:
    ours: list[float] = []
    theirs: list[float] = []
    for _ in range(repeats):
        ran, rows, total = copy(vtl, message, "EXR")
        expect("the count and the sum", (rows, total * 100), (message.observations, message.cents))
        seconds, their_rows = run(sys.executable, "-c", PYSDMX, message.path).output.split()
        expect("pysdmx's count", int(their_rows), message.observations)
        ours.append(ran.seconds)
        theirs.append(float(seconds))
    speedup = statistics.median(theirs) / statistics.median(ours)
    print(f"read: {message.observations:,} observations, the median of {repeats} runs")
    print(f"  vtl {statistics.median(ours):.2f} s, with writing Parquet; pysdmx {statistics.median(theirs):.2f} s")
    print(f"  {speedup:.1f} times as fast; the target is {LEAST_SPEEDUP}")
    return speedup >= LEAST_SPEEDUP


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--vtl", type=Path, required=True, help="the binary to measure")
    parser.add_argument("--filter-mb", type=float, default=500, help="the size of the message to filter")
    parser.add_argument("--read-mb", type=float, default=50, help="the size of the message to time")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    vtl: Path = arguments.vtl.resolve()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "message.xml"
        is_small = measure_memory(vtl, generate(path, arguments.filter_mb))
        is_fast = measure_speed(vtl, generate(path, arguments.read_mb), arguments.repeats)
    return 0 if is_small and is_fast else 1


if __name__ == "__main__":
    sys.exit(main())
