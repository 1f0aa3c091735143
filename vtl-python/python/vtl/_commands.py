"""The calls that the module and a `Session` have in common."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

from . import _vtl
from ._errors import InputError, diagnostic, error_of, translated
from ._inputs import Data, Path, inputs_of, location
from ._lineage import Lineage
from ._outline import Source
from ._report import Report
from ._request import Request, Script, sources_of
from ._results import Dataset, Held, Results
from ._settings import (
    Keywords,
    Output,
    RunSettings,
    Selection,
    SelectSettings,
    Settings,
    ValidateSettings,
    Validation,
    checked,
    group,
    to_json,
)
from ._structures import Component, Structure, Structures

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Commands:
    """Each call here stands alone. A `Session` adds what earlier calls have left."""

    def run(self, script: Script, data: Data | None = None, **settings: Unpack[RunSettings]) -> Results:
        """Computes the results that a script assigns with `<-` or, if there are none, its last one.

        `script` is its text, a `pathlib.Path`, or a list of those. `data` maps the name of each input to a data frame,
        a path or a URL, or is a folder that has the inputs. For an input without a structure, `identifiers` names its
        key, as in `{"A": ["REGION", "YEAR"]}`. `structures` takes SDMX and JSON structure files, and `scalars` values.

        `all=True` adds the results with `:=`, and `only` picks some by name. With `out`, the results are written to
        that folder and not kept in memory.
        """
        request = self._request(sources_of(script), data, checked(settings, RunSettings))
        return self._run(request)

    def query(self, text: str, data: Data | None = None, **settings: Unpack[Settings]) -> Dataset | Any:
        """The value of an expression, or of the last of some statements: a `Dataset`, or a Python value."""
        request = self._request([query_source(text)], data, checked(settings, Settings))
        (result,) = computed(request, request.send(_vtl.Job.query)).values()
        return result

    def validate(
        self, script: Script | None = None, data: Data | None = None, **settings: Unpack[ValidateSettings]
    ) -> Report:
        """Evaluates every check of a script, and checks its inputs against their structures.

        Without a script, it checks all inputs against their structures. Bad data raises nothing: its rows are set
        aside, and the report has them as faults. The other arguments are those of `run`.
        """
        sources = [] if script is None else sources_of(script)
        request = self._request(sources, data, checked(settings, ValidateSettings))
        native = request.send(lambda job: job.validate(request.options(Validation)))
        with translated():
            native.write_files()
        return sound(Report(native, request.has_periods))

    def check(
        self, script: Script, data: Data | None = None, *, syntax_only: bool = False, **settings: Unpack[Settings]
    ) -> Structures:
        """Raises a script's errors without running it, or else gives the structure of each result.

        With `syntax_only` it needs no inputs, and gives no structures.
        """
        request = self._request(sources_of(script), data, checked(settings, Settings))
        if syntax_only:
            request.send(_vtl.Job.check_syntax)
            return Structures([])
        found = []
        for name, is_persistent, is_scalar, columns in json.loads(request.send(_vtl.Job.check)):
            components = None if columns is None else tuple(Component(*own) for own in columns)
            found.append(Structure(name, is_persistent, is_scalar, components))
        return Structures(found)

    def lineage(self, script: Script, data: Data | None = None, **settings: Unpack[SelectSettings]) -> Lineage:
        """Traces each component of each result to the components of the inputs that it is computed from."""
        request = self._request(sources_of(script), data, {"all": True} | checked(settings, SelectSettings))
        return Lineage(*request.send(lambda job: job.lineage(request.options(Selection))))

    def explain(
        self, script: Script, data: Data | None = None, *, analyze: bool = False, **settings: Unpack[SelectSettings]
    ) -> str:
        """The stages and plans of a run. `analyze` runs them, and adds their rows, time and memory."""
        request = self._request(sources_of(script), data, checked(settings, SelectSettings))
        return request.send(lambda job: job.explain(request.options(Selection), to_json({"analyze": analyze})))

    def describe(self, path: Path, **settings: Unpack[Settings]) -> dict[str, Any]:
        """A file's structure, in the form that `structures` takes. For a bare table it is a draft, to be checked."""
        request = self._request([], None, checked(settings, Settings))
        return dict(json.loads(request.send(lambda job: job.describe(location(path)))))

    def ruleset(self, id: str, name: str | None = None, **settings: Unpack[Settings]) -> str:
        """The tree of a codelist or a hierarchy in `structures`, as a `define hierarchical ruleset`."""
        return self._request([], None, checked(settings, Settings)).send(lambda job: job.ruleset(id, name))

    def _request(self, sources: list[Source], data: Data | None, keywords: Keywords) -> Request:
        return Request(sources, inputs_of(data), dict(keywords))

    def _run(self, request: Request) -> Results:
        selection = request.options(Selection)
        if "out" in request.keywords:
            request.send(lambda job: job.write(selection, request.options(Output)))
            return Results({})
        if idle := [key for key, value in group(request.keywords, Output).items() if value]:
            raise error_of(diagnostic("E201", f"`{idle[0]}` needs `out`"))
        return computed(request, request.send(lambda job: job.run(selection)))


def query_source(text: str) -> Source:
    if not isinstance(text, str):
        raise TypeError(f"a query is a `str`, not a {type(text).__name__}")
    return {"query": text}


def computed(request: Request, found: list[tuple[str, _vtl.Table | str]]) -> Results:
    held: dict[str, Held] = {}
    for name, own in found:
        held[name] = tuple(json.loads(own)) if isinstance(own, str) else Dataset(name, own, request.has_periods)
    return Results(held)


def sound(report: Report) -> Report:
    """Raises what has stopped a validation, unless the data is to blame."""
    if report.errors and not isinstance(error := error_of(*report.errors), InputError):
        raise error
    return report


def format(script: Path) -> str:
    """The text of a script in the standard layout. A file is not changed."""
    with translated():
        return _vtl.format(to_json(sources_of([script])[0]))


def scheme(script: Script, id: str, *, vtl_version: str | None = None) -> str:
    """Scripts as a message of SDMX-ML with a transformation scheme, whose `id` is an `AGENCY:ID(VERSION)`."""
    with translated():
        return _vtl.scheme(to_json(sources_of(script)), to_json({"id": id, "vtl_version": vtl_version}))
