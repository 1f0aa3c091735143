"""The examples in the README, in the manual and in the notebook give what they show."""

import doctest
import json
import re
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd
import pytest
from support import ROOT, in_a_process, rows


def blocks(page: str, language: str) -> list[str]:
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_readme_prints_what_it_shows() -> None:
    (code,) = blocks("README.md", "python")
    assert in_a_process(code).stdout.splitlines() == re.findall(r"^# (.*)", code, re.MULTILINE)


def test_the_page_on_python_prints_what_it_shows(folder: Path) -> None:
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks("docs/python.md", "pycon")), {}, "page", None, 0)
    outcome = doctest.DocTestRunner().run(examples)
    assert outcome.attempted > 10 and not outcome.failed


def test_the_notebook_finds_the_total_that_is_wrong(shell: Any, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(ROOT / "examples/notebook")
    shown = []
    for cell in json.loads(Path("trade.ipynb").read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            ran = shell.run_cell("".join(cell["source"]))
            ran.raise_error()
            shown.append(ran.result)
    assert rows(shown[2]) == [("NL", "2025", 1372.6), ("PT", "2025", -706.9)]
    # 1088.9 - (325.0 + 98.3 + 655.6)
    failures = shown[-1][["REF_AREA", "TIME_PERIOD", "imbalance"]]
    assert failures.to_numpy().tolist() == [["PT", pd.Period("2025Q2"), Decimal(10)]]
