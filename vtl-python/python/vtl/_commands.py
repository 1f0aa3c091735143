"""The calls that the module and a `Session` have in common."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from . import _vtl
from ._errors import InputError, diagnostic, diagnostics_of, error_of, translated
from ._exploring import DatasetDiff, Derivation, Diff
from ._inputs import Data, Path, inputs_of, location
from ._lineage import Lineage
from ._outline import Source
from ._production import Status, written_of
from ._report import Report
from ._request import Request, Script, sources_of
from ._results import Dataset, Held, Results
from ._settings import (
    Comparison,
    DiffSettings,
    Judging,
    Keywords,
    Names,
    Output,
    RunSettings,
    Selection,
    SelectSettings,
    Settings,
    ValidateSettings,
    Validation,
    checked,
    group,
    listed,
    to_json,
)
from ._structures import Component, Structure, Structures
from ._values import key_text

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
        that folder and not kept in memory. `merge`, `replace`, `record` and `if_changed` then do what the command's
        flags do, and `gate=True` raises an error with a `report`, and writes nothing, unless all checks pass.
        """
        request = self._request(sources_of(script), data, checked(settings, RunSettings))
        return self._run(request)

    def query(
        self,
        text: str,
        data: Data | None = None,
        *,
        script: Script = (),
        order_by: Names = (),
        limit: int | None = None,
        **settings: Unpack[Settings],
    ) -> Dataset | Any:
        """The value of an expression, or of the last of some statements: a `Dataset`, or a Python value.

        It may use the definitions and results of `script`. `order_by` takes components, each perhaps with `:desc`,
        and `limit` keeps only the first rows. The other arguments are those of `run`.
        """
        request = self._request([*sources_of(script), query_source(text)], data, checked(settings, Settings))
        order = to_json(given(order_by=order_by, limit=limit))
        (result,) = computed(request, request.send(lambda job: job.query(order))).values()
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
        report = published(request, request.send(lambda job: job.validate(request.options(Validation))))
        if report.errors and not isinstance(error := error_of(*report.errors), InputError):
            error.report = report
            raise error
        return report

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

    def why(
        self,
        script: Script,
        result: str,
        at: Mapping[str, Any] | None = None,
        data: Data | None = None,
        *,
        limit: int | None = None,
        **settings: Unpack[Settings],
    ) -> Derivation:
        """How one point of a script's result was derived from the inputs, or why it is missing.

        `at` has the values of the point's identifiers. `limit` is the most points of one data set to list.
        """
        request = self._request(sources_of(script), data, checked(settings, Settings))
        key = {name: key_text(name, value) for name, value in (at or {}).items()}
        options = to_json(given(at=key or None, limit=limit))
        return Derivation(request.send(lambda job: job.why(result, options)))

    def status(self, folder: Path, **settings: Unpack[Settings]) -> Status:
        """Which outputs of runs with `record` are out of date, and why."""
        request = self._request([], None, checked(settings, Settings))
        return Status(*request.send(lambda job: job.status(location(folder))))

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
        keywords, selection = request.keywords, request.options(Selection)
        if "out" not in keywords:
            refuse_any(keywords, Output, "out")
        if not keywords.get("gate"):
            refuse_any(keywords, Judging, "gate=True")
        if "out" not in keywords:
            return computed(request, request.send(lambda job: job.run(selection)))
        output = request.options(Output)
        if not keywords.get("gate"):
            return Results({}, written_of(request.send(lambda job: job.write(selection, output))))
        native, written, refusal = request.send(lambda job: job.gate(selection, output, request.options(Judging)))
        report = published(request, native)
        if refusal:
            error = error_of(*diagnostics_of(refusal))
            error.report = report
            raise error
        return Results({}, written_of(written), report)


def given(**keywords: object) -> dict[str, object]:
    return {key: value for key, value in keywords.items() if value is not None}


def refuse_any(keywords: Keywords, kind: Any, needed: str) -> None:
    """Refuses the settings of a group, which would have no effect."""
    if idle := [key for key, value in group(keywords, kind).items() if value is not False]:
        raise error_of(diagnostic("E201", f"`{idle[0]}` needs `{needed}`"))


def query_source(text: str) -> Source:
    if not isinstance(text, str):
        raise TypeError(f"a query is a `str`, not a {type(text).__name__}")
    return {"query": text}


def computed(request: Request, found: list[tuple[str, _vtl.Table | str]]) -> Results:
    held: dict[str, Held] = {}
    for name, own in found:
        held[name] = tuple(json.loads(own)) if isinstance(own, str) else Dataset(name, own, request.has_periods)
    return Results(held)


def published(request: Request, native: _vtl.Report) -> Report:
    """Writes the files that the settings name, also of a validation that has stopped."""
    with translated():
        native.write_files()
    return Report(native, request.has_periods)


def diff(old: object, new: object, **settings: Unpack[DiffSettings]) -> Diff:
    """Compares two data sets by their keys, or two output folders by the names of their data sets.

    Each side is a frame, a result, a path or a URL. `identifiers` names the key of data that has no structure.
    Numbers that differ by no more than `tolerance` are equal. `limit` is the most points of one data set to keep.
    """
    keywords = checked(settings, DiffSettings)
    own = group(keywords, Comparison)
    identifiers = [str(name) for name in listed(own.pop("identifiers", ()))]
    common = {key: value for key, value in keywords.items() if key not in Comparison.__optional_keys__}
    request = Request([], inputs_of({"OLD": old, "NEW": new}), common)
    (_, before), (_, after) = request.inputs.sources
    text, html, found = request.send(lambda job: job.diff((before, after), identifiers, to_json(own)))
    datasets = []
    for about, table in found:
        fields = json.loads(about)
        datasets.append(DatasetDiff(**fields, points=Dataset(fields["name"], table, request.has_periods)))
    return Diff(text, html, datasets)


def format(script: Path) -> str:
    """The text of a script in the standard layout. A file is not changed."""
    with translated():
        return _vtl.format(to_json(sources_of([script])[0]))


def scheme(script: Script, id: str, *, vtl_version: str | None = None) -> str:
    """Scripts as a message of SDMX-ML with a transformation scheme, whose `id` is an `AGENCY:ID(VERSION)`."""
    with translated():
        return _vtl.scheme(to_json(sources_of(script)), to_json({"id": id, "vtl_version": vtl_version}))
