"""Copies of the benchmarks' data as other programs write it, so that vtl gains nothing from files of its own."""

import json
import shutil
from pathlib import Path

LAYOUTS = {
    "sorted": "Sorted, in DuckDB's row groups",
    "pyarrow": "Sorted, in pyarrow's row groups of a million",
    "lake": "A folder for each period",
    "shuffled": "Shuffled",
    "wide": "Sorted, with 15 dimensions",
}

# As in agencies' data, the first dimensions hardly vary, and the others follow from the series.
MORE_DIMENSIONS = {
    "FREQ": "'Q'",
    "VALUATION": "'M'",
    "REGION": "'R' || HOLDER[:3]",
    **{f"DETAIL_{number}": f"'D' || hash(HOLDER) % {number + 2}" for number in range(8)},
}
LEADING_DIMENSIONS = ["FREQ", "VALUATION", "REGION"]


def holder_columns(layout: str) -> list[str]:
    """The identifiers that say who holds a position, in the order of the files."""
    if layout != "wide":
        return ["HOLDER"]
    return [*LEADING_DIMENSIONS, "HOLDER", *(name for name in MORE_DIMENSIONS if name not in LEADING_DIMENSIONS)]


def quoted(path: Path) -> str:
    return "'" + str(path).replace("'", "''") + "'"


def write(data: Path, layout: str, folder: Path) -> None:
    import duckdb
    from pyarrow import parquet

    for path in sorted(data.iterdir()):
        copy = folder / path.name
        if path.suffix != ".parquet":
            if path.suffix == ".csv" or path.with_suffix(".csv").exists():
                shutil.copyfile(path, copy)
            continue
        components = json.loads(path.with_suffix(".json").read_text())["components"]
        has_periods = any(own["name"] == "TIME_PERIOD" for own in components)
        query = f"from {quoted(path)} t"
        if layout == "shuffled":
            query += " order by hash(t)"
        if layout == "wide" and has_periods:
            holder = holder_columns(layout)
            columns = ", ".join(f"{MORE_DIMENSIONS.get(name, name)} as {name}" for name in holder)
            query = f"select {columns}, * exclude (HOLDER) {query}"
            components[:1] = [{"name": name, "role": "Identifier", "data_type": "String"} for name in holder]
        copy.with_suffix(".json").write_text(json.dumps({"name": path.stem, "components": components}))
        if layout in ("sorted", "shuffled"):
            duckdb.execute(f"copy ({query}) to {quoted(copy)}")
            continue
        relation = duckdb.sql(query)
        assert relation is not None
        table = relation.to_arrow_table()
        if layout == "lake" and has_periods:
            parquet.write_to_dataset(
                table, copy.with_suffix(""), ["TIME_PERIOD"], use_threads=False, min_rows_per_group=1 << 20
            )
        else:
            parquet.write_table(table, copy)
