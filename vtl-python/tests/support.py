"""Small steps that many tests take."""

import subprocess
import sys
import textwrap
from pathlib import Path
from typing import Any

import vtl

ROOT = Path(__file__).parents[2]


def rows(dataset: vtl.Dataset) -> list[tuple[Any, ...]]:
    """The points in the order of their identifiers."""
    points = sorted(dataset.to_dicts(), key=lambda point: [point[name] for name in dataset.identifiers])
    return [tuple(point.values()) for point in points]


def types(dataset: vtl.Dataset) -> dict[str, str]:
    return {own.name: own.data_type for own in dataset.components}


def read(frame: object, key: str = "K", **settings: Any) -> vtl.Dataset:
    """A frame as the engine has understood it."""
    dataset: vtl.Dataset = vtl.query("A", {"A": frame}, identifiers={"A": key.split()}, **settings)
    return dataset


def in_a_process(code: str) -> subprocess.CompletedProcess[str]:
    """Runs code in an interpreter of its own, which must end well."""
    command = [sys.executable, "-c", textwrap.dedent(code)]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)
    assert ended.returncode == 0, ended.stderr
    return ended
