"""pandas frames mean what their users expect."""

import datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
from pysdmx.io import get_datasets
from support import read, rows, types

import vtl


def column(values: Any) -> tuple[str, list[Any]]:
    """The type and the values that the engine finds in a column."""
    dataset = read(pd.DataFrame({"K": range(len(values)), "V": values}))
    return types(dataset)["V"], [value for _, value in rows(dataset)]


def objects(*values: object) -> Any:
    return pd.Series(values, dtype=object)


def test_a_named_index_is_the_key_unless_another_is_given() -> None:
    frame = pd.DataFrame({"AREA": ["NL", "NL", "PT"], "YEAR": [2024, 2025, 2024], "V": [1, 2, 4]})
    indexed = frame.set_index(["AREA", "YEAR"])
    for same in (indexed, indexed["V"], frame.set_index(["AREA", "YEAR"], drop=False)):
        assert rows(vtl.query("sum(A group by AREA)", {"A": same})) == [("NL", 3), ("PT", 4)]
    assert read(indexed, "V").identifiers == ["V"]
    pd.testing.assert_frame_equal(vtl.query("A", {"A": indexed}).to_pandas(index=True), indexed)


def test_an_index_without_a_name_is_no_component() -> None:
    frame = pd.DataFrame({"K": [3, 1, 2], "V": [1, 2, 3]})
    assert rows(read(frame[frame.V != 2].sort_values("K"))) == [(2, 3), (3, 1)]
    with pytest.raises(vtl.ScriptError, match=r'identifiers=\{"A": \["COMP", "COMP"\]\}'):
        vtl.query("A", {"A": frame})
    with pytest.warns(vtl.VtlWarning, match="without a name"):
        assert list(types(read(frame.set_axis(["x", "y", "z"])))) == ["K", "V"]


@pytest.mark.parametrize(
    ("first", "frequency", "texts"),
    [
        ("1969", "Y", ["1969", "1970"]),
        ("2024Q4", "Q", ["2024Q4", "2025Q1"]),
        ("2024-12", "M", ["2024M12", "2025M1"]),
        ("2020-12-31", "W", ["2020W53", "2021W1"]),
        ("2024-12-31", "D", ["2024D366", "2025D1"]),
    ],
)
def test_periods_are_time_periods_and_come_back(first: str, frequency: str, texts: list[str]) -> None:
    periods = pd.period_range(first, periods=2, freq=frequency)
    for form in (periods, pd.Categorical(periods), objects(*periods)):
        assert column(form) == ("TimePeriod", texts)
    series = pd.Series([1, 2], index=periods)
    for spelling in ("vtl", "sdmx", "iso"):
        shifted = vtl.query("timeshift(A, 1)", {"A": series}, periods=spelling).to_pandas()
        pd.testing.assert_series_equal(shifted["TIME_PERIOD"], pd.Series(periods + 1, name="TIME_PERIOD"))
    assert vtl.query("A", {"A": series}).to_pandas(periods=False)["TIME_PERIOD"].tolist() == texts


def test_periods_of_several_frequencies_are_kept_and_fiscal_ones_refused() -> None:
    mixed = pd.DataFrame({"K": objects(pd.Period("2024"), pd.Period("2024Q1")), "V": [1, 2]})
    assert read(mixed).to_pandas()["K"].tolist() == mixed["K"].tolist()
    fiscal = pd.period_range("2024Q1", periods=2, freq="Q-MAR")
    for form in (fiscal, objects(*fiscal)):
        with pytest.raises(vtl.InputError, match="Q-MAR"):
            read(pd.DataFrame({"K": form, "V": [1, 2]}))


DAY, NOON = datetime.date(2024, 7, 1), datetime.datetime(2024, 7, 1, 12)


@pytest.mark.parametrize(
    ("values", "data_type", "expected"),
    [
        ([1.5, np.nan], "Number", [1.5, None]),
        (np.array([1, 2], ">i4"), "Integer", [1, 2]),
        (pd.array([2**62 + 1, None], "Int64"), "Integer", [2**62 + 1, None]),
        (pd.array([True, None], "boolean"), "Boolean", [True, None]),
        (pd.array([0.5, None], "Float32"), "Number", [0.5, None]),
        (pd.array(["a", None], "string[python]"), "String", ["a", None]),
        (pd.array([1, None], "int64[pyarrow]"), "Integer", [1, None]),
        (pd.arrays.SparseArray([0, 3]), "Integer", [0, 3]),
        (pd.Categorical(["b", None], ["z", "b"]), "String", ["b", None]),
        (pd.Categorical([20, None, 10]), "Integer", [20, None, 10]),
        (pd.Categorical([None, None]), "Number", [None, None]),
        (objects("a", np.nan, pd.NA, None), "String", ["a", None, None, None]),
        (objects(True, np.nan), "Boolean", [True, None]),
        (objects(None, None), "Number", [None, None]),
        (objects(Decimal("0.10"), Decimal("NaN"), np.nan), "Number", [Decimal("0.1"), None, None]),
        (objects(Decimal("1E+5")), "Number", [100_000]),
        (objects(Decimal("0.1"), 10**20, 0.25), "Number", [Decimal("0.1"), 10**20, Decimal("0.25")]),
        (objects(2**53 + 1, 0.5), "Number", [2**53 + 1, Decimal("0.5")]),
        (objects(10**25, 1), "Number", [10**25, 1]),
        (objects(np.int64(1), np.int8(2)), "Integer", [1, 2]),
        (objects(DAY, NOON), "Date", [DAY, NOON]),
        (pd.DatetimeIndex([NOON, pd.NaT]), "Date", [NOON, None]),
        (pd.to_datetime([DAY]).tz_localize("Asia/Tokyo"), "Date", [DAY]),
        (pd.to_datetime([NOON]).tz_localize("Asia/Tokyo"), "Date", [NOON.replace(hour=3)]),
    ],
)
def test_a_column_has_its_values(values: Any, data_type: str, expected: list[Any]) -> None:
    assert column(values) == (data_type, expected)


def test_mixed_objects_are_text_whose_bad_cells_have_their_rows() -> None:
    frame = pd.DataFrame({"K": [1, 2, 3], "V": objects(1.5, "n/a", True)})
    with pytest.warns(vtl.VtlWarning, match="column V of A has values of the types bool, float, str"):
        report = vtl.validate(data={"A": frame}, identifiers={"A": "K"}, types={"A": {"V": "Number"}})
    assert [(fault.line, fault.value) for fault in report.faults] == [(2, "n/a"), (3, "true")]


def test_an_empty_column_may_be_declared_any_type() -> None:
    frame = pd.DataFrame({"K": [1], "NOTE": [np.nan]})
    assert types(read(frame, types={"A": {"NOTE": "String"}}))["NOTE"] == "String"
    assert len(read(pd.DataFrame(columns=["K", "V"])).to_pandas()) == 0


def test_columns_may_have_any_labels_but_not_the_same() -> None:
    frame = pd.DataFrame([["a", 1, 2]], columns=["K, or L", 2024, ("V", "sum")])
    assert list(types(vtl.query("A", {"A": frame}, identifiers={"A": "K, or L"}))) == ["K, or L", "2024", "V_sum"]
    for labels in (["K", "V", "V"], ["K", 1, "1"]):
        with pytest.raises(vtl.InputError, match="two columns"):
            read(frame.set_axis(labels, axis="columns"))


def test_a_result_has_the_types_that_lose_nothing() -> None:
    frame = pd.DataFrame(
        {
            "K": ["a", "b"],
            "whole": [1, 2],
            "some": pd.array([2**62 + 1, None], "Int64"),
            "flag": pd.array([True, None], "boolean"),
            "double": [0.5, np.nan],
            "moment": pd.DatetimeIndex([NOON, pd.NaT]).as_unit("us"),
        }
    )
    pd.testing.assert_frame_equal(read(frame).to_pandas(), frame)
    exact = vtl.query("A + 0.2", {"A": pd.Series([Decimal("1372.4")], pd.Index(["a"], name="K"), name="V")})
    assert exact.to_pandas()["V"].tolist() == [Decimal("1372.6")]
    assert exact.to_pandas(doubles=True)["V"].tolist() == [1372.6]


@pytest.mark.parametrize("dtype", ["int64", "float64", "Int64"])
def test_a_change_to_one_frame_reaches_no_other(dtype: str) -> None:
    frame = pd.DataFrame({"K": [1, 2], "V": pd.Series([10, 20], dtype=dtype)})
    result, session = read(frame), vtl.Session({"A": frame}, identifiers={"A": "K"})
    frame.loc[0, "V"] = 99
    copy = result.to_pandas()
    copy.loc[1, "V"] = 77
    assert rows(result) == rows(session.query("A")) == [(1, 10), (2, 20)]


def test_a_data_set_of_pysdmx_brings_its_structure_and_codes(folder: Path) -> None:
    data, structure = Path("examples/sdmx/exr.xml"), Path("examples/sdmx/exr-structure.xml")
    (dataset,) = get_datasets(data, structure)
    (bare,) = get_datasets(data)

    def query(text: str, data: Any, **settings: Any) -> tuple[Any, ...]:
        with pytest.warns(vtl.VtlWarning, match="W560"):
            result = vtl.query(text, data, doubles=True, **settings)
        return rows(result), result.components

    of_file = query("EXR", {"EXR": data}, structures=structure)
    assert query("EXR", dataset) == query("X", {"X": dataset}) == of_file
    assert query("EXR", {"EXR": dataset.data}, structures=dataset.structure) == of_file
    assert query("'EXAMPLE:EXR(1.0)'", {"EXR": bare}, structures=structure) == of_file


def test_values_that_no_row_has_decide_no_type() -> None:
    years = pd.DataFrame({"K": [2020, 2021, "Total"], "J": 1, "V": [1, 2, 3]})
    for frame in (years.set_index(["K", "J"])[:2], years.astype({"K": "category"})[:2]):
        assert types(read(frame, "K J"))["K"] == "Integer"


def test_doubles_of_numpy_among_objects_stay_doubles() -> None:
    assert column(objects(np.float64(1 / 3), 1.5)) == ("Number", [1 / 3, 1.5])


def test_a_column_that_is_left_out_is_named() -> None:
    endless: list[object] = []
    endless.append(endless)
    for label, values, said in [("", [5], "without a name"), ("L", objects(endless), "L")]:
        with pytest.warns(vtl.VtlWarning, match=said):
            assert rows(read(pd.DataFrame({"K": [1], "V": [2], label: values}))) == [(1, 2)]


def test_a_local_midnight_must_be_given_as_a_day_or_a_moment() -> None:
    days = pd.DataFrame({"V": [1, 2, 3]}, pd.date_range("2020-01-01", periods=3, tz="Europe/Paris", name="T"))
    with pytest.raises(vtl.UsageError, match="local midnight"):
        vtl.query("A[filter T <= d]", {"A": days}, scalars={"d": days.index[1]})
    assert len(vtl.query("A[filter T <= d]", {"A": days}, scalars={"d": days.index[1].date()})) == 2


@pytest.mark.parametrize("value", [np.float32(123456792), np.float32(0.1), np.float16(65504), np.float16(0.1)])
def test_a_short_float_is_the_same_number_as_a_scalar_and_in_a_column(value: Any) -> None:
    assert column(np.array([value]))[1] == [vtl.query("x", scalars={"x": value})]


def test_a_year_that_python_lacks_stays_a_date_or_is_refused() -> None:
    assert vtl.query("getyear(x)", scalars={"x": np.datetime64("0000-01-01")}) == 0
    with pytest.raises(vtl.Error, match="12020"):
        vtl.query("x", scalars={"x": np.datetime64("12020-01-01")})


def test_a_column_does_not_stand_in_for_an_index_that_it_has_rounded() -> None:
    frame = pd.DataFrame({"K": [float(2**53)], "V": [1]}, index=pd.Index([2**53 + 1], name="K"))
    with pytest.raises(vtl.InputError, match="E503"):
        vtl.query("A", {"A": frame})
