"""Sessions, and the magic that uses them."""

from pathlib import Path
from typing import Any

import pandas as pd
import pytest
from support import rows, types

import vtl


def series(*values: int) -> Any:
    return pd.Series(values, pd.Index(range(len(values)), name="K"), name="V")


TIMES = "define operator scaled (d dataset) returns dataset is d * {} end operator;"


def test_later_steps_read_earlier_results_and_definitions() -> None:
    session = vtl.Session({"A": series(1, 2)}, scalars={"bonus": 5})
    session.run(TIMES.format(10))
    session.run('B := scaled(A); n := sum(B)#V; p := cast("2024Q1", time_period);')
    assert rows(session.query("B + n + bonus")) == [(0, 45), (1, 55)]
    assert session.query("period_indicator(p)") == "Q"
    assert list(session.results) == ["B", "n", "p"] and session["n"] == 30
    assert session.validate("c := check(scaled(B) < 150);").checks[0].failed == 1


def test_a_step_can_be_run_again_and_a_failed_one_changes_nothing() -> None:
    session = vtl.Session({"A": series(1, 2)})
    for factor in (2, 3):
        session.run(TIMES.format(factor) + "B := scaled(A);")
    with pytest.raises(vtl.RunError):
        session.run(TIMES.format(4) + "B := A / 0;")
    assert rows(session["B"]) == rows(session.query("scaled(A)")) == [(0, 3), (1, 6)]
    session.run("B := A; C := 1;", only="C")
    assert "B" not in session


def test_the_latest_meaning_of_a_name_counts() -> None:
    session = vtl.Session({"A": series(1)}, scalars={"x": 1}, types={"A": {"V": "Number"}})
    session.run('x := 2; A := B[calc V := "text"];', {"B": series(7)})
    assert (session.query("x"), types(session.query("A"))["V"]) == (2, "String")
    assert session.query("x", scalars={"x": 3}) == 3 and "B" not in session
    session.update(scalars={"x": 4})
    session["A"] = series(5)
    assert rows(session.query("A + x")) == [(0, 9)]
    del session["A"]
    with pytest.raises(vtl.ScriptError):
        session.query("A")


def test_a_result_hides_what_has_its_name_and_is_no_slip_for_another(folder: Path) -> None:
    declared = [
        {"name": "R", "components": [{"name": "X", "role": "Identifier", "data_type": "String"}]},
        {"name": "rate", "data_type": "Integer", "value": 2},
    ]
    session = vtl.Session("examples/trade", structures=declared)
    session.run('exports := EXPORTS[sub PRODUCT = "FOOD"]; IMPORT := exports; R := exports; rates := 5;')
    assert [len(session.query(name)) for name in ("exports", "EXPORTS", "IMPORTS", "R")] == [4, 16, 16, 4]
    assert [session.query("rate"), session.query("rate + RATES")] == [2, 7]


def test_a_message_about_a_kept_definition_has_its_first_place() -> None:
    session = vtl.Session({"A": series(1)})
    session.run(f"x := 1;\n{TIMES.format(2)} define operator broken (d dataset)\nis d#W end operator;")
    with pytest.raises(vtl.ScriptError) as raised:
        session.query("broken(A)")
    assert "<earlier script>:3:6" in str(raised.value)


def test_cells_share_a_session_and_see_the_frames_of_the_notebook(shell: Any) -> None:
    shell.user_ns["A"] = series(1, 2)
    assert rows(shell.run_cell("%%vtl\nB := A * 2;").result) == [(0, 2), (1, 4)]
    shell.user_ns["A"] = series(10, 20)
    assert shell.run_cell("%%vtl\nsum(A + B)#V").result == 36
    assert len(shell.user_ns["vtl_session"]["B"]) == 2


def test_a_cell_uses_the_session_that_is_named_or_the_only_one(shell: Any, capsys: pytest.CaptureFixture[str]) -> None:
    shell.user_ns["first"] = vtl.Session(scalars={"x": 1})
    assert shell.run_cell("%%vtl\nx").result == 1
    shell.user_ns["second"] = vtl.Session(scalars={"x": 2})
    assert shell.run_cell("%%vtl second\nx").result == 2
    assert isinstance(shell.run_cell("%%vtl\nx").error_in_exec, vtl.UsageError)
    said = capsys.readouterr().out
    assert "several sessions: first, second" in said and "Traceback" not in said


def test_a_bare_expression_leaves_a_result_of_any_name_alone(shell: Any) -> None:
    shell.run_cell_magic("vtl", "", "result := 100;")
    assert shell.run_cell_magic("vtl", "", "1 + 1") == 2
    assert shell.run_cell_magic("vtl", "", "result + 1") == 101
    assert list(shell.user_ns["vtl_session"]) == ["result"]


def test_a_scalar_among_later_data_replaces_the_setting() -> None:
    session, later = vtl.Session(scalars={"x": 3}), vtl.run("x <- 7;")
    assert (session.query("x", later), session.query("x")) == (7, 3)
    session.update(later)
    assert session.query("x") == 7
    session.update(scalars={"x": 5})
    assert session.query("x") == 5
