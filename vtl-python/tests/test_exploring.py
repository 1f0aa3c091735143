"""`why`, `diff`, and the order of a query."""

import json
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd
import polars as pl
import pytest

import vtl

QUARTERS = pd.period_range("2024Q1", periods=2, freq="Q")
INDEX = pd.MultiIndex.from_product([["<NL>", "PT, X=1"], QUARTERS], names=["AREA", "QUARTER"])
DATA = {"A": pd.Series([1, 20, 300, 4], INDEX, name="V")}
SCRIPT = "large := A[filter V > 1]; TOTAL <- sum(large group by AREA); n <- max(TOTAL)#V;"


def test_why_names_the_points_that_a_figure_comes_from() -> None:
    derivation = vtl.why(SCRIPT, "TOTAL", {"AREA": "<NL>"}, DATA)
    assert derivation.exists and derivation.sources == [
        vtl.Point("A", {"AREA": "<NL>", "QUARTER": "2024Q2"}, {"V": 20})
    ]
    assert "<NL>" in repr(derivation) and "&lt;NL" in derivation._repr_html_() and "<NL" not in derivation._repr_html_()
    assert json.loads(derivation.to_json())["values"] == {"V": 20}
    capped = vtl.Session(DATA).why(SCRIPT, "TOTAL", {"AREA": "PT, X=1"}, limit=1)
    assert (len(capped.sources), capped.more) == (1, 1)
    assert vtl.why(SCRIPT, "n", data=DATA).exists


def test_why_tells_of_a_missing_point_and_of_a_key_that_is_too_short() -> None:
    assert not vtl.why(SCRIPT, "large", {"AREA": "<NL>", "QUARTER": QUARTERS[0]}, DATA).exists
    with pytest.raises(vtl.UsageError, match=r'at=\{"AREA": .*, "QUARTER": '):
        vtl.why(SCRIPT, "large", data=DATA)


def test_a_query_gives_its_largest_values_first() -> None:
    top = vtl.query("large", DATA, script=SCRIPT, order_by="V:desc", limit=2)
    assert top.to_pandas()["V"].tolist() == [300, 20]
    with pytest.raises(vtl.UsageError, match="only definitions"):
        vtl.query("define operator one () returns integer is 1 end operator;", DATA, script=SCRIPT)


OLD = pd.DataFrame({"K": ["<a>", "b", "c", "d"], "V": [1.0, 2.0, 3.0, 4.0]})
NEW = pd.DataFrame({"K": ["<a>", "b", "c", "e"], "V": [1.5, 2.0, 13.0, 5.0]})


@pytest.mark.parametrize(
    "sides",
    [
        lambda: (OLD, pl.from_pandas(NEW), "K"),
        lambda: (OLD.set_index("K"), NEW.set_index("K"), None),
        lambda: (vtl.query("A", {"A": OLD.set_index("K")}), NEW, None),
        lambda: (Path("old.parquet"), NEW.set_index("K"), None),
    ],
)
def test_diff_compares_frames_results_and_files(folder: Path, sides: Any) -> None:
    OLD.to_parquet("old.parquet")
    old, new, key = sides()
    diff = vtl.diff(old, new, identifiers=key)
    assert diff and (diff.added, diff.removed, diff.changed, diff.unchanged) == (1, 1, 2, 1)
    points = diff.points().to_pandas()
    assert points[["change", "K", "V_difference"]][:2].to_numpy().tolist() == [
        ["changed", "c", 10],
        ["changed", "<a>", 0.5],
    ]
    assert sorted(points["change"][2:]) == ["added", "removed"] and "<a>" not in diff._repr_html_()


def test_diff_takes_a_tolerance_and_checks_the_keys() -> None:
    assert vtl.diff(OLD, NEW, identifiers="K", tolerance=Decimal("0.5")).changed == 1
    assert not vtl.diff(DATA["A"], DATA["A"][::-1])
    assert vtl.diff(DATA["A"], DATA["A"] * 2, limit=1).points().to_pandas()["QUARTER"].tolist() == [QUARTERS[0]]
    with pytest.raises(vtl.ScriptError, match=r'`identifiers=\["COMP", "COMP"\]`'):
        vtl.diff(OLD, NEW)
    with pytest.raises(vtl.InputError, match="repeated key"):
        vtl.diff(OLD, pd.concat([NEW, NEW]), identifiers="K")


def test_diff_compares_two_output_folders(folder: Path) -> None:
    for out, factor in (("old", 1), ("new", 2)):
        vtl.run("SAME <- A; SCALED <- A * x;", DATA, scalars={"x": factor}, out=out)
    diff = vtl.diff("old", "new")
    assert [(own.name, own.changed) for own in diff.datasets] == [("SAME", 0), ("SCALED", 4)]
    assert len(diff.points("SCALED")) == 4
    with pytest.raises(LookupError, match="SAME, SCALED"):
        diff.points()


def test_a_key_does_not_take_the_name_of_another_column() -> None:
    old, new = (pd.DataFrame({"change": [5], "V": [value]}) for value in (1, 2))
    points = vtl.diff(old, new, identifiers="change").points().to_dicts()
    assert points == [{"change": "changed", "change_": 5, "V_old": 1, "V_new": 2, "V_difference": 1}]


@pytest.mark.parametrize(
    ("old", "new", "difference"),
    [
        (Decimal("9" * 36 + ".01"), Decimal("0.03"), Decimal("-" + "9" * 35 + "8.98")),
        (Decimal("9" * 38), Decimal(-1), None),
        (1, Decimal("0.25" + "0" * 25 + "1"), -0.75),
        (2**53 + 1, float(2**53), -1.0),
        (0.1, 0.3, 0.2),
    ],
)
def test_numbers_of_any_width_have_a_difference(old: object, new: object, difference: object) -> None:
    sides = [pd.DataFrame({"K": [1], "V": [own]}) for own in (old, new)]
    (point,) = vtl.diff(*sides, identifiers="K").points().to_dicts()
    assert point["V_difference"] == difference
