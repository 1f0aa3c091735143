"""Ends the engine's threads before a fork or an exit. The next call starts them again.

The child of a fork has only the thread that made it, and would wait for ever for a lock that another had held.
"""

from __future__ import annotations

import atexit
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from . import _vtl
from ._exit import before_exit, end_calls


class _Calls:
    def __init__(self) -> None:
        # A fork holds this, so that no call starts while it waits for those that are running.
        self.entrance = threading.RLock()
        self.changed = threading.Condition()
        self.threads: list[int] = []
        self.changing = threading.RLock()


_calls = _Calls()


@contextmanager
def in_use() -> Iterator[None]:
    """Keeps the threads running."""
    calls, own = _calls, threading.get_ident()
    with before_exit():
        # A signal handler may make a call within another, for which a fork may be waiting.
        with calls.changed if own in calls.threads else calls.entrance:
            calls.threads.append(own)
        try:
            yield
        finally:
            with calls.changed:
                calls.threads.remove(own)
                calls.changed.notify_all()


@contextmanager
def exclusively() -> Iterator[None]:
    """Keeps other threads out of such a block, and a fork too."""
    with in_use(), _calls.changing:
        yield


def _stop_if_idle() -> None:
    if not _calls.threads:
        _vtl.stop_threads()


class _LastAtExit:
    """Acts when `atexit` lets go of its handlers, since any of those may wait for a thread that makes calls."""

    is_exiting = False

    def __call__(self) -> None:
        self.is_exiting = True

    def __del__(self) -> None:
        if self.is_exiting:
            end_calls()
            _stop_if_idle()


def _before_fork() -> None:
    _calls.entrance.acquire()
    if threading.get_ident() not in _calls.threads:
        with _calls.changed:
            _calls.changed.wait_for(lambda: not _calls.threads)
    _stop_if_idle()


def _in_child() -> None:
    global _calls
    _calls = _Calls()
    _vtl.forget_threads()


atexit.register(_LastAtExit())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=lambda: _calls.entrance.release(), after_in_child=_in_child
    )
