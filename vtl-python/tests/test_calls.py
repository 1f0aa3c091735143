"""The module's calls, their settings and their messages."""

import datetime
import json
import pickle
import re
import subprocess
import sys
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support import read, rows

import vtl
from vtl import _settings, _vtl

A = {"A": pa.table({"K": ["a", "b"], "V": [1, -2]})}
KEY = {"A": "K"}


def test_a_run_gives_the_results_that_are_chosen() -> None:
    script = "total <- sum(twice)#V; twice := A * 2; R <- twice + 1;"
    results = vtl.run(script, A, identifiers=KEY)
    assert (list(results), results["total"], rows(results["R"])) == (["total", "R"], -2, [("a", 3), ("b", -3)])
    assert list(vtl.run(script, A, identifiers=KEY, all=True)) == ["total", "twice", "R"]
    assert list(vtl.run(script, A, identifiers=KEY, only="twice")) == ["twice"]
    assert vtl.query("sum(R)#V + total", results) == -2
    with pytest.raises(KeyError, match="total, R"):
        results["twice"]


def test_files_frames_and_results_mix(folder: Path) -> None:
    imports = pd.read_csv("examples/trade/IMPORTS.csv", dtype=str)
    structure = json.loads(Path("examples/trade/IMPORTS.json").read_text())
    script = Path("examples/trade/balance.vtl")
    first = vtl.run(script, ["examples/trade", {"IMPORTS": imports}], structures=structure)
    assert [own["OBS_VALUE"] for own in first["ANNUAL"].to_dicts()] == [Decimal("1372.6"), Decimal("-706.9")]
    assert vtl.query("ANNUAL", first).components == first["ANNUAL"].components


def test_out_writes_the_results(folder: Path) -> None:
    vtl.run("R <- A;", A, identifiers=KEY, out=Path("out"), format="csv", sorted=True)
    assert Path("out/R.csv").read_text() == "K,V\na,1\nb,-2\n"
    with pytest.raises(vtl.UsageError, match="`sorted` needs `out`"):
        vtl.run("R <- A;", A, identifiers=KEY, sorted=True)


NOON = datetime.datetime(2024, 2, 29, 12, 0, 0, 500_000)


@pytest.mark.parametrize(
    "value", [True, -7, 0.1, 1e-300, Decimal("0.12345678901234567890123"), "012", " é\n", NOON, NOON.date(), None]
)
def test_a_scalar_comes_back_as_it_went(value: Any) -> None:
    back = vtl.query("x", scalars={"x": value})
    assert (back, type(back)) == (value, type(value))


def test_scalars_of_other_libraries_are_values_too() -> None:
    given = [np.int8(3), np.float32(0.1), np.True_, np.nan, pd.NA, pd.Timestamp(NOON), np.datetime64("2024-02-29")]
    assert [vtl.query("x", scalars={"x": own}) for own in given] == [3, 0.1, True, None, None, NOON, NOON.date()]
    assert vtl.query("getyear(x)", scalars={"x": pd.Period("2024Q3")}) == 2024
    with pytest.raises(vtl.UsageError, match="the scalar x is inf"):
        vtl.query("x", scalars={"x": float("inf")})
    with pytest.raises(TypeError, match="the scalar x is a list"):
        vtl.query("x", scalars={"x": [1]})


def test_an_error_has_each_place_and_quotes_it() -> None:
    with pytest.raises(vtl.ScriptError) as raised:
        vtl.run("R <- A#W;\n\nS <- Z;", A, identifiers=KEY)
    for error in (raised.value, pickle.loads(pickle.dumps(raised.value))):
        assert [(own.line, own.column) for own in error.diagnostics] == [(1, 8), (3, 6)]
        assert error.diagnostics[1].code == "E401" and "S <- Z;" in str(error)


@pytest.mark.parametrize(
    ("script", "settings", "kind", "words"),
    [
        ("R <- ;", {}, vtl.ScriptError, "E301"),
        ("R <- A / 0;", {}, vtl.RunError, "zero"),
        (Path("absent.vtl"), {}, vtl.ResourceError, "absent.vtl"),
        ("rules.vtl", {}, vtl.UsageError, r"pathlib.Path\('rules.vtl'\)"),
        ("R <- A;", {"memory_limit": "lots"}, vtl.UsageError, "`memory_limit` cannot have this value"),
        ("R <- A;", {"types": {"A": {"V": "Nmber"}}}, vtl.UsageError, "`types` cannot .* did you mean Number"),
        ("R <- A;", {"types": {"A": {"V": "String"}}}, vtl.InputError, r'`types=\{"A": \{"V": "Integer"\}\}`'),
        ("R <- A;", {"measures": {"B": "V"}}, vtl.UsageError, "`measures` names B"),
        ("R <- A;", {"row_key": {"A": "K"}}, vtl.UsageError, "`row_key` names K"),
        ("R <- A;", {"memory": 1}, TypeError, "did you mean `memory_limit`"),
        ("R <- A;", {"viral": ["V"]}, TypeError, "`viral` takes a mapping"),
        ('R <- "\ud800";', {}, vtl.UsageError, "unusable"),
        (f"R <- {'(' * 100_000}1;", {}, vtl.ScriptError, "E302"),
        (42, {}, TypeError, "not a int"),
    ],
    ids=lambda value: str(value)[:20].encode("ascii", "replace").decode(),
)
def test_a_fault_is_named_in_the_words_of_python(script: Any, settings: Any, kind: Any, words: str) -> None:
    with pytest.raises(kind, match=words) as raised:
        vtl.run(script, A, identifiers=KEY, **settings)
    assert "--" not in str(raised.value)


def test_data_must_have_names() -> None:
    with pytest.raises(TypeError, match="a mapping such as"):
        vtl.query("A", A["A"])
    with pytest.raises(TypeError, match="the input A is a list"):
        vtl.query("A", {"A": [1]})


def test_a_warning_points_at_the_call() -> None:
    with pytest.warns(vtl.VtlWarning) as caught:
        vtl.query("sum(A over (order by K))", A, identifiers=KEY)
    (warning,) = caught
    assert isinstance(warning.message, vtl.VtlWarning)
    assert (warning.filename, warning.message.diagnostic.code) == (__file__, "W402")


def test_the_keywords_are_all_the_settings_of_the_library() -> None:
    def refusal(request: dict[str, Any], ask: Any) -> set[str]:
        lists = "scripts folders results identifiers measures viral scalars structure_texts own_structures"
        empty = {"config": {}, "inputs": {}, "is_open": False} | {key: [] for key in lists.split()}
        with pytest.raises(_vtl.Failure) as raised:
            ask(_vtl.Job(json.dumps(empty | request), [], print))
        known = json.loads(raised.value.args[0])[0]["message"].partition("expected")[2]
        return {key.replace("-", "_") for key in re.findall(r"`([\w-]+)`", known)}

    unknown = '{"?": 1}'
    assert refusal({"config": {"?": 1}}, None) == _settings.Config.__optional_keys__
    assert refusal({}, lambda job: job.write("{}", unknown)) == _settings.Output.__optional_keys__
    assert refusal({}, lambda job: job.validate(unknown)) == _settings.Validation.__optional_keys__
    renamed = {"data", "structure", "id", "measure", "viral", "type", "set"}
    assert refusal({"inputs": {"?": 1}}, None) - renamed == _settings.Reading.__optional_keys__ - {"types"}


def test_check_format_lineage_and_explain_read_no_rows() -> None:
    script = "R<-A[calc W:=V/0];n:=1;"
    checked = vtl.check(script, A, identifiers=KEY)
    assert [(own.name, own.role) for own in checked["R"].components or ()][2] == ("W", "Measure")
    assert checked["n"].is_scalar and not checked["n"].is_persistent
    assert not vtl.check("R <- Z;", syntax_only=True)
    assert vtl.format(script) == "R <- A[calc W := V / 0];\nn := 1;\n"
    lineage = vtl.lineage(script, A, identifiers=KEY)
    assert lineage.components["R", "W"] == [("A", "V")] and lineage.to_dot().startswith("digraph")
    assert vtl.explain(script, A, identifiers=KEY).startswith("stage 1: R")


def test_describe_ruleset_and_scheme_give_what_other_calls_take(folder: Path) -> None:
    Path("S.csv").write_text("K,V\na,1.5\n")
    assert rows(vtl.query("S", ".", structures=vtl.describe("S.csv"))) == [("a", Decimal("1.5"))]
    assert vtl.run(vtl.scheme("x <- 6 * 7;", "TEST:ANSWER(1.0)"))["x"] == 42
    ruleset = vtl.ruleset("CL_LINE", "items", structures="examples/round/structure.xml")
    assert "define hierarchical ruleset items" in ruleset and not vtl.check(ruleset)


HOSTILE = "<img src=x>\x1b[2J"


def test_users_text_stays_text_wherever_it_is_shown() -> None:
    table = pa.table({"K": [HOSTILE, HOSTILE + "2", HOSTILE + "2"], HOSTILE: [1, 2, 3]})
    session = vtl.Session({"A": table[:1], HOSTILE: "https://user:secret@localhost/a?secret"}, identifiers=KEY)
    script = """'<img>' <- check(A < 0 errorcode "<img src=x>"); s <- "<img>";"""
    shown = [
        read(table[:1]),
        vtl.run(script, {"A": table[:1]}, identifiers=KEY),
        vtl.validate(script, {"A": table}, identifiers=KEY),
        vtl.check(script, {"A": table}, identifiers=KEY),
        vtl.lineage(script, {"A": table}, identifiers=KEY),
        session,
    ]
    for own in shown:
        assert "&lt;img" in own._repr_html_() and "<img" not in own._repr_html_()
        assert "\x1b" not in repr(own) and "secret" not in repr(own)


def test_a_name_that_arrow_cannot_pass_on_is_an_error() -> None:
    result = vtl.query("A[rename V to 'a\0b']", A, identifiers=KEY)
    with pytest.raises(Exception, match="Null byte"):
        result.to_arrow()


def test_the_module_is_the_command_too(folder: Path) -> None:
    def command(*words: str) -> tuple[int, str]:
        ended = subprocess.run([sys.executable, "-m", "vtl", *words], capture_output=True, text=True, check=False)
        return ended.returncode, ended.stdout + ended.stderr

    assert command("query", "6 * 7") == (0, "42\n")
    assert command("--version") == (0, f"vtl {vtl.__version__}\n")
    code, said = command("query", "A")
    assert code == 4 and "--data" in said
