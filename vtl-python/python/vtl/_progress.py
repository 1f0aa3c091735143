"""The line that a long call shows, on a terminal or in a notebook."""

from __future__ import annotations

import shutil
import sys
import time
from collections.abc import Callable
from typing import Any

from ._exit import leave_at_exit

DELAY = 1.0
"""A call that takes fewer seconds shows nothing."""


def interactive_shell() -> Any:
    """IPython's shell, if this runs in one."""
    module = sys.modules.get("IPython")
    return module.get_ipython() if module else None


class Progress:
    def __init__(self, setting: bool | Callable[[str], object] | None) -> None:
        self._setting = setting
        self._started = time.monotonic()
        self._display: Any = None
        self._width = 0

    def show(self, line: str) -> None:
        """The engine calls this about ten times a second, on the caller's thread. An exception cancels the call."""
        leave_at_exit()
        if callable(self._setting):
            self._setting(line)
        elif self._setting is not False and (seconds := time.monotonic() - self._started) >= DELAY:
            self._draw(f"{seconds:3.0f}s {line}")

    def clear(self) -> None:
        if self._display:
            self._display.update({"text/plain": ""}, raw=True)
        elif self._width:
            print("\r" + " " * self._width, end="\r", file=sys.stderr, flush=True)

    def _draw(self, line: str) -> None:
        if self._display:
            self._display.update({"text/plain": line}, raw=True)
        elif hasattr(interactive_shell(), "kernel"):
            self._display = sys.modules["IPython.display"].display({"text/plain": line}, raw=True, display_id=True)
        elif sys.stderr and (self._setting or sys.stderr.isatty()):
            line = line[: shutil.get_terminal_size().columns - 1].ljust(self._width)
            self._width = len(line)
            print("\r" + line, end="", file=sys.stderr, flush=True)
