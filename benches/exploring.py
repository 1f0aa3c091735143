"""Times `vtl why` against the run that it explains a point of, and `vtl diff` against a subtraction of the same files.

usage: exploring.py DATA [--vtl PATH] [--runs N]

DATA is the folder that `cargo run --release --bin generate` prints. It exits with 1 if a target is missed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from compare import QUERIES, in_turns

PIPELINE = """
claims := nvl(CLAIMS, 0);
liabilities := nvl(LIABILITIES, 0);
gross := claims + liabilities;
net := claims - liabilities;
openness := abs(net) / (gross + 1);
weighted := openness * gross;
R <- sum(weighted group by HOLDER, TIME_PERIOD) / sum(gross group by HOLDER, TIME_PERIOD);
"""
REVISION = """
CLAIMS_REVISED <- CLAIMS[calc OBS_VALUE := if mod(OBS_VALUE, 100) = 0 then OBS_VALUE * 2 else OBS_VALUE];
"""
# What is timed, what it is held against, and the greatest ratio.
TARGETS = [
    ("why", "pipeline", 1.0),
    ("diff, few revised", "arithmetic", 1.5),
    ("diff, all revised", "arithmetic", 1.5),
]


def commands(vtl: str, data: Path, folder: Path) -> dict[str, list[str]]:
    arithmetic = QUERIES / "arithmetic.vtl"
    pipeline, revision = folder / "pipeline.vtl", folder / "revision.vtl"
    pipeline.write_text(arithmetic.read_text().partition("R <-")[0] + PIPELINE)
    revision.write_text(REVISION)
    inputs, out = ["--data", str(data), "--quiet"], ["--out", str(folder / "out")]
    subprocess.run([vtl, "run", str(revision), *inputs, "--out", str(folder)], check=True)
    points = subprocess.check_output([vtl, "query", "R", "--script", str(pipeline), *inputs, "--format", "json"])
    rows = json.loads(points)
    key = ",".join(f"{name}={rows[len(rows) // 2][name]}" for name in ("HOLDER", "TIME_PERIOD"))

    def diff(new: Path) -> list[str]:
        """Succeeds if the command finds a difference."""
        return ["sh", "-c", '"$@"; [ $? = 1 ]', "sh", vtl, "diff", str(data / "CLAIMS.parquet"), str(new)]

    return {
        "pipeline": [vtl, "run", str(pipeline), *inputs, *out],
        "why": [vtl, "why", "R", "--at", key, str(pipeline), *inputs],
        "arithmetic": [vtl, "run", str(arithmetic), *inputs, *out],
        "diff, few revised": diff(folder / "CLAIMS_REVISED.parquet"),
        "diff, all revised": diff(data / "LIABILITIES.parquet"),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--vtl", default="target/release/vtl", help="the binary to measure")
    parser.add_argument("--runs", type=int, default=5, help="how many times each command runs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        timings = in_turns(commands(arguments.vtl, arguments.data, Path(folder)), arguments.runs)
    is_met = True
    for name, other, most in TARGETS:
        own, ratio = timings[name], timings[name].seconds / timings[other].seconds
        print(f"{name}: {own.seconds:.2f} s, {own.mebibytes:.0f} MiB; {ratio:.2f} times {other}, of at most {most}")
        is_met &= ratio <= most
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
