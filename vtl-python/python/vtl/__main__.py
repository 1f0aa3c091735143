"""The command `vtl`."""

import sys

from . import _vtl


def main() -> None:
    _vtl.main(["vtl", *sys.argv[1:]])


if __name__ == "__main__":
    main()
