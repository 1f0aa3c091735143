"""Step-by-step work."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from ._commands import Commands
from ._display import Section, Shown, counted
from ._inputs import Data, Inputs, inputs_of
from ._outline import Definition, Outline, Source, as_sources
from ._request import Request
from ._results import Dataset, Held, Results
from ._settings import Keywords, Settings, checked, overlaid, without
from ._threads import exclusively

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Session(Commands, Shown):
    """Inputs, settings, definitions and results that stay between calls.

    It takes the arguments of `vtl.run` that are about inputs and computing, and has the module's calls as methods. What
    a call is given counts for that call alone. `run` computes every result of its script, also those with `:=`, and
    later scripts can read them. A result or a definition replaces an earlier one of its name, so a step can be run
    again; results that were computed from the earlier one stay as they are.
    """

    def __init__(self, data: Data | None = None, **settings: Unpack[Settings]) -> None:
        self._inputs = Inputs()
        self._keywords: dict[str, Any] = {}
        self._definitions: dict[str, Definition] = {}
        self._held: dict[str, Held] = {}
        self.update(data, **settings)

    def update(self, data: Data | None = None, **settings: Unpack[Settings]) -> None:
        """Adds inputs and settings, or replaces those of the same names. `None` takes a setting away.

        A frame is read now, and a file anew by each call.
        """
        keywords, inputs = checked(settings, Settings), inputs_of(data)
        with exclusively():
            earlier = {key: value for key, value in self._keywords.items() if key in keywords or key not in settings}
            self._keywords = overlaid(_without_scalars(earlier, inputs.named), keywords)
            self._inputs = self._inputs.overlaid(inputs)
            self._held = _except(self._held, {*inputs.named, *keywords.get("scalars", ())})

    @property
    def results(self) -> Results:
        """All the results that it holds."""
        return Results(self._held)

    def __getitem__(self, name: str) -> Dataset | Any:
        """A result that it holds."""
        if name not in self._held and name in self._inputs.named:
            raise KeyError(f"{name} is an input and no result; `query({name!r})` gives its points")
        return self.results[name]

    def __iter__(self) -> Iterator[str]:
        """The names of its inputs and results."""
        return iter(self._inputs.named | self._held)

    def __setitem__(self, name: str, data: object) -> None:
        """Adds an input."""
        self.update({name: data})

    def __delitem__(self, name: str) -> None:
        """Lets go of a result or an input."""
        if name not in self:
            raise KeyError(name)
        with exclusively():
            self._held = _except(self._held, {name})
            self._inputs = Inputs(self._inputs.folders, _except(self._inputs.named, {name}))

    def __contains__(self, name: object) -> bool:
        """Whether it holds a result of this name, or has been given an input by it."""
        return name in self._held or name in self._inputs.named

    def _request(self, sources: list[Source], data: Data | None, keywords: Keywords) -> Request:
        outline, given = Outline.of(sources), inputs_of(data)
        if not sources:
            return Request([], self._inputs.overlaid(given), overlaid(self._keywords, keywords), outline)
        earlier = as_sources(_except(self._definitions, outline.definitions).values())
        held = _except(self._held, {*outline.results, *given.named, *keywords.get("scalars", ())})
        if outline.names:
            # The engine would take a scalar that no script reads for a misspelling of another.
            words = " ".join([*outline.names, *(own.text for own in self._definitions.values())]).casefold()
            read = set(re.findall(r"[\w.]+", words))
            held = {name: own for name, own in held.items() if isinstance(own, Dataset) or _may_read(read, name)}
        inputs = self._inputs.overlaid(inputs_of(Results(held))).overlaid(given)
        # A result hides the input of its name, and so what is said of that.
        kept = without(_without_scalars(self._keywords, given.named), held)
        return Request([*earlier, *sources], inputs, overlaid(kept, keywords), outline, list(held))

    def _run(self, request: Request) -> Results:
        if "out" not in request.keywords:
            request.keywords.setdefault("all", True)
        results = super()._run(request)
        outline = request.outline
        assert outline is not None
        with exclusively():
            # Whatever the script assigns is out of date now, also if this run has not computed it.
            self._held = _except(self._held, outline.results - outline.bare) | _except(results._held, outline.bare)
            self._definitions = _except(self._definitions, outline.definitions) | outline.definitions
        return results

    def _sections(self) -> list[Section]:
        rows = [(_public(folder), "folder", "") for folder in self._inputs.folders]
        rows += [
            (name, "input", _public(own) if isinstance(own, str) else "in memory")
            for name, own in self._inputs.named.items()
        ]
        rows += [(subject, "definition", "") for subject in self._definitions]
        for name, held in self._held.items():
            rows.append((name, "result", counted(len(held), "point") if isinstance(held, Dataset) else held[1]))
        return [Section("vtl.Session", ("name", "kind", "content"), rows)]


def _without_scalars(keywords: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """What `data` gives later replaces a scalar of its name."""
    return keywords | {"scalars": _except(keywords["scalars"], names)} if "scalars" in keywords else keywords


def _may_read(words: set[str], name: str) -> bool:
    return words.issuperset(re.findall(r"[\w.]+", name.casefold()))


def _public(location: str) -> str:
    """A URL without its password and its query, which may hold a token. A notebook is saved with its output."""
    return re.sub(r"(?<=://)[^/]*@", "", location).partition("?")[0] if "://" in location else location


def _except(entries: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    excluded = set(names)
    return {name: own for name, own in entries.items() if name not in excluded}
