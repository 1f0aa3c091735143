"""pandas frames as Arrow tables, and back. Only a call that has such a frame, or asks for one, imports this."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ._errors import diagnostic, error_of, warn
from ._structures import Component
from ._values import DOUBLE, name_of, typed

_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_TEXT: Any = pd.api.types.pandas_dtype("str")
_REFUSALS = (pa.ArrowException, TypeError, ValueError, OverflowError)

# Arrow takes a column of objects as it is, if they are all of one of these groups. It would change other mixtures,
# as by cutting the time off a `datetime` that follows a `date`.
_PLAIN_GROUPS: list[set[type]] = [
    {str},
    {bool},
    {int},
    {int, float, np.float64},
    {Decimal},
    {datetime.date},
    {bytes},
]

# The engine reads a column of text as the type that its field has under this key.
_TYPE_KEY = "vtl.type"

Column = tuple[Any, str | None]
"""An Arrow array and, if it holds the texts of other values, their type in VTL."""


class _Loan:
    """Lends a column's memory to NumPy. While the column lives, pandas copies that memory before it changes a cell."""

    def __init__(self, column: pd.Series[Any]) -> None:
        self.column, self.values = column, column.to_numpy()
        self.__array_interface__ = self.values.__array_interface__


class Conversion:
    """One frame as a table, with the columns that its index has given."""

    def __init__(self, name: str, frame: pd.DataFrame | pd.Series[Any]) -> None:
        self.name = name
        self.has_periods = False
        self.index: list[str] = []
        self._fields: list[Any] = []
        self._arrays: list[Any] = []
        if isinstance(frame, pd.Series):
            frame = frame.to_frame("OBS_VALUE" if frame.name is None else frame.name)
        if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
            self._add_index(frame)
        for label, column in frame.items():
            self._add(name_of(label), column)
        if not self._fields:
            raise error_of(diagnostic("E503", f"{name} has no columns"))
        self.table = pa.Table.from_arrays(self._arrays, schema=pa.schema(self._fields))

    def _add_index(self, frame: pd.DataFrame) -> None:
        index = frame.index
        # A value that no row has any more, such as the label of a total, must not decide a type.
        if isinstance(index, pd.MultiIndex) and any(own.dtype == object for own in index.levels):
            index = index.remove_unused_levels()
        columns = {name_of(label): position for position, label in enumerate(frame.columns)}
        for level, label in enumerate(index.names):
            values = index.levels[level] if isinstance(index, pd.MultiIndex) else index
            if label is None and isinstance(values, pd.PeriodIndex) and "TIME_PERIOD" not in {*columns, *index.names}:
                label = "TIME_PERIOD"
            if label is None:
                # Whole numbers are what is left of the default index after a filter or a sort.
                if values.dtype.kind not in "iu" and len(index):
                    message = f"the index of {self.name} has a level without a name, which is left out"
                    warn(diagnostic("W502", message, "name it with `rename_axis`, or drop it with `reset_index`"))
                continue
            name = name_of(label)
            self.index.append(name)
            # `set_index(drop=False)` leaves the same values in a column.
            if name in columns and _are_equal(pd.Index(frame.iloc[:, columns[name]]), index.get_level_values(level)):
                continue
            if isinstance(index, pd.MultiIndex):
                self._add(name, pd.Series(values), index.codes[level])
            else:
                self._add(name, pd.Series(values))

    def _add(self, name: str, column: pd.Series[Any], codes: Any = None) -> None:
        """Adds a column or, with `codes`, the entries of it that those pick."""
        try:
            array, data_type = self._convert(name, column)
        except _REFUSALS as cause:
            raise error_of(diagnostic("E506", f"column {name} of {self.name} cannot be read: {cause}")) from cause
        self._fields.append(pa.field(name, (array := _picked(array, codes)).type, metadata=_metadata(data_type)))
        self._arrays.append(array)

    def _convert(self, name: str, column: pd.Series[Any]) -> Column:
        dtype = column.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            coded: Any = column.array
            if dtype.categories.dtype == object:
                coded = coded.remove_unused_categories()
            entries, data_type = self._convert(name, pd.Series(coded.categories))
            return _picked(entries, coded.codes), data_type
        if isinstance(dtype, pd.SparseDtype):
            return self._convert(name, pd.Series(np.asarray(column)))
        if isinstance(dtype, np.dtype):
            if dtype.kind not in "biufMm":
                return self._convert_objects(name, column)
            # A result may share this memory, and must not change when the frame does.
            values = np.asarray(_Loan(column)) if _COPIES_ON_WRITE else column.to_numpy(copy=True)
            return pa.array(values.astype(dtype.newbyteorder("="), copy=False), from_pandas=True), None
        if isinstance(dtype, pd.DatetimeTZDtype):
            in_utc, _ = self._convert(name, column.dt.tz_convert(None))
            return in_utc.cast(pa.timestamp(dtype.unit, dtype.tz)), None
        self.has_periods |= isinstance(dtype, pd.PeriodDtype)
        is_arrow = isinstance(column.array, pd.arrays.ArrowExtensionArray)
        return pa.array(column.array if is_arrow else column.copy(), from_pandas=True), None

    def _convert_objects(self, name: str, column: pd.Series[Any]) -> Column:
        is_text = pd.api.types.infer_dtype(column, skipna=True) == "string"
        kinds: set[type] = {str} if is_text else set(map(type, column.dropna()))
        if not kinds:
            return pa.nulls(len(column)), None
        if kinds <= {list, np.ndarray, dict}:
            # No component can be nested, and Arrow would crash on a list that holds itself.
            return pa.nulls(len(column), pa.list_(pa.int8())), None
        if any(kinds <= group for group in _PLAIN_GROUPS):
            try:
                array = pa.array(column, from_pandas=True)
                if not pa.types.is_decimal(array.type) or 0 <= array.type.scale <= array.type.precision <= 38:
                    return array, None
            except _REFUSALS:
                pass
        cells = [typed(value) or ("", str(value)) for value in column]
        types = {"Number" if own == DOUBLE else own for own, _ in cells} - {"Null"}
        texts = pa.array([None if own == "Null" else text for own, text in cells], pa.large_string())
        if types == {"Integer", "Number"}:
            return texts, "Number"
        if len(types) == 1 and "" not in types:
            self.has_periods |= "TimePeriod" in types
            return texts, types.pop()
        found = ", ".join(sorted(kind.__name__ for kind in kinds))
        warn(diagnostic("W501", f"column {name} of {self.name} has values of the types {found}, and is read as text"))
        return texts, None


def _are_equal(one: pd.Index[Any], other: pd.Index[Any]) -> bool:
    """pandas compares an integer and a float as two floats, but Python exactly."""
    return one.equals(other) and (one.dtype == other.dtype or one.dropna().tolist() == other.dropna().tolist())


def _metadata(data_type: str | None) -> dict[str, str] | None:
    return {_TYPE_KEY: data_type} if data_type else None


def _picked(entries: Any, codes: Any) -> Any:
    """The entries that codes pick, where -1 is null. Texts stay coded."""
    if codes is None:
        return entries
    indices = pa.array(np.array(codes), mask=np.asarray(codes) < 0)
    if isinstance(entries, pa.ChunkedArray):
        entries = entries.combine_chunks()
    if pa.types.is_string(entries.type) or pa.types.is_large_string(entries.type):
        return pa.DictionaryArray.from_arrays(indices, entries, safe=False)
    return entries.take(indices)


def to_frame(table: Any, components: Sequence[Component], periods: bool, doubles: bool) -> pd.DataFrame:
    columns = {}
    for component, column in zip(components, table.columns, strict=True):
        as_periods = _periods(column) if periods and component.data_type == "TimePeriod" else None
        columns[component.name] = _values(column, doubles) if as_periods is None else as_periods
    return pd.DataFrame(columns, index=pd.RangeIndex(table.num_rows), copy=False)


def _values(column: Any, doubles: bool) -> Any:
    if pa.types.is_decimal(column.type):
        if not doubles:
            return pd.arrays.ArrowExtensionArray(column)
        # Arrow's direct cast does not always give the nearest double.
        column = column.cast(pa.string()).cast(pa.float64())
    if pa.types.is_string(column.type) and isinstance(_TEXT, pd.StringDtype):
        return _TEXT.__from_arrow__(column)  # type: ignore[attr-defined]
    if column.null_count and (pa.types.is_int64(column.type) or pa.types.is_boolean(column.type)):
        nullable: Any = pd.Int64Dtype() if pa.types.is_int64(column.type) else pd.BooleanDtype()
        return nullable.__from_arrow__(column)
    values = column.to_numpy()
    return values if values.flags.writeable else values.copy()


def _periods(column: Any) -> Any:
    """`None` if pandas lacks the frequency of one. Periods of several frequencies are objects."""
    coded = column.combine_chunks().dictionary_encode()
    entries = [_period(text) for text in coded.dictionary.to_pylist()]
    if not entries or any(own is None for own in entries):
        return None
    return pd.array(entries).take(coded.indices.fill_null(-1).to_numpy(), allow_fill=True)


def _period(text: str) -> pd.Period | None:
    """Reads each spelling that the setting `periods` can choose."""
    if not (parts := re.fullmatch(r"(\d{4})-?([ASQMWD]?)(\d*)(?:-(\d+))?", text)) or parts[1] == "0000":
        return None
    year, number = int(parts[1]), int(parts[3] or 1)
    match parts[2] or ("D" if parts[4] else "M" if parts[3] else "A"):
        case "A":
            return pd.Period(year=year, freq="Y")
        case "Q":
            return pd.Period(year=year, quarter=number, freq="Q")
        case "M":
            return pd.Period(year=year, month=number, freq="M")
        case "W":
            return pd.Period(datetime.date.fromisocalendar(year, number, 1), freq="W")
        case "D" if parts[4]:
            return pd.Period(datetime.date(year, number, int(parts[4])), freq="D")
        case "D":
            return pd.Period(datetime.date(year, 1, 1) + datetime.timedelta(number - 1), freq="D")
    return None
