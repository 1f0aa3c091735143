"""Validation."""

import json
import zipfile
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest
from support import rows

import vtl

RULES = """
define datapoint ruleset signs (variable V) is
    positive: V > 0 errorcode "below zero" errorlevel 2;
    small: V < 100 errorlevel 1
end datapoint ruleset;
points := check_datapoint(A, signs);
totals := check(sum(A group by AREA) < 10.5 errorlevel "high" imbalance sum(A group by AREA) - 10.5);
"""


def frame(*points: tuple[str | None, int, int]) -> dict[str, pd.DataFrame]:
    return {"A": pd.DataFrame(points, columns=["AREA", "YEAR", "V"]).set_index(["AREA", "YEAR"])}


DATA = frame(("NL", 2024, -1), ("NL", 2025, 3), ("PT", 2024, 200))


def test_a_report_has_the_counts_and_every_failure() -> None:
    report = vtl.validate(RULES, DATA, report_by="AREA")
    assert (report.verdict, bool(report), report.faults) == ("failed", False, [])
    assert [(own.result, own.rule, own.checked, own.failed, own.errorlevel) for own in report.checks] == [
        ("points", "positive", 3, 1, 2),
        ("points", "small", 3, 1, 1),
        ("totals", None, 2, 1, "high"),
    ]
    assert [own[1:] for own in rows(report.failures())] == [
        ("points", "positive", "NL", 2024, "below zero", "2", None),
        ("points", "small", "PT", 2024, None, "1", None),
        ("totals", None, "PT", None, None, "high", Decimal("189.5")),
    ]
    assert report.failures("points").to_pandas()["errorlevel"].tolist() == [2, 1]
    assert report.reporters == {"NL": "failed", "PT": "failed"}
    with pytest.raises(vtl.UsageError, match="did you mean .?totals"):
        report.failures("total")


def test_failures_have_no_cap_and_leave_out_what_is_accepted(tmp_path: Path) -> None:
    (tmp_path / "accepted.csv").write_text("result,rule,reason,YEAR\nsigns,,known,7\n")
    data = frame(*(("NL", year, -1) for year in range(1000)))
    report = vtl.validate("signs := check(A > 0);", data, accept=tmp_path / "accepted.csv")
    assert sorted(report.failures().to_pandas()["YEAR"]) == [year for year in range(1000) if year != 7]


def test_a_pass_is_true_and_has_no_failures() -> None:
    report = vtl.validate(RULES, frame(("NL", 2024, 1)))
    assert report and len(report.failures().to_pandas()) == 0
    assert vtl.validate(RULES, DATA, only="points", fail_level=3)
    assert not vtl.validate(RULES, DATA, only="points", fail_level=[1])


def test_bad_rows_are_faults_and_the_rules_run_on_the_rest() -> None:
    report = vtl.validate(RULES, frame(("NL", 2024, 1), (None, 2024, 1), ("NL", 2024, 2), ("PT", 2024, -1)))
    assert (report.verdict, report.fault_count, report.errors[0].code) == ("error", 2, "E529")
    assert [(own.input, own.line) for own in report.faults] == [("A", 2), ("A", 3)]
    assert (report.checks[0].checked, report.checks[0].failed) == (1, 1)


def test_a_fault_of_the_script_is_raised_after_the_files_are_written(tmp_path: Path) -> None:
    with pytest.raises(vtl.ScriptError):
        vtl.validate("c := check(B > 0);", DATA, summary=tmp_path / "summary.json")
    assert json.loads((tmp_path / "summary.json").read_text())["verdict"] == "error"


def test_a_report_is_written_as_its_name_says(tmp_path: Path) -> None:
    report = vtl.validate(RULES, DATA, report_by="AREA")
    for name in ("r.html", "r.xlsx", "r.json", "r.xml"):
        report.write(tmp_path / name)
    assert "below zero" in (tmp_path / "r-NL.html").read_text() and "below zero" in report.to_html()
    assert zipfile.is_zipfile(tmp_path / "r.xlsx") and "<testsuite" in (tmp_path / "r.xml").read_text()
    assert json.loads((tmp_path / "r.json").read_text()) == report.summary
