"""Errors and warnings."""

from __future__ import annotations

import json
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import FrameType
from typing import TYPE_CHECKING

from . import _vtl
from ._display import harmless

if TYPE_CHECKING:
    from ._report import Report

_MOST_SHOWN = 20


@dataclass(frozen=True)
class Diagnostic:
    """One error or warning. If it is about a place in a script, its lines and columns count from 1."""

    code: str
    message: str
    text: str = field(repr=False)
    """The whole of it for people, with the lines of the script that it points at."""
    notes: tuple[str, ...] = ()
    help: str | None = None
    file: str | None = None
    line: int | None = None
    column: int | None = None
    end_line: int | None = None
    end_column: int | None = None

    @property
    def severity(self) -> str:
        """`error` or `warning`."""
        return _severity(self.code)

    def __str__(self) -> str:
        return self.text


class Error(Exception):
    """Why a call has failed. `diagnostics` has every error of the step that failed, in written order."""

    def __init__(self, diagnostics: Sequence[Diagnostic]) -> None:
        super().__init__(diagnostics)
        self.diagnostics = list(diagnostics)
        self.report: Report | None = None
        """The report of a validation or a gate that has ended in this error."""

    def __reduce__(self) -> tuple[type[Error], tuple[list[Diagnostic]], dict[str, Report | None]]:
        return type(self), (self.diagnostics,), {"report": self.report}

    @property
    def code(self) -> str:
        """The code of the first error, such as `E401`."""
        return self.diagnostics[0].code

    def __str__(self) -> str:
        texts = [own.text for own in self.diagnostics[:_MOST_SHOWN]]
        if len(self.diagnostics) > _MOST_SHOWN:
            texts.append(f"{len(self.diagnostics) - _MOST_SHOWN} more errors are in `diagnostics`")
        return "\n".join(texts)

    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of a traceback, which would lead into this package and not into the script."""
        return str(self).split("\n")


class UsageError(Error):
    """A setting's value, or a combination of settings, makes no sense."""


class ScriptError(Error):
    """The script is not VTL, or does not fit the structures of its inputs."""


class InputError(Error):
    """A cell, a key, a column or a file is bad."""


class RunError(Error):
    """A calculation failed on some data point."""


class ResourceError(Error):
    """A file or a store cannot be reached, or a resource ran out."""


class VtlWarning(UserWarning):
    """Something that may be amiss, although the work goes on."""

    def __init__(self, diagnostic: Diagnostic) -> None:
        super().__init__(diagnostic)
        self.diagnostic = diagnostic


# By the first digit of a code, which is the command's exit code.
_CLASSES = {"2": UsageError, "3": ScriptError, "4": ScriptError, "5": InputError, "6": RunError}


def _severity(code: str) -> str:
    return "warning" if code.startswith("W") else "error"


def diagnostics_of(messages: str) -> list[Diagnostic]:
    """Reads the native module's JSON."""
    return [
        Diagnostic(own["code"], own["message"], own["text"], tuple(own["notes"]), own["help"], **own["location"] or {})
        for own in json.loads(messages)
    ]


def diagnostic(code: str, message: str, help: str | None = None) -> Diagnostic:
    """A message of this package's own. Its code is one of those in the manual."""
    text = f"{_severity(code)}[{code}]: {harmless(message)}" + (f"\n  help: {harmless(help)}" if help else "")
    return Diagnostic(code, message, text, help=help)


def error_of(*diagnostics: Diagnostic) -> Error:
    return _CLASSES.get(diagnostics[0].code[1], ResourceError)(diagnostics)


@contextmanager
def translated() -> Iterator[None]:
    """Turns a failure of the native module into an `Error`."""
    try:
        yield
    except _vtl.Failure as failure:
        raise error_of(*diagnostics_of(failure.args[0])) from None


def warn(diagnostic: Diagnostic) -> None:
    """Gives a warning at the line that has called this package."""
    package = os.path.dirname(__file__)
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and os.path.dirname(frame.f_code.co_filename) == package:
        level, frame = level + 1, frame.f_back
    warnings.warn(VtlWarning(diagnostic), stacklevel=level)
