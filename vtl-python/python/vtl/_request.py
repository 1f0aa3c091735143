"""One call of the engine: its scripts, inputs and settings."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from . import _pysdmx, _vtl
from ._errors import diagnostic, diagnostics_of, error_of, translated, warn
from ._inputs import Inputs, Path, location
from ._outline import Outline, Source
from ._progress import Progress
from ._settings import Config, Reading, group, listed, to_json
from ._threads import in_use
from ._values import name_of, refuse_local_midnight, typed

T = TypeVar("T")

Script = Path | Sequence[Path]
"""A `str` is the text of a script, and a path a file. A list of them runs as one program."""


def sources_of(script: Script) -> list[Source]:
    scripts = list(script) if isinstance(script, list | tuple) else [script]
    sources: list[Source] = []
    for number, own in enumerate(scripts, 1):
        if isinstance(own, os.PathLike):
            sources.append({"file": location(own)})
        elif not isinstance(own, str):
            raise TypeError(f"a script is a `str` with its text or a `pathlib.Path`, not a {type(own).__name__}")
        elif re.fullmatch(r"(?!//)[^;\n]{1,4096}\.(vtl|xml|json)", own):
            message = f"a `str` is the text of a script, but {own} looks like the name of a file"
            raise error_of(diagnostic("E201", message, f"write pathlib.Path({own!r})"))
        else:
            sources.append({"text": ["<script>" if len(scripts) == 1 else f"<script {number}>", own]})
    return sources


def typed_scalar(name: str, value: object) -> tuple[str, str]:
    refuse_local_midnight(f"the scalar {name}", value)
    try:
        found = typed(value)
    except ValueError as cause:
        raise error_of(diagnostic("E201", f"the scalar {name} cannot be read: {cause}")) from None
    if found is None:
        raise TypeError(f"the scalar {name} is a {type(value).__name__}, and VTL has no such values")
    return found


@dataclass
class Request:
    sources: list[Source]
    inputs: Inputs
    keywords: dict[str, Any]
    outline: Outline | None = None
    """Only the request of a session has it. Its settings may name inputs that have not been given yet."""
    results: Sequence[str] = ()
    """The inputs that earlier scripts of the session have assigned."""

    @property
    def has_periods(self) -> bool:
        return any(own.has_periods for own in self.inputs.frames.values())

    def options(self, kind: Any) -> str:
        """The keywords that one of the typed dictionaries has, for the native module."""
        return to_json(group(self.keywords, kind))

    def send(self, ask: Callable[[_vtl.Job], T]) -> T:
        """Asks the engine, and gives its warnings also if it fails."""
        request = self._json()
        progress = Progress(self.keywords.get("progress"))
        with translated(), in_use():
            job = _vtl.Job(request, self.inputs.sources, progress.show)
            try:
                return ask(job)
            finally:
                progress.clear()
                for warning in diagnostics_of(job.take_warnings()):
                    warn(warning)

    def _json(self) -> str:
        keywords, named = self.keywords, self.inputs.named
        paths, texts = _structures(keywords.get("structures", []))
        scalars = {name: typed_scalar(name, value) for name, value in keywords.get("scalars", {}).items()}
        earlier = {name: own for name, own in named.items() if isinstance(own, tuple)}
        request = {
            "scripts": self.sources,
            "config": group(keywords, Config),
            "inputs": group(keywords, Reading) | {"structures": paths},
            "results": self.results,
            "folders": self.inputs.folders,
            "scalars": list((earlier | scalars).items()),
            "structure_texts": texts,
            "own_structures": [(name, own.structure) for name, own in self.inputs.frames.items() if own.structure],
            "is_open": self.outline is not None,
        }
        for key in ("identifiers", "measures", "viral"):
            request[key] = [
                (name, [name_of(own) for own in listed(names)]) for name, names in keywords.get(key, {}).items()
            ]
        return to_json(request)


def _structures(given: object) -> tuple[list[str], list[tuple[str, str]]]:
    """The paths, and the names and the texts of those that are at hand."""
    paths, texts = [], []
    for number, own in enumerate([given] if _pysdmx.is_ours(given) else listed(given), 1):
        if isinstance(own, str | os.PathLike):
            paths.append(location(own))
            continue
        content = _pysdmx.structure_of(own.id, own) if _pysdmx.is_ours(own) and hasattr(own, "id") else own
        if not isinstance(content, Mapping):
            kinds = "paths, dictionaries, and artefacts of pysdmx that have their components"
            raise TypeError(f"`structures` takes {kinds}, and not this {type(own).__name__}")
        texts.append((f"<structure {number}>", to_json(content)))
    return paths, texts
