"""The command `vtl`."""

import signal
import sys

from . import _vtl


def main() -> None:
    # Python's own handler would hold back a Ctrl-C that comes before the command listens for it.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    _vtl.main(["vtl", *sys.argv[1:]])


if __name__ == "__main__":
    main()
