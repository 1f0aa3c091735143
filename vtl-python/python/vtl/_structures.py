"""What is known of a data set without its rows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ._display import Section, Shown


@dataclass(frozen=True)
class Component:
    """One column of a data set."""

    name: str
    role: str
    """`Identifier`, `Measure`, `Attribute` or `ViralAttribute`."""
    data_type: str
    """Its type in VTL, such as `Number` or `TimePeriod`."""
    nullable: bool


@dataclass(frozen=True, repr=False)
class Structure(Shown):
    """What a script's result will be."""

    name: str
    is_persistent: bool
    """Whether it is assigned with `<-`."""
    is_scalar: bool
    components: tuple[Component, ...] | None
    """A scalar has one. It is `None` after a `pivot`, whose measures come from the data."""

    def _sections(self) -> list[Section]:
        heading = f"{self.name} {'<-' if self.is_persistent else ':='}"
        if self.components is None:
            return [Section(f"{heading} undetermined: it depends on a `pivot`")]
        if self.is_scalar:
            return [Section(f"{heading} a scalar of type {self.components[0].data_type}")]
        rows = [(own.name, own.role, own.data_type) for own in self.components]
        return [Section(f"{heading} a data set", ("component", "role", "type"), rows)]


class Structures(Shown, Mapping[str, Structure]):
    """The structure of each result of a script, in written order."""

    def __init__(self, structures: list[Structure]) -> None:
        self._all = {own.name: own for own in structures}

    def __getitem__(self, name: str) -> Structure:
        return self._all[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._all)

    def __len__(self) -> int:
        return len(self._all)

    def _sections(self) -> list[Section]:
        return [section for own in self.values() for section in own._sections()] or [Section("no results")]
