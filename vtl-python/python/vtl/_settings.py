"""The keyword arguments. Each is a setting of the command, with `_` for `-`, and `None` is as if it were not given."""

from __future__ import annotations

import json
import numbers
import os
import sys
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, Literal, TypedDict

from ._inputs import Path, location
from ._values import key_text

Names = str | Sequence[str]


class Config(TypedDict, total=False):
    threads: int | None
    memory_limit: int | str | None
    temp_dir: Path | None
    doubles: bool
    sql_windows: bool
    periods: Literal["vtl", "sdmx", "iso"]
    spreadsheet: bool
    cluster: str | None
    cluster_dir: Path | None
    trust_keys: bool
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    date_order: Literal["dmy", "mdy"] | None
    null: Names | None
    skip_rows: int | None
    instance_credentials: bool
    timeout: float | None


class Reading(TypedDict, total=False):
    types: Mapping[str, Mapping[str, str]] | None
    row_key: Mapping[str, str] | None
    sheet: Mapping[str, str] | None
    revisions: Names | None
    table_version: Mapping[str, int] | None


class Settings(Config, Reading, total=False):
    """What every call takes."""

    structures: Any
    identifiers: Mapping[str, Names] | None
    measures: Mapping[str, Names] | None
    viral: Mapping[str, Names] | None
    scalars: Mapping[str, Any] | None
    progress: bool | Callable[[str], object] | None


class Selection(TypedDict, total=False):
    all: bool
    only: Names | None


class Output(TypedDict, total=False):
    out: Path | None
    format: Literal["parquet", "csv", "sdmx-csv", "sdmx-ml", "sdmx-json", "xlsx"]
    dataflow: Mapping[str, str] | None
    partition_by: Names | None
    replace_all: bool
    replace: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None
    merge: bool
    gate: bool
    record: bool
    if_changed: bool
    sorted: bool


class Judging(TypedDict, total=False):
    report: Path | None
    report_by: str | None
    summary: Path | None
    junit: Path | None
    fail_level: int | str | Sequence[int | str] | None
    accept: Path | None
    baseline: Path | None
    allow_empty: bool


class Validation(Judging, total=False):
    only: Names | None
    out: Path | None
    format: Literal["parquet", "csv"]


class RunSettings(Settings, Selection, Output, Judging):
    pass


class ValidateSettings(Settings, Validation):
    pass


class SelectSettings(Settings, Selection):
    pass


class Comparison(TypedDict, total=False):
    identifiers: Names | None
    types: Mapping[str, str] | None
    sheet: Mapping[Literal["OLD", "NEW"], str] | None
    table_version: Mapping[Literal["OLD", "NEW"], int] | None
    tolerance: float | Decimal | None
    limit: int | None


class DiffSettings(Config, Comparison, total=False):
    structures: Any
    progress: bool | Callable[[str], object] | None


Keywords = Mapping[str, Any]

_PATHS = {"temp_dir", "cluster_dir", "out", "report", "summary", "junit", "accept", "baseline"}
_BY_NAME = {"identifiers", "measures", "viral", "types", "scalars", "row_key", "sheet", "table_version", "dataflow"}
_ADDED_UP = {"structures", "revisions"}


def listed(value: Any) -> list[Any]:
    """One item or several, as a list."""
    is_one = isinstance(value, str | Mapping) or not isinstance(value, Iterable)
    return [value] if is_one else list(value)


def checked(keywords: Keywords, allowed: Any) -> dict[str, Any]:
    """Those that are given. `allowed` is the typed dictionary that has the keys."""
    for key, value in keywords.items():
        if key not in allowed.__optional_keys__:
            import difflib

            nearest = difflib.get_close_matches(key, [*allowed.__optional_keys__, "data"], 1)
            hint = f"; did you mean `{nearest[0]}`?" if nearest else ""
            raise TypeError(f"this call has no setting `{key}`{hint}")
        is_one_list = key == "identifiers" and allowed is DiffSettings
        if key in _BY_NAME and not is_one_list and value is not None and not isinstance(value, Mapping):
            raise TypeError(f'`{key}` takes a mapping from names, such as {{"A": ...}}, not a {type(value).__name__}')
    return {key: value for key, value in keywords.items() if value is not None}


def overlaid(earlier: Keywords, winner: Keywords) -> dict[str, Any]:
    """What `winner` says of a name replaces only what was said of that name."""
    merged = {**earlier, **winner}
    for key in earlier.keys() & winner.keys():
        if key in _BY_NAME:
            merged[key] = {**earlier[key], **winner[key]}
        elif key in _ADDED_UP:
            merged[key] = listed(earlier[key]) + listed(winner[key])
    return merged


def without(keywords: Keywords, names: Container[str]) -> dict[str, Any]:
    """The keywords, without what they say of these names."""
    return {
        key: {name: own for name, own in value.items() if name not in names} if key in _BY_NAME else value
        for key, value in keywords.items()
    }


def group(keywords: Keywords, kind: Any) -> dict[str, Any]:
    """The keywords that one of the typed dictionaries has."""
    own = {key: value for key, value in keywords.items() if key in kind.__optional_keys__}
    for key in own.keys() & _PATHS:
        own[key] = location(own[key])
    if "replace" in own:
        # An empty list is refused as an empty mapping is. Without the setting, any partition may be replaced.
        own["replace"] = [_partitions(chosen) for chosen in listed(own["replace"]) or [{}]]
    if isinstance(levels := own.get("fail_level"), list | tuple | set):
        # The last comma makes a list of a single number, which would otherwise mean that level and above.
        own["fail_level"] = "".join(f"{level}," for level in levels)
    return own


def _partitions(chosen: object) -> dict[str, list[str]]:
    if not isinstance(chosen, Mapping):
        raise TypeError('`replace` takes a mapping from identifiers to values, such as {"TIME_PERIOD": "2025M1"}')
    return {name: [key_text(name, own) for own in listed(values)] for name, values in chosen.items()}


def _plain(value: object) -> object:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if (numpy := sys.modules.get("numpy")) and isinstance(value, numpy.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, Mapping):
        return dict(value)
    return list(value) if isinstance(value, Iterable) else str(value)


to_json = json.JSONEncoder(default=_plain).encode
