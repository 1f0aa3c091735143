"""Where the components of a script's results come from."""

from __future__ import annotations

import json

from ._display import Section, Shown

Sources = list[tuple[str, str]]


class Lineage(Shown):
    """For each component of each result, the inputs and their components that its value is computed from."""

    def __init__(self, as_json: str, dot: str, mermaid: str) -> None:
        self._json, self._dot, self._mermaid = as_json, dot, mermaid
        whole = json.loads(as_json)
        self.components: dict[tuple[str, str], Sources] = {
            (own["dataset"], own["name"]): _sources(own["sources"]) for own in whole["components"]
        }
        """By the names of a result and of its component."""
        self.scalars: dict[str, Sources] = {own["name"]: _sources(own["sources"]) for own in whole["scalars"]}

    def to_json(self) -> str:
        return self._json

    def to_dot(self) -> str:
        """A drawing for Graphviz."""
        return self._dot

    def to_mermaid(self) -> str:
        """A flowchart for a Markdown page."""
        return self._mermaid

    def _sections(self) -> list[Section]:
        traced = self.components | {(name, ""): sources for name, sources in self.scalars.items()}
        rows = [(*target, *source) for target, sources in traced.items() for source in sources or [("", "")]]
        return [Section("", ["result", "component", "input", "source"], rows)]


def _sources(entries: list[dict[str, str]]) -> Sources:
    return [(own["dataset"], own["name"]) for own in entries]
