"""Writes the Delta tables in this folder, and prints each as deltalake reads it. Needs `pip install deltalake pyarrow`."""

import json
import shutil
import struct
import uuid
import zlib
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable, QueryBuilder, write_deltalake

HERE = Path(__file__).parent
Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"

Action = dict[str, Any]


def sales(path: Path) -> None:
    """Partitions, a delete, a checkpoint, a new column and an update. The log of version 0 has been cleaned up."""

    def rows(year: int, amounts: list[str], **more: list[str]) -> pa.Table:
        amount = pa.array([Decimal(text) for text in amounts], pa.decimal128(9, 2))
        return pa.table({"SHOP": ["a", "b"], "YEAR": [year, year], "AMOUNT": amount, **more})

    write_deltalake(path, rows(2023, ["1.5", "2.5"]), partition_by=["YEAR"])
    write_deltalake(path, rows(2024, ["10", "20"]), mode="append")
    DeltaTable(path).create_checkpoint()
    DeltaTable(path).delete('"SHOP" = \'b\' and "YEAR" = 2023')
    write_deltalake(path, rows(2025, ["100", "200"], NOTE=["new", "newer"]), mode="append", schema_mode="merge")
    DeltaTable(path).update({'"AMOUNT"': "11"}, predicate='"SHOP" = \'a\' and "YEAR" = 2024')
    (path / "_delta_log" / f"{0:020}.json").unlink()


def partitions(path: Path) -> None:
    """Partition values that must be escaped, or are null. The last version has no rows."""
    days = [date(2024, 1, 31), date(2024, 2, 29), None]
    table = pa.table({"K": [1, 2, 3], "TEXT": ["a b%41", "é=1", None], "DAY": days, "LIST": [[1], [2], []]})
    write_deltalake(path, table, partition_by=["TEXT", "DAY"])
    DeltaTable(path).delete()


# deltalake does not write what follows, so these logs follow the text of the protocol.


def commit(path: Path, version: int, *actions: Action) -> None:
    (path / "_delta_log").mkdir(parents=True, exist_ok=True)
    (path / "_delta_log" / f"{version:020}.json").write_text("".join(json.dumps(action) + "\n" for action in actions))


def protocol(feature: str) -> Action:
    features = {"readerFeatures": [feature], "writerFeatures": [feature]}
    return {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}}


def field(name: str, kind: str, number: int | None = None) -> Action:
    mapping = {"delta.columnMapping.id": number, "delta.columnMapping.physicalName": f"col-{number}"}
    return {"name": name, "type": kind, "nullable": True, "metadata": mapping if number else {}}


def metadata(fields: list[Action], partition_by: list[str], configuration: dict[str, str]) -> Action:
    about = {
        "id": str(uuid.UUID(int=1)),
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json.dumps({"type": "struct", "fields": fields}),
        "partitionColumns": partition_by,
        "configuration": configuration,
    }
    return {"metaData": about}


def add(path: Path, name: str, table: pa.Table, partition: dict[str, str]) -> Action:
    path.mkdir(exist_ok=True)
    pq.write_table(table, path / name, row_group_size=4)
    about = {"size": (path / name).stat().st_size, "stats": json.dumps({"numRecords": len(table)})}
    return {"path": name, "partitionValues": partition, "modificationTime": 0, "dataChange": True, **about}


def z85(content: bytes) -> str:
    words = struct.iter_unpack(">I", content + bytes(-len(content) % 4))
    return "".join(Z85[word // 85**power % 85] for (word,) in words for power in range(4, -1, -1))


def bitmap(rows: list[int]) -> bytes:
    """The magic number, and a 64-bit Roaring bitmap with one container."""
    container = struct.pack(f"<IIHHI{len(rows)}H", 12346, 1, 0, len(rows) - 1, 16, *rows)
    return struct.pack("<IQI", 1681511377, 1, 0) + container


def deletions(path: Path) -> None:
    """Three row groups. Version 1 has its vector in the log, and version 2 in a file. Version 3 adds a deleted key."""
    keys = list(range(12))
    periods = ["no period" if key == 1 else "2024-Q1" for key in keys]
    file = add(path, "a.parquet", pa.table({"K": keys, "V": [10 * key for key in keys], "P": periods}), {})
    fields = [field("K", "long"), field("V", "long"), field("P", "string")]
    about = metadata(fields, [], {"delta.enableDeletionVectors": "true"})
    commit(path, 0, protocol("deletionVectors"), about, {"add": file})

    first = bitmap([1, 10])
    inline = {"storageType": "i", "pathOrInlineDv": z85(first), "sizeInBytes": len(first), "cardinality": 2}
    commit(path, 1, {"remove": file}, {"add": file | {"deletionVector": inline}})

    second, name = bitmap([1, 4, 5, 6, 7, 8, 10]), uuid.UUID(int=2)
    framed = struct.pack(">BI", 1, len(second)) + second + struct.pack(">I", zlib.crc32(second))
    (path / f"deletion_vector_{name}.bin").write_bytes(framed)
    place = {"storageType": "u", "pathOrInlineDv": z85(name.bytes), "offset": 1}
    stored = place | {"sizeInBytes": len(second), "cardinality": 7}
    commit(path, 2, {"remove": file | {"deletionVector": inline}}, {"add": file | {"deletionVector": stored}})
    commit(path, 3, {"add": add(path, "b.parquet", pa.table({"K": [8], "V": [81], "P": ["2024-Q2"]}), {})})


def mapped(path: Path, mode: str) -> None:
    """Version 1 swaps the names of A and B, and drops C for a new column of that name."""

    def about(*numbers: int) -> Action:
        fields = [field("G", "string", 9), *(field(name, "long", n) for name, n in zip("KABC", numbers, strict=True))]
        return metadata(fields, ["G"], {"delta.columnMapping.mode": mode, "delta.columnMapping.maxColumnId": "9"})

    def file(name: str, group: str, values: dict[int, int]) -> Action:
        prefix = "col" if mode == "name" else "other"
        schema = pa.schema(pa.field(f"{prefix}-{n}", pa.int64(), metadata={"PARQUET:field_id": str(n)}) for n in values)
        return {"add": add(path, name, pa.table([[value] for value in values.values()], schema), {"col-9": group})}

    first = file("a.parquet", "x", {1: 1, 2: 20, 3: 30, 4: 40})
    commit(path, 0, protocol("columnMapping"), about(1, 2, 3, 4), first)
    commit(path, 1, about(1, 3, 2, 5), file("b.parquet", "y", {5: 51, 3: 31, 2: 21, 1: 2}))


def main() -> None:
    for old in filter(Path.is_dir, HERE.iterdir()):
        shutil.rmtree(old)
    sales(HERE / "sales")
    partitions(HERE / "partitions")
    deletions(HERE / "deletions")
    for mode in ("name", "id"):
        mapped(HERE / f"mapped-by-{mode}", mode)
    for path in sorted(filter(Path.is_dir, HERE.iterdir())):
        found = QueryBuilder().register("t", DeltaTable(path)).execute("select * from t").read_all()
        print(path.name, pa.table(found).to_pydict())


if __name__ == "__main__":
    main()
