"""Arrow tables, Polars frames, DuckDB relations and other streams, in and out."""

import datetime
import pickle
import random
from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import Any

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet
import pytest
from support import in_a_process, read, rows, types

import vtl

SMALL = {"K": ["a", "b", "c"], "V": [1.5, None, -2.0]}
TEXT_LAYOUTS = [pa.string(), pa.large_string(), pa.string_view(), pa.dictionary(pa.int16(), pa.string())]


@pytest.mark.parametrize(
    "make",
    [
        pa.table,
        pa.record_batch,
        lambda columns: pa.table(columns).to_reader(max_chunksize=1),
        lambda columns: pyarrow.dataset.dataset(pa.table(columns)),
        pl.DataFrame,
        pl.LazyFrame,
        lambda columns: pl.DataFrame(columns, schema_overrides={"K": pl.Categorical}),
        lambda columns: pl.DataFrame(columns, schema_overrides={"K": pl.Enum(["c", "z", "b", "a"])}),
        lambda columns: pl.DataFrame({"K": ["0", *columns["K"]], "V": [0.0, *columns["V"]]})[1:],
        lambda columns: duckdb.from_arrow(pa.table(columns)),
    ],
)
def test_each_kind_of_frame_gives_the_same_points(make: Any) -> None:
    result = vtl.query("A * 2", {"A": make(SMALL)}, identifiers={"A": "K"})
    assert rows(result) == [("a", 3.0), ("b", None), ("c", -4.0)]


def test_each_library_reads_a_result_again_and_again() -> None:
    result = read(pa.table(SMALL))
    assert result.to_arrow() == pa.table(result) == pa.table(SMALL)
    assert result.to_polars().to_dict(as_series=False) == SMALL
    assert duckdb.execute("select sum(V) from result").fetchall() == [(-0.5,)]
    assert pickle.loads(pickle.dumps(result)).to_arrow() == pa.table(SMALL)


@pytest.mark.parametrize("values", [[1, 2], [1.5, 2.5], [Decimal("1.10"), Decimal("2.25")]])
def test_numbers_go_in_and_out_without_a_copy(values: list[Any]) -> None:
    table = pa.table({"K": [1, 2], "V": values})
    addresses = [own["V"].chunk(0).buffers()[1].address for own in (table, read(table).to_arrow())]
    assert addresses[0] == addresses[1]


@pytest.mark.parametrize("layout", TEXT_LAYOUTS, ids=str)
@pytest.mark.parametrize("is_sorted", [True, False])
def test_many_parts_in_uneven_batches_join_as_dictionaries_do(layout: Any, is_sorted: bool) -> None:
    seeded = random.Random(1)
    areas = ["", "É", "NL", "a name of some length", *(f"A{number}" for number in range(36))]
    keys = [(area, 1990 + month // 12, month % 12 + 1) for area in sorted(areas) for month in range(240)]

    def side() -> tuple[Any, dict[Any, int]]:
        points = {key: seeded.randrange(1000) for key in keys if seeded.random() < 0.9}
        order = list(points) if is_sorted else seeded.sample(list(points), len(points))
        columns = {
            "AREA": pa.array([key[0] for key in order]).cast(layout),
            "TIME_PERIOD": pa.array([f"{key[1]}M{key[2]}" for key in order]).cast(layout),
            "V": [points[key] for key in order],
            # Wide rows make small parts.
            "NOTE": pa.array(["x" * 12_000] * len(order)).cast(layout),
        }
        table, cuts = pa.table(columns), [0, 1, 1, 700, 701, 5000, len(order)]
        return pa.concat_tables(table[start:end] for start, end in pairwise(cuts)), points

    (a, left), (b, right) = side(), side()
    script = '(A#V - B#V)[filter AREA >= "A2"]'
    result = vtl.query(script, {"A": a, "B": b}, identifiers=dict.fromkeys("AB", ("AREA", "TIME_PERIOD")))
    both = [key for key in left if key in right and key[0] >= "A2"]
    assert rows(result) == sorted((key[0], f"{key[1]}M{key[2]}", left[key] - right[key]) for key in both)


@pytest.mark.parametrize("layout", TEXT_LAYOUTS, ids=str)
@pytest.mark.parametrize(
    ("last", "words"),
    [("2000-01", "row 1.*row 101"), (None, "A, row 101, column TIME_PERIOD: an identifier"), ("soon", "row 101.*soon")],
)
def test_keys_are_checked_as_those_of_a_file(layout: Any, last: str | None, words: str) -> None:
    periods = pa.array([*(f"{2000 + year}M1" for year in range(100)), last]).cast(layout)
    with pytest.raises(vtl.InputError, match=f"(?s){words}"):
        read(pa.table({"TIME_PERIOD": periods, "V": range(101)}), "TIME_PERIOD")


def test_a_table_reads_as_its_parquet_file_does(tmp_path: Path) -> None:
    midnight = datetime.datetime(2024, 6, 30, 22, tzinfo=datetime.timezone.utc)
    table = pa.table(
        {
            "K": pa.array([1, 2], pa.uint8()),
            "single": pa.array([0.1, float("nan")], pa.float32()),
            "exact": pa.array([Decimal("1.10"), None], pa.decimal64(9, 2)),
            "day": [datetime.date(2024, 2, 29), None],
            "local": pa.array([midnight, None], pa.timestamp("ns", "Europe/Amsterdam")),
            "moment": pa.array([midnight, midnight.replace(hour=9)], pa.timestamp("s", "Europe/Amsterdam")),
            "flag": [True, None],
            "nothing": pa.nulls(2),
        }
    )
    pyarrow.parquet.write_table(table, tmp_path / "A.parquet")
    assert rows(read(table)) == rows(read(tmp_path / "A.parquet"))
    assert rows(read(table))[0] == (
        1,
        0.1,
        Decimal("1.1"),
        datetime.date(2024, 2, 29),
        datetime.date(2024, 7, 1),
        midnight.replace(tzinfo=None),
        True,
        None,
    )


def test_text_can_be_declared_a_number_or_a_boolean() -> None:
    table = pa.table({"K": ["1", "2", "3"], "V": ["0.10", "", "1e2"], "B": ["true", "NaN", "-"]})
    declared = {"A": {"K": "Integer", "V": "Number", "B": "Boolean"}}
    assert rows(read(table, types=declared, null="-")) == [(1, Decimal("0.1"), True), (2, None, None), (3, 100, None)]
    with pytest.raises(vtl.InputError, match="row 3, column V"):
        read(table, types={"A": {"V": "decimal(3,1)"}})
    with pytest.raises(vtl.InputError, match="would lose digits"):
        read(pa.table({"K": [1, 2], "V": ["1e300", "0.12345678901234567891"]}), types={"A": {"V": "Number"}})


@pytest.mark.parametrize("make", [pa.table, pl.DataFrame])
def test_empty_frames_and_columns_keep_their_structure(make: Any) -> None:
    assert types(read(make(SMALL)[:0])) == {"K": "String", "V": "Number"}
    assert rows(read(make({"K": [1], "V": [None]}))) == [(1, None)]
    assert types(read(make({"K": [], "V": []}))) == {"K": "String", "V": "Number"}
    assert read(make(SMALL)[:0]).to_arrow() == pa.table(SMALL)[:0]


def test_the_widest_integers_of_polars_are_numbers() -> None:
    frame = pl.DataFrame({"K": [1], "V": [10**30]}, schema_overrides={"V": pl.Int128})
    assert rows(read(frame)) == [(1, 10**30)]


def test_a_column_that_vtl_lacks_is_left_out_with_a_warning() -> None:
    with pytest.warns(vtl.VtlWarning, match="ignored: L"):
        assert rows(read(pl.DataFrame({"K": [1], "L": [[1, 2]], "V": [2]}))) == [(1, 2)]


def test_two_relations_of_one_connection_can_be_used_twice() -> None:
    connection = duckdb.connect()
    data = {
        name: connection.sql(f"select range as K, range * {n} as V from range(5000)") for n, name in enumerate("AB")
    }
    for _ in range(2):
        assert vtl.query("sum(A + B)#V", data, identifiers={"A": "K", "B": "K"}) == sum(range(5000))


def test_a_stream_is_read_once_and_never_passes_for_empty() -> None:
    reader = pa.table(SMALL).to_reader()
    both = vtl.query("A + B", {"A": reader, "B": reader}, identifiers={"A": "K", "B": "K"})
    assert rows(both)[0] == ("a", 3.0)
    with pytest.raises(vtl.UsageError, match="an earlier call has read"):
        read(reader)
    reader = pa.table(SMALL).to_reader()
    reader.read_all()
    with pytest.warns(vtl.VtlWarning, match="gives no rows"):
        read(reader)
    session = vtl.Session({"A": pa.table(SMALL).to_reader()}, identifiers={"A": "K"})
    assert len(session.query("A")) == len(session.query("A")) == 3


def test_a_stream_that_fails_gives_its_cause() -> None:
    def batches() -> Iterator[Any]:
        yield pa.record_batch(SMALL)
        raise OSError("the line is down")

    with pytest.raises(vtl.InputError, match="cannot read A: .*the line is down"):
        read(pa.RecordBatchReader.from_batches(pa.table(SMALL).schema, batches()))
    with pytest.raises(vtl.InputError, match="cannot read A"):
        read(pa.chunked_array([[1, 2]]))


@pytest.mark.parametrize("length", [2, 200])
def test_arrays_that_break_the_rules_of_arrow_are_errors(length: int) -> None:
    broken = [
        pa.array([b"\xff"] * length).view(pa.string()),
        pa.DictionaryArray.from_arrays(pa.array([7] * length), pa.array(["a"]), safe=False),
        pa.DictionaryArray.from_arrays(pa.array([-7] * length), pa.array([1.5]), safe=False),
        pa.array([Decimal(10**20)] * length, pa.decimal128(30, 0)).view(pa.decimal128(5, 0)),
        pa.array([2**62] * length, pa.timestamp("s")),
        pa.array([float("inf")] * length),
    ]
    for column in broken:
        for key in ("K", "K V"):
            with pytest.raises(vtl.InputError, match="column V"):
                read(pa.table({"K": range(length), "V": column}), key)


def test_no_other_package_is_needed() -> None:
    in_a_process(
        f"""
        import sys
        sys.modules.update(dict.fromkeys(["pandas", "polars", "pyarrow", "numpy", "typing_extensions", "IPython"]))
        import vtl
        result = vtl.query("EXPORTS", {str(Path(__file__).parents[2] / "examples/trade")!r})
        assert len(result.to_dicts()) == 16 and "NL" in repr(result)
        try:
            result.to_pandas()
        except ImportError as error:
            assert "pip install pandas" in str(error)
        else:
            sys.exit("no error")
        """
    )


def test_a_batch_of_another_type_than_its_stream_is_refused() -> None:
    batches = [pa.record_batch({"K": [1], "V": [1]}), pa.record_batch({"K": [2], "V": [3.0]})]
    with pytest.raises(vtl.InputError, match="cannot read A"):
        read(pa.RecordBatchReader.from_batches(batches[0].schema, iter(batches)))


def test_a_null_row_is_a_null_key() -> None:
    with pytest.raises(vtl.InputError, match="cannot be null"):
        read(pa.chunked_array([pa.array([{"K": 1, "V": 2}, None])]))


def test_a_deeply_nested_column_is_refused() -> None:
    nested = pa.array([1])
    for _ in range(500):
        nested = pa.ListArray.from_arrays([0, 1], nested)
    with pytest.raises(vtl.InputError, match="nested"):
        read(pa.table({"K": [0], "V": nested}))


def test_the_types_that_only_polars_has() -> None:
    frame = pl.DataFrame({"K": [1], "V": pl.Series([2**100], dtype=pl.UInt128), "L": [[]]})
    with pytest.warns(vtl.VtlWarning, match="L"):
        assert rows(read(frame)) == [(1, 2**100)]
    with pytest.raises(vtl.InputError, match="38 digits"):
        read(pl.DataFrame({"K": [1], "V": pl.Series([10**38], dtype=pl.Int128)}))
