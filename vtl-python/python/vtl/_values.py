"""Single values: Python's own, and the type's name and the text by which the native module knows them."""

from __future__ import annotations

import datetime
import math
import numbers
import sys
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from ._errors import diagnostic, error_of

Value = bool | int | float | Decimal | str | datetime.date | None

DOUBLE = "double"
_NULL = ("Null", "")


def period_text(period: Any) -> str:
    """A `pandas.Period` as VTL spells it."""
    match period.freqstr:
        case "Y-DEC" | "A-DEC":
            return f"{period.year:04}"
        case "Q-DEC":
            return f"{period.year:04}Q{period.quarter}"
        case "M":
            return f"{period.year:04}M{period.month}"
        case "W-SUN":
            year, week, _ = datetime.date(period.year, period.month, period.day).isocalendar()
            return f"{year:04}W{week}"
        case "D":
            return f"{period.year:04}D{period.day_of_year}"
    raise ValueError(f"VTL has no periods of the frequency {period.freqstr}")


def typed(value: Any) -> tuple[str, str] | None:
    """A value's type and text, or `None` if VTL has no such values. NaN is null, as it is in a column."""
    pandas, numpy = sys.modules.get("pandas"), sys.modules.get("numpy")
    if value is None or (pandas and (value is pandas.NA or value is pandas.NaT)):
        return _NULL
    if numpy and isinstance(value, numpy.datetime64):
        # Python's `datetime` lacks some of NumPy's years.
        return _NULL if numpy.isnat(value) else ("Date", str(value.astype("datetime64[us]")))
    if numpy and isinstance(value, numpy.timedelta64):
        return None
    if isinstance(value, str):
        return "String", str.__str__(value)
    if isinstance(value, bool) or (numpy and isinstance(value, numpy.bool_)):
        return "Boolean", "true" if value else "false"
    if isinstance(value, numbers.Integral):
        return "Integer" if -(2**63) <= int(value) < 2**63 else "Number", str(int(value))
    if isinstance(value, Decimal):
        return _NULL if value.is_nan() else ("Number", str(value))
    if isinstance(value, float) or (numpy and isinstance(value, numpy.floating)):
        # As in a column, only a `float32` with a fraction stands for its shortest spelling.
        is_short = numpy and isinstance(value, numpy.float32) and not float(value).is_integer()
        return _NULL if math.isnan(value) else (DOUBLE, str(value if is_short else float(value)))
    if isinstance(value, datetime.datetime):
        return "Date", value.isoformat(timespec="microseconds")
    if isinstance(value, datetime.date):
        return "Date", value.isoformat()
    if pandas and isinstance(value, pandas.Period):
        return "TimePeriod", period_text(value)
    return None


def name_of(label: object) -> str:
    """The name of a column. The levels of a label such as `("VALUE", "sum")` are joined with `_`."""
    return "_".join(str(part) for part in label if part != "") if isinstance(label, tuple) else str(label)


def refuse_local_midnight(what: str, value: object) -> None:
    """A column of local midnights holds days, and any other holds times in UTC. One value could be meant for either."""
    if isinstance(value, datetime.datetime) and value.tzinfo and value.utcoffset() and value.time() == datetime.time():
        message = f"{what} is a local midnight, which may mean that day or that moment"
        raise error_of(
            diagnostic("E201", message, "give its `date()` for the day, or convert it to UTC for the moment")
        )


def key_text(identifier: str, value: object) -> str:
    """The value of an identifier, as a file would spell it."""
    refuse_local_midnight(f"the value of {identifier}", value)
    found = typed(value)
    if found is None or found == _NULL:
        raise TypeError(f"the identifier {identifier} cannot have the value {value!r}")
    return found[1]


def _date(text: str) -> Value:
    try:
        if len(text) <= len("2000-01-01"):
            return datetime.date.fromisoformat(text)
        # Python 3.10 reads a fraction of a second only if that has three or six digits.
        whole, _, fraction = text.partition(".")
        return datetime.datetime.fromisoformat(f"{whole}.{fraction:0<6}")
    except ValueError:
        # Python has no year 0.
        return text


_READERS: dict[str, Callable[[str], Value]] = {
    "Null": lambda _: None,
    "Boolean": lambda text: text == "true",
    "Integer": int,
    "Number": Decimal,
    DOUBLE: float,
    "Date": _date,
}


def value_of(type_name: str, text: str | None) -> Value:
    """Periods, intervals and durations stay text."""
    return None if text is None else _READERS.get(type_name, str)(text)
