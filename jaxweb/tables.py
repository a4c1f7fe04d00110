"""Results as text for a terminal, and as HTML for a notebook."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from jaxweb.texts import printable

Columns = Mapping[str, Sequence[Any]]


def table(columns: Columns, *, left: bool = False) -> str:
    cells = [[printable(name), *map(_cell, values)] for name, values in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    justified = str.ljust if left else str.rjust
    rows = zip(*cells, strict=True)
    return "\n".join("  ".join(map(justified, row, widths)).rstrip() for row in rows)


def _cell(value: object) -> str:
    return f"{value:.7g}" if isinstance(value, float) else printable(str(value))


def numbers(values: Any) -> str:
    """One number or several, with a complex pair written once."""
    words, values = [], list(map(complex, values if getattr(values, "ndim", 0) else [values]))
    for value in values:
        word = f"{value.real + 0.0:.7g}"
        if value.imag > 0 or (value.imag < 0 and value.conjugate() not in values):
            sign = "±" if value.conjugate() in values else "+" if value.imag > 0 else "-"
            words.append(f"{word} {sign} {abs(value.imag):.7g}i")
        elif not value.imag < 0:
            words.append(word)
    return ", ".join(words)


class Readable:
    """A result that prints as a title, some facts and perhaps a table. Empty facts are left out."""

    def _facts(self) -> tuple[str, dict[str, str]]:
        raise NotImplementedError

    def _columns(self) -> Columns:
        return {}

    def _shown(self) -> tuple[str, list[tuple[str, str]], Columns]:
        (title, facts), columns = self._facts(), self._columns()
        columns = {name: cells for name, cells in columns.items() if any(map(_cell, cells))}
        return title, [(name.strip(), text) for name, text in facts.items() if text], columns

    def __repr__(self) -> str:
        title, facts, columns = self._shown()
        width = max((len(name) for name, _ in facts), default=0)
        lines = [f"{name.ljust(width)}  {text}" for name, text in facts]
        return "\n  ".join([title, *lines, *table(columns, left=True).splitlines()])

    def _repr_html_(self) -> str:
        title, facts, columns = self._shown()
        listed = [_row("th", [name]) + _row("td", [text]) for name, text in facts]
        rows = [_row("td", row) for row in zip(*columns.values(), strict=True)]
        tables = [listed, [_row("th", list(columns)), *rows] if rows else []]
        return f"<p><b>{escape(title)}</b></p>" + "".join(
            "<table>" + "".join(f"<tr>{row}</tr>" for row in part) + "</table>"
            for part in tables
            if part
        )


def _row(tag: str, cells: Sequence[object]) -> str:
    return "".join(f'<{tag} style="text-align:left">{escape(_cell(c))}</{tag}>' for c in cells)
