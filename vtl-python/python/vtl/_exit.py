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


def _must_leave() -> bool:
    return _callers.exiting_thread not in (None, threading.get_ident())


def leave_at_exit() -> None:
    """Leaves the `before_exit` block, if another thread is ending Python."""
    if _must_leave():
        raise SystemExit


@contextmanager
def before_exit() -> Iterator[None]:
    """The exit waits for such a block, which should call `leave_at_exit` now and then. Its thread then stays there."""
    callers, own = _callers, threading.get_ident()
    callers.threads.append(own)
    try:
        leave_at_exit()
        yield
    finally:
        with callers.changed:
            callers.threads.remove(own)
            callers.changed.notify_all()
        if _must_leave() and own not in callers.threads:
            # Going on would drop the call's frames, and pyarrow asks for the GIL when it frees some.
            threading.Event().wait()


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
