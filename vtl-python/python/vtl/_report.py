"""What a validation has found."""

from __future__ import annotations

import json
from dataclasses import dataclass, fields
from typing import Any, Literal

from . import _vtl
from ._display import Section, Shown
from ._errors import Diagnostic, diagnostic, diagnostics_of, error_of, translated
from ._inputs import Path, location
from ._results import Dataset
from ._values import Value, value_of

Verdict = Literal["passed", "failed", "error"]

_SHOWN_FAULTS = 20
_SHOWN_RULES = 100


@dataclass(frozen=True)
class Check:
    """How many points one rule looked at, and with what outcome."""

    result: str
    """The statement that its check stands in, or the input whose structure it comes from."""
    rule: str | None
    checked: int
    applicable: int
    """The points whose `when` is true."""
    unknown: int
    """The points whose outcome is null."""
    failed: int
    forgiven: int
    """The points at which it is false, but which the script filters out."""
    accepted: int
    after_fault: int
    """How many of the failed points may fail only because a row was set aside."""
    errorcode: Value
    errorlevel: Value
    new: int | None = None
    """With a `baseline`, the failures that it does not have."""
    fixed: int | None = None


@dataclass(frozen=True)
class Fault:
    """What kept a row or a file from being read. The rules ran without it."""

    input: str
    file: str
    line: int | None
    """The line of a text file, or else the row, from 1."""
    component: str | None
    value: str | None
    message: str
    code: str


def _record(kind: Any, entry: dict[str, Any]) -> Any:
    return kind(**{own.name: entry[own.name] for own in fields(kind) if own.name in entry})


class Report(Shown):
    """What a validation has found. It is true only if the verdict is `passed`."""

    def __init__(self, native: _vtl.Report, prefers_periods: bool) -> None:
        self._kept: _vtl.Report | None = native
        self._prefers_periods = prefers_periods
        details = json.loads(native.details())
        self.summary: dict[str, Any] = json.loads(native.summary())
        """What the setting `summary` writes."""
        self.verdict: Verdict = self.summary["verdict"]
        """It is `error` if rows were set aside, or nothing was checked."""
        self.headline: str = details["headline"]
        self.remarks: list[str] = details["remarks"]
        """What qualifies the verdict, such as rules that applied to no point."""
        self.checks: list[Check] = [
            _record(Check, entry | {"errorcode": value_of(*code), "errorlevel": value_of(*level)})
            for entry, (code, level) in zip(self.summary["checks"], details["rules"], strict=True)
        ]
        self.faults: list[Fault] = [_record(Fault, entry) for entry in self.summary["faults"]]
        """The first 10,000 of `fault_count`."""
        self.fault_count: int = self.summary["fault_count"]
        self.reporters: dict[Value, Verdict] = {value_of(*value): own for value, own in details["reporters"]}
        """With `report_by`, the verdict on each value of that identifier."""
        self.errors: list[Diagnostic] = diagnostics_of(native.error() or "[]")
        """Why the verdict is `error`."""

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_kept": None}

    @property
    def _native(self) -> _vtl.Report:
        if self._kept is None:
            message = "a report that was pickled has only its attributes"
            raise error_of(diagnostic("E201", message, "call `failures` or `write` before it is pickled"))
        return self._kept

    def __bool__(self) -> bool:
        return self.verdict == "passed"

    def failures(self, result: str | None = None) -> Dataset:
        """Every point that counts as failed, of the checks in one statement or of all.

        Its columns are a number `failure`, the `result` and the `rule`, each identifier that a check has, and
        `errorcode`, `errorlevel` and `imbalance`.
        """
        with translated():
            return Dataset("failures", self._native.failures(result), self._prefers_periods)

    def write(self, path: Path) -> None:
        """Writes a page or, by the name's ending, a workbook (`.xlsx`), the summary (`.json`) or JUnit (`.xml`)."""
        with translated():
            self._native.write(location(path))

    def to_html(self) -> str:
        """The whole report as one page that needs no other file."""
        with translated():
            return self._native.html()

    def _sections(self) -> list[Section]:
        sections = [Section(self.headline), *map(Section, self.remarks)]
        if self.checks:
            counts = ["checked", "applicable", "unknown", "failed"]
            counts += [
                key for key in ("forgiven", "accepted", "new", "fixed") if any(getattr(own, key) for own in self.checks)
            ]
            is_cut = len(self.checks) > _SHOWN_RULES
            shown = sorted(self.checks, key=lambda own: -own.failed)[:_SHOWN_RULES] if is_cut else self.checks
            rows = [
                [
                    own.result,
                    own.rule,
                    *(f"{getattr(own, key):,}" for key in counts),
                    _text(own.errorlevel),
                    _text(own.errorcode),
                ]
                for own in shown
            ]
            heading = f"The {_SHOWN_RULES} of {len(self.checks):,} rules with the most failures" if is_cut else ""
            header = ["result", "rule", *counts, "level", "errorcode"]
            sections.append(Section(heading, header, rows, range(2, 2 + len(counts))))
        if self.faults:
            rows = [[own.file, _text(own.line), own.component, own.message] for own in self.faults[:_SHOWN_FAULTS]]
            heading = f"faults: {len(rows)} of {self.fault_count:,} shown"
            sections.append(Section(heading, ["file", "line", "component", "message"], rows, [1]))
        else:
            sections += [Section(own.message) for own in self.errors]
        return sections


def _text(value: Value) -> str | None:
    return None if value is None else str(value)
