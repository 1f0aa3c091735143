"""How a figure was derived, and how two vintages differ."""

from __future__ import annotations

import json
from dataclasses import dataclass, field

from ._display import in_notebook
from ._results import Dataset
from ._values import Value, value_of


class _Rendered:
    """What the engine has drawn, with all its text escaped."""

    _text: str
    _html: str

    def __repr__(self) -> str:
        return self._text.rstrip("\n")

    def _repr_html_(self) -> str:
        return in_notebook(self._html)


@dataclass(frozen=True)
class Point:
    """A point of an input."""

    dataset: str
    key: dict[str, Value]
    values: dict[str, Value]


def _values(cells: list[tuple[str, tuple[str, str]]]) -> dict[str, Value]:
    return {name: value_of(*own) for name, own in cells}


class Derivation(_Rendered):
    """How one point was derived, or why it is missing. It shows itself as a tree."""

    def __init__(self, answer: str) -> None:
        whole = json.loads(answer)
        self._text, self._html, self._json = whole["text"], whole["html"], str(whole["json"])
        self.exists: bool = whole["exists"]
        self.sources = [Point(dataset, _values(key), _values(values)) for dataset, key, values in whole["sources"]]
        """The points of the inputs that it was computed from or, if it is missing, that were dropped on the way."""
        self.more: int = whole["more"]
        """How many sources are not listed."""

    def to_json(self) -> str:
        """What `vtl why --format json` prints, which has each step of the tree."""
        return self._json


@dataclass(frozen=True)
class DatasetDiff:
    """How one data set or scalar differs. The counts are of points."""

    name: str
    added: int
    removed: int
    changed: int
    unchanged: int
    differs: bool
    structure: list[str]
    """Each change of its structure, in words."""
    points: Dataset = field(repr=False)
    """The points that differ, the largest revisions first.

    The columns are `change`, the identifiers, and for each other component `NAME_old`, `NAME_new` and, if it is
    numeric, `NAME_difference`.
    """


class Diff(_Rendered):
    """How two vintages differ. The counts are of the points of all data sets."""

    def __init__(self, text: str, html: str, datasets: list[DatasetDiff]) -> None:
        self._text, self._html = text, html
        self.datasets = datasets
        """One whose identifiers have changed is here twice: as removed and as added."""
        self.differs = any(own.differs for own in datasets)
        self.added = sum(own.added for own in datasets)
        self.removed = sum(own.removed for own in datasets)
        self.changed = sum(own.changed for own in datasets)
        self.unchanged = sum(own.unchanged for own in datasets)

    def __bool__(self) -> bool:
        """Whether anything differs."""
        return self.differs

    def points(self, name: str | None = None) -> Dataset:
        """The points that differ in the data set of this name, or in the only one."""
        found = [own for own in self.datasets if name in (None, own.name)]
        if len(found) != 1:
            raise LookupError(f"choose one of `datasets`, which are {', '.join(own.name for own in self.datasets)}")
        return found[0].points
