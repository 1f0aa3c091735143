"""The results of a run."""

from __future__ import annotations

import importlib
import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Any

from . import _vtl
from ._display import Section, Shown, counted
from ._errors import translated
from ._production import Written
from ._structures import Component
from ._values import DOUBLE, Value, value_of

if TYPE_CHECKING:
    import pandas
    import polars
    import pyarrow

    from ._report import Report

_SHOWN_ROWS = 20
_SHOWN_COLUMNS = 50


def required(package: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(package)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"{purpose} needs {package}: pip install {package}", name=package) from error


class Dataset(Shown):
    """A data set in memory. Any program that reads Arrow streams can read it, any number of times.

    As the input of another script, it brings its structure.
    """

    def __init__(self, name: str, table: _vtl.Table, prefers_periods: bool = False) -> None:
        self.name = name
        self._table = table
        self._prefers_periods = prefers_periods

    @cached_property
    def components(self) -> tuple[Component, ...]:
        """Its columns, in order."""
        return tuple(Component(*own) for own in json.loads(self._table.components()))

    @property
    def identifiers(self) -> list[str]:
        """The names of the components that make its key."""
        return [own.name for own in self.components if own.role == "Identifier"]

    def __len__(self) -> int:
        return self._table.points()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._table.stream()

    def to_arrow(self) -> pyarrow.Table:
        """A table that shares its memory. Periods, intervals and durations are text."""
        return required("pyarrow", "to_arrow()").RecordBatchReader.from_stream(self).read_all()

    def to_polars(self) -> polars.DataFrame:
        """A Polars frame. Periods, intervals and durations are text."""
        frame: polars.DataFrame = required("polars", "to_polars()").DataFrame(self)
        return frame

    def to_pandas(self, *, index: bool = False, periods: bool | None = None, doubles: bool = False) -> pandas.DataFrame:
        """A pandas frame.

        With `index`, the identifiers are its index. With `periods`, time periods are `Period`s and not text, as far as
        pandas has their frequency; that is the default if an input had `Period`s. With `doubles`, exact Numbers are
        rounded to `float64`.
        """
        required("pandas", "to_pandas()")
        required("pyarrow", "to_pandas()")
        from ._pandas import to_frame

        frame = to_frame(
            self.to_arrow(), self.components, self._prefers_periods if periods is None else periods, doubles
        )
        return frame.set_index(self.identifiers) if index and self.identifiers else frame

    def to_dicts(self) -> list[dict[str, Value]]:
        """A dictionary for each point. It needs no other package."""
        columns = zip(self.components, self._table.doubles(), strict=True)
        types = {own.name: DOUBLE if is_double else own.data_type for own, is_double in columns}
        with translated():
            rows = self._table.cells(len(self))
        return [
            {name: value_of(own, text) for (name, own), text in zip(types.items(), row, strict=True)} for row in rows
        ]

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.name, self._table.dump(), self._prefers_periods)

    def _sections(self) -> list[Section]:
        heading = f"{self.name}: {counted(len(self), 'point')}"
        if len(self) > _SHOWN_ROWS:
            heading += f", the first {_SHOWN_ROWS} shown"
        shown = self.components[:_SHOWN_COLUMNS]
        if len(shown) < len(self.components):
            heading += f", with {_SHOWN_COLUMNS} of {len(self.components):,} components"
        with translated():
            rows = [row[:_SHOWN_COLUMNS] for row in self._table.cells(_SHOWN_ROWS)]
        numeric = [at for at, own in enumerate(shown) if own.data_type in ("Integer", "Number")]
        keys = [at for at, own in enumerate(shown) if own.role == "Identifier"]
        return [Section(heading, [own.name for own in shown], rows, numeric, keys)]


def _restored(name: str, dumped: tuple[str, bytes], prefers_periods: bool) -> Dataset:
    return Dataset(name, _vtl.Table(*dumped), prefers_periods)


Held = Dataset | tuple[str, str]
"""A data set, or a scalar's type and text."""


class Results(Shown, Mapping[str, "Dataset | Any"]):
    """The results of a run by their names, in written order. A data set is a `Dataset`, and a scalar a Python value."""

    def __init__(self, held: Mapping[str, Held], written: Sequence[Written] = (), report: Report | None = None) -> None:
        self._held = dict(held)
        self.written = {own.name: own for own in written}
        """With `out`, what became of each result. The results themselves are then in that folder, and not here."""
        self.report = report
        """With `gate`, the validation that has passed."""

    def __getitem__(self, name: str) -> Dataset | Any:
        if name in self.written:
            raise KeyError(f"{name} was written to `out`, and not kept; `written` tells of it")
        if name not in self._held:
            known = ", ".join(self._held) or "none"
            raise KeyError(f"{name} is not among the results, which are {known}; `all=True` adds those with `:=`")
        held = self._held[name]
        return held if isinstance(held, Dataset) else value_of(*held)

    def __iter__(self) -> Iterator[str]:
        return iter(self._held)

    def __len__(self) -> int:
        return len(self._held)

    def _sections(self) -> list[Section]:
        sections = self.report._sections() if self.report is not None else []
        if self.written:
            sections.append(Section(lines=[line for own in self.written.values() for line in own.text.splitlines()]))
        for name, held in self._held.items():
            sections += held._sections() if isinstance(held, Dataset) else [Section(f"{name} = {held[1]}")]
        return sections or [Section("no results")]
