"""What scripts name and define, so that a session knows what each replaces."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from . import _vtl
from ._errors import translated
from ._settings import to_json

Source = dict[str, Any]
"""A script as the native module takes it."""


@dataclass
class Definition:
    script: str
    text: str
    start: tuple[int, int]
    origin: object
    """The same for the definitions that have come from one script in one run."""


@dataclass
class Outline:
    """The names in some scripts."""

    results: set[str]
    bare: set[str]
    """The results whose names the engine has made up, for a query's bare expression."""
    names: set[str]
    definitions: dict[str, Definition]

    @classmethod
    def of(cls, sources: Iterable[Source]) -> Outline:
        whole = cls(set(), set(), set(), {})
        for source in sources:
            with translated():
                own = json.loads(_vtl.outline(to_json(source)))
            whole.results.update(own["results"])
            whole.bare.update(name for name in own["results"] if name not in source.get("query", name))
            whole.names.update(own["names"])
            origin = object()
            for entry in own["definitions"]:
                whole.definitions[entry["subject"]] = Definition(entry["script"], entry["text"], entry["start"], origin)
        return whole


def as_sources(definitions: Iterable[Definition]) -> list[Source]:
    """The definitions of each earlier script, each in its place, so that a message gives its true line."""
    sources: list[Source] = []
    for _, group in groupby(definitions, lambda own: own.origin):
        pieces, at_line, at_column = [], 1, 1
        for own in group:
            line, column = own.start
            pieces += ["\n" * (line - at_line), " " * (column - (1 if line > at_line else at_column)), own.text]
            breaks = own.text.count("\n")
            at_line, at_column = line + breaks, (1 if breaks else column) + len(own.text.rpartition("\n")[2])
        sources.append({"text": [re.sub(r"^<(script|query).*>$", "<earlier script>", own.script), "".join(pieces)]})
    return sources
