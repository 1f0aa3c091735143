"""Merging, replacing, gates and records."""

import json
import pickle
from pathlib import Path
from typing import Any

import pandas as pd
import pytest
from support import rows

import vtl

pytestmark = pytest.mark.usefixtures("folder")


def frame(*points: tuple[str, str, int]) -> dict[str, Any]:
    return {"A": pd.DataFrame(points, columns=["K", "TIME_PERIOD", "V"]).set_index(["K", "TIME_PERIOD"])}


def write(data: Any, script: Any = "R <- A;", **settings: Any) -> vtl.Results:
    return vtl.run(script, data, out="lake", partition_by="TIME_PERIOD", **settings)


def stored() -> list[tuple[Any, ...]]:
    return sorted((own["K"], own["TIME_PERIOD"], own["V"]) for own in vtl.query("R", "lake").to_dicts())


LOAD = frame(("a", "2025M1", 1), ("b", "2025M1", 2), ("a", "2025M2", 3))


def test_a_correction_is_merged_and_a_month_is_replaced() -> None:
    write(LOAD)
    merged = write(frame(("b", "2025M1", 20)), merge=True)
    assert stored() == [("a", "2025M1", 1), ("a", "2025M2", 3), ("b", "2025M1", 20)]
    assert merged.written["R"].replaced == [vtl.Replacement("TIME_PERIOD=2025M1", 2, 2)]
    assert "wrote R: 1 point" in repr(merged)
    write(frame(("c", "2025M1", 5)), replace={"TIME_PERIOD": [pd.Period("2025-01"), "2025M2"]})
    assert stored() == [("c", "2025M1", 5)]
    with pytest.raises(vtl.UsageError, match="replace"):
        write(LOAD, replace=[])


def test_a_gate_raises_and_publishes_nothing_unless_all_checks_pass() -> None:
    script = "R <- A; small := check(A < x);"
    with pytest.raises(vtl.Error, match="nothing was published") as raised:
        write(LOAD, script, gate=True, scalars={"x": 3}, summary="summary.json")
    assert raised.value.report is not None and rows(raised.value.report.failures())[0][3:5] == ("a", "2025M2")
    assert not Path("lake/R").exists() and json.loads(Path("summary.json").read_text())["verdict"] == "failed"
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)
    passed = write(LOAD, script, gate=True, scalars={"x": 4})
    assert passed.report and passed.written["R"].points == len(stored()) == 3
    with pytest.raises(vtl.UsageError, match="`fail_level` needs `gate=True`"):
        write(LOAD, script, fail_level=0)


def test_status_tells_when_a_file_has_changed() -> None:
    def run() -> bool:
        results = vtl.run(Path("r.vtl"), {"A": "A.csv"}, identifiers={"A": "K"}, out="out", if_changed=True)
        return results.written["R"].is_up_to_date

    Path("r.vtl").write_text("R <- A * 2;")
    Path("A.csv").write_text("K,V\na,1\n")
    assert [run(), run()] == [False, True] and vtl.status("out")
    Path("A.csv").write_text("K,V\na,10\n")
    status = vtl.status("out")
    assert not status and status.outputs[0].state == "out-of-date" and "A.csv" in repr(status)
    assert not run() and vtl.status("out")


def test_what_is_in_memory_never_passes_for_unchanged_when_it_has_changed() -> None:
    write(LOAD, if_changed=True)
    write(frame(("a", "2025M1", 7), ("b", "2025M1", 2), ("a", "2025M2", 3)), if_changed=True)
    assert stored()[0] == ("a", "2025M1", 7)
    write(LOAD, "R <- A * 2;", if_changed=True)
    assert stored()[0] == ("a", "2025M1", 2)

    same = pd.DataFrame({"K": [1], "V": [2]})
    for key in ("K", "V"):
        vtl.run("R <- A;", {"A": same.set_index(key, drop=False)}, out="index", if_changed=True)
        assert vtl.query("R", "index").identifiers == [key]
    Path("A.csv").write_text("K,V\na,01\n")
    for data_type, value in (("Integer", 1), ("String", "01")):
        components = [
            {"name": "K", "role": "Identifier", "data_type": "String"},
            {"name": "V", "role": "Measure", "data_type": data_type},
        ]
        vtl.run(
            "R <- A;", {"A": "A.csv"}, structures={"name": "A", "components": components}, out="out", if_changed=True
        )
        assert rows(vtl.query("R", "out")) == [("a", value)]
