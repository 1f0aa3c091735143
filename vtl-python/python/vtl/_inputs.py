"""What `data` may be, and how it is handed to the engine."""

from __future__ import annotations

import json
import os
import sys
import weakref
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from . import _pysdmx, _vtl
from ._errors import diagnostic, error_of, translated, warn
from ._exit import before_exit, leave_at_exit
from ._results import Dataset, Results, required

Path = str | os.PathLike[str]


class SdmxDataset(Protocol):
    """A data set of pysdmx."""

    @property
    def short_urn(self) -> str: ...


Data = Path | Mapping[str, Any] | SdmxDataset | Sequence[Path | Mapping[str, Any] | SdmxDataset]
"""A folder in which inputs are found by name, a mapping from names to inputs, or a list of those."""

_DEEPEST_COLUMN = 64

# The streams that have been read and cannot be read again, by their `id`.
_spent: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


@dataclass
class Frame:
    """An input in memory."""

    rows: _vtl.Rows | _vtl.Table
    has_periods: bool = False
    structure: str | None = None
    """The text of a structure file that came with it."""


@dataclass
class Inputs:
    folders: list[str] = field(default_factory=list)
    named: dict[str, str | Frame | tuple[str, str]] = field(default_factory=dict)
    """Each is a location, rows in memory, or the type and the text of a scalar that an earlier run has computed."""

    @property
    def frames(self) -> dict[str, Frame]:
        return {name: own for name, own in self.named.items() if isinstance(own, Frame)}

    @property
    def sources(self) -> list[tuple[str, _vtl.Rows | _vtl.Table | str]]:
        """The data sets, as the native module takes them."""
        datasets = ((name, own) for name, own in self.named.items() if not isinstance(own, tuple))
        return [(name, own.rows if isinstance(own, Frame) else own) for name, own in datasets]

    def overlaid(self, winner: Inputs) -> Inputs:
        """A folder replaces the earlier folders, so that old data never stands in for what it lacks."""
        return Inputs(winner.folders or self.folders, self.named | winner.named)


def location(path: Path) -> str:
    if not (text := os.fspath(path)):
        raise error_of(diagnostic("E201", 'a path is empty; the current folder is "."'))
    return os.path.expanduser(text)


def _is_instance(value: object, package: str, *kinds: str) -> bool:
    """A package that has not been imported has made no value."""
    module = sys.modules.get(package)
    return module is not None and isinstance(value, tuple(getattr(module, kind) for kind in kinds))


def is_stream(value: object) -> bool:
    """Whether reading it uses it up."""
    return hasattr(type(value), "read_next_batch") or isinstance(value, Iterator)


def is_frame(value: object) -> bool:
    return (
        hasattr(type(value), "__arrow_c_stream__")
        or _is_instance(value, "pandas", "DataFrame", "Series")
        or _is_instance(value, "polars", "LazyFrame")
        or _is_instance(value, "pyarrow.dataset", "Dataset")
        or _pysdmx.is_dataset(value)
    )


@before_exit()
def frame_of(name: str, value: Any) -> Frame:
    """Reads all its rows now, so that another query on the same connection cannot affect them."""
    if isinstance(value, Dataset):
        return Frame(value._table, value._prefers_periods)
    if _pysdmx.is_dataset(value):
        frame = frame_of(name, _pysdmx.frame_of(name, value))
        structure = _pysdmx.structure_of(name, value.structure)
        return Frame(frame.rows, frame.has_periods, json.dumps(structure) if structure else None)
    if _is_instance(value, "pandas", "DataFrame", "Series"):
        required("pyarrow", "reading a pandas frame")
        from ._pandas import Conversion

        converted = Conversion(name, value)
        return Frame(_rows(name, converted.table, converted.index), converted.has_periods)
    if _is_instance(value, "polars", "DataFrame", "LazyFrame"):
        return Frame(_rows_of_polars(name, value))
    if _is_instance(value, "pyarrow.dataset", "Dataset"):
        value = value.to_table()
    if _is_instance(value, "pyarrow", "Table", "RecordBatch", "RecordBatchReader"):
        _refuse_deep_columns(name, value.schema)
    elif _is_instance(value, "pyarrow", "ChunkedArray") and sys.modules["pyarrow"].types.is_struct(value.type):
        # A stream has no null rows, so those must become null cells.
        return frame_of(name, sys.modules["pyarrow"].Table.from_struct_array(value))
    return Frame(_rows_of_stream(name, value) if is_stream(value) else _rows(name, value))


def _rows(name: str, source: object, index: Sequence[str] = (), untyped: Sequence[int] = ()) -> _vtl.Rows:
    with translated():
        return _vtl.Rows(name, source, index, untyped, leave_at_exit)


def _refuse_deep_columns(name: str, schema: Any) -> None:
    """Arrow imports a nested column by recursion, which would overflow the stack."""
    level = list(schema.types)
    for _ in range(_DEEPEST_COLUMN):
        values = (getattr(own, "value_type", None) for own in level if not own.num_fields)
        level = [*filter(None, values), *(own.field(at).type for own in level for at in range(own.num_fields))]
    if level:
        raise error_of(diagnostic("E505", f"{name} has a column that is nested over {_DEEPEST_COLUMN} levels deep"))


def _rows_of_polars(name: str, frame: Any) -> _vtl.Rows:
    """Polars hands over some of its types in ways that Arrow's standard lacks, so those are cast to others."""
    polars = sys.modules["polars"]
    if isinstance(frame, polars.LazyFrame):
        frame = frame.collect()
    kinds = [type(own).__name__ for own in frame.dtypes]
    for label, dtype, kind in zip(frame.columns, frame.dtypes, kinds, strict=True):
        if dtype.is_nested():
            # No component can be nested, so only the column's name matters.
            frame = frame.with_columns(polars.lit(None, polars.List(polars.Int8)).alias(label))
        elif kind in ("Null", "Int128", "UInt128"):
            target = polars.Boolean if kind == "Null" else polars.Decimal(38, 0)
            try:
                frame = frame.with_columns(frame.get_column(label).cast(target))
            except polars.exceptions.InvalidOperationError as cause:
                raise error_of(diagnostic("E506", f"column {label} of {name} has over 38 digits")) from cause
    return _rows(name, frame, untyped=[position for position, kind in enumerate(kinds) if kind == "Null"])


def _rows_of_stream(name: str, stream: Any) -> _vtl.Rows:
    """A stream that has been read looks like an empty one, and would give an empty result in silence."""
    help = "read it into a table first, or give it to a `Session`"
    if _spent.get(id(stream)) is stream:
        raise error_of(diagnostic("E201", f"{name} is a stream that an earlier call has read", help))
    try:
        _spent[id(stream)] = stream
    except TypeError:
        pass
    if _is_instance(stream, "pyarrow", "RecordBatchReader"):
        # As a C stream it would pass on a batch of other types unchecked, whose bytes would be read as wrong numbers.
        try:
            batches = []
            for batch in stream:
                batches.append(batch)
                leave_at_exit()
            table = sys.modules["pyarrow"].Table.from_batches(batches, stream.schema)
        except Exception as cause:
            raise error_of(diagnostic("E505", f"cannot read {name}: {cause}")) from cause
        rows, is_empty = _rows(name, table), not batches
    else:
        rows = _rows(name, stream)
        is_empty = not rows.batches
    if is_empty:
        warn(diagnostic("W501", f"{name} is a stream that gives no rows, perhaps since it has been read before", help))
    return rows


def inputs_of(data: Data | None) -> Inputs:
    inputs = Inputs()
    if data is None:
        return inputs
    # One stream may be given under two names.
    frames: dict[int, Frame] = {}
    for item in data if isinstance(data, list | tuple) else [data]:
        if isinstance(item, str | os.PathLike):
            inputs.folders.append(location(item))
            continue
        named: Any = {_pysdmx.name_of(item): item} if _pysdmx.is_dataset(item) else item
        if not isinstance(named, Mapping):
            raise TypeError(f'`data` takes a folder or a mapping such as {{"A": frame}}, not a {type(item).__name__}')
        for name, value in named.items():
            if not isinstance(name, str):
                raise TypeError(f"the names in `data` must be text, and {name!r} is not")
            if name in inputs.named:
                raise error_of(diagnostic("E201", f"`data` names {name} twice"))
            if isinstance(named, Results) and isinstance(scalar := named._held[name], tuple):
                inputs.named[name] = scalar
            elif isinstance(value, str | os.PathLike):
                inputs.named[name] = location(value)
            elif not is_frame(value):
                kinds = "a path, a URL, a data frame or anything else with `__arrow_c_stream__`"
                raise TypeError(f"the input {name} is a {type(value).__name__}, and must be {kinds}")
            elif is_stream(value):
                inputs.named[name] = frames[id(value)] = frames.get(id(value)) or frame_of(name, value)
            else:
                inputs.named[name] = frame_of(name, value)
    return inputs
