"""Brings daemon threads out of the native module before Python ends.

Python kills a thread that asks for the GIL once it has begun to end. If that thread is in Python code which the native
module has called, such as a frame's own or a function for the progress, this crashes the process.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_WAIT = 10.0
"""In seconds. A call that waits for another program's stream may never return, and must not hold up the exit."""


class _Callers:
    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.threads: list[int] = []
        self.exiting_thread: int | None = None


_callers = _Callers()


def leave_at_exit() -> None:
    """Ends the current thread, without a traceback, if another one is ending Python."""
    if _callers.exiting_thread not in (None, threading.get_ident()):
        raise SystemExit


@contextmanager
def before_exit() -> Iterator[None]:
    """The exit waits for such a block, which should call `leave_at_exit` now and then."""
    callers, own = _callers, threading.get_ident()
    callers.threads.append(own)
    try:
        leave_at_exit()
        yield
    finally:
        with callers.changed:
            callers.threads.remove(own)
            callers.changed.notify_all()


def end_calls() -> None:
    """Cancels the calls of other threads, and waits for them. From now on only the current thread can call."""
    with _callers.changed:
        _callers.exiting_thread = threading.get_ident()
        _callers.changed.wait_for(lambda: not _callers.threads, _LONGEST_WAIT)


def _in_child() -> None:
    global _callers
    _callers = _Callers()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_in_child)
