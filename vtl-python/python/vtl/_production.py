"""What a run has written, and whether that is still up to date."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import Any, Literal

from ._display import Section, Shown


@dataclass(frozen=True)
class Replacement:
    """A stored file or partition that a run has replaced or removed, with its points before and after."""

    partition: str | None
    before: int | None
    after: int


@dataclass(frozen=True)
class Written:
    """A result that has been written, or that had no need of it."""

    name: str
    points: int | None
    """`None` for a scalar, and for a result that was up to date."""
    is_up_to_date: bool
    partitions_up_to_date: int
    replaced: list[Replacement]
    text: str = field(repr=False)
    """The same for people."""


def written_of(answer: str) -> list[Written]:
    def one(fields: dict[str, Any], text: str) -> Written:
        replaced = [Replacement(**own) for own in fields.pop("replaced")]
        return Written(**fields, replaced=replaced, text=text)

    return [one(*own) for own in json.loads(answer)]


@dataclass(frozen=True)
class OutputStatus:
    """The state of a result or of one partition."""

    result: str
    partition: str | None
    state: Literal["up-to-date", "unrecorded", "unknown", "out-of-date", "changed"]
    reasons: list[str]
    points: int | None
    written: str | None
    """When it was last written, in UTC."""
    scalars: dict[str, str | None]


class Status(Shown):
    """What the records of an output folder say of it now. It is true only if all is up to date."""

    def __init__(self, as_json: str, lines: list[str]) -> None:
        whole = json.loads(as_json)
        self.up_to_date: bool = whole["up_to_date"]
        self.outputs = [OutputStatus(**own) for own in whole["outputs"]]
        self._lines = lines

    def __bool__(self) -> bool:
        return self.up_to_date

    def _sections(self) -> list[Section]:
        return [Section(lines=self._lines)]
