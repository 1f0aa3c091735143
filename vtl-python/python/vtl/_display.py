"""Tables for a terminal and for a notebook. Every text in them may come from a user, and stays text."""

from __future__ import annotations

import html
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass

_WIDEST_CELL = 80


def _is_plain(char: str) -> bool:
    return char.isprintable() or unicodedata.category(char) == "Zs"


def harmless(text: str) -> str:
    """The text with all that could steer a terminal spelt out."""
    if text.isprintable():
        return text
    return "".join(char if _is_plain(char) else char.encode("unicode_escape").decode() for char in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _cell(text: str | None) -> str:
    text = harmless((text or "")[: _WIDEST_CELL + 1])
    return text if len(text) <= _WIDEST_CELL else text[: _WIDEST_CELL - 1] + "…"


@dataclass
class Section:
    """A heading, perhaps with a table under it, or some lines."""

    heading: str = ""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str | None]] = ()
    numeric: Collection[int] = ()
    """The columns that are aligned on the right."""
    keys: Collection[int] = ()
    """The columns that a notebook shows in bold."""
    lines: Sequence[str] = ()

    def text(self) -> str:
        lines = [harmless(self.heading)] if self.heading else []
        lines += map(harmless, self.lines)
        if self.header:
            rows = [[_cell(text) for text in row] for row in [self.header, *self.rows]]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            layout = "  ".join(f"{{:{'>' if at in self.numeric else '<'}{width}}}" for at, width in enumerate(widths))
            body = [layout.format(*row).rstrip() for row in rows]
            lines += [body[0], "─" * (sum(widths) + 2 * len(widths) - 2), *body[1:]]
        return "\n".join(lines)

    def html(self) -> str:
        def row(cells: Sequence[str | None], bold: Collection[int]) -> str:
            parts = []
            for column, text in enumerate(cells):
                tag, side = "th" if column in bold else "td", "right" if column in self.numeric else "left"
                parts.append(f'<{tag} style="text-align:{side}">{html.escape(_cell(text))}</{tag}>')
            return f"<tr>{''.join(parts)}</tr>"

        heading = f"<p>{html.escape(harmless(self.heading))}</p>" if self.heading else ""
        if self.lines:
            return f"<pre>{html.escape(self.text())}</pre>"
        if not self.header:
            return heading
        head, body = row(self.header, range(len(self.header))), "".join(row(own, self.keys) for own in self.rows)
        return f"{heading}<table><thead>{head}</thead><tbody>{body}</tbody></table>"


def in_notebook(content: str) -> str:
    # These classes keep a notebook from taking the text between two dollar signs for a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


class Shown:
    """What shows itself as sections."""

    def _sections(self) -> list[Section]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(section.text() for section in self._sections())

    def _repr_html_(self) -> str:
        return in_notebook("".join(section.html() for section in self._sections()))
