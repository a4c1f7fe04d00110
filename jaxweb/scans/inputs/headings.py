"""Finds the table in a spreadsheet: its row of headings, and the rows below that."""

import unicodedata
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from jaxweb.errors import InputError, brief
from jaxweb.models import Model
from jaxweb.scans.inputs.numerals import is_numeral
from jaxweb.scans.inputs.spreadsheets import Row, Sheet
from jaxweb.texts import printable

_HEADER_WITHIN = 100  # rows that are not blank


class Header(NamedTuple):
    matches: int
    sheet: Sheet
    number: int
    cells: list[str]


def folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().casefold()


def spellings_of(model: Model) -> dict[str, list[str]]:
    spellings: dict[str, list[str]] = {}
    for name in (*model.params, *model.states):
        for spelling in {folded(name), folded(model.label(name))}:
            spellings.setdefault(spelling, []).append(name)
    return spellings


def header_of(known: Container[str], sheets: list[Sheet]) -> Header:
    """The row with the most `known` headings and no number, or else the widest.

    Titles may stand above it.
    """
    headers = []
    for sheet in sheets:
        row_headers = []
        with suppress(InputError):  # with a wrong delimiter; a real fault comes up again
            for number, cells in islice(sheet.rows(), _HEADER_WITHIN):
                names = [folded(str(cell)) in known for cell in cells]
                row_headers.append(Header(sum(names), sheet, number, list(map(str, cells))))
        wordy = [row for row in row_headers if row.matches and not any(map(is_numeral, row.cells))]
        best = max(
            wordy or row_headers, key=lambda row: (row.matches, len(row.cells)), default=None
        )
        headers += [best] if best else []
    if not headers:
        for sheet in sheets:
            next(sheet.rows(), None)
        raise InputError("it is empty")
    header = max(headers, key=lambda row: row.matches)
    return header if header.matches else max(headers, key=lambda row: len(row.cells))


def rows_below(header: Header) -> Iterator[Row]:
    for number, cells in header.sheet.rows():
        remark = str(cells[0]).startswith("#") and len(cells) == 1
        if number > header.number and not remark:
            if len(cells) > len(header.cells):
                raise InputError(
                    f"row {number}, column {len(cells)}: {brief(cells[-1])} has no heading"
                    + ". Decimal commas need semicolons or quotes" * (header.sheet.delimiter == ",")
                )
            yield number, cells + [""] * (len(header.cells) - len(cells))


def usual_marks(sheet: Sheet, cells: tuple[Any, ...]) -> set[str]:
    """Where no cell shows which mark is the decimal one. Semicolons go with decimal commas."""
    return {","} if sheet.delimiter == ";" and any("," in cell for cell in cells) else {"."}


@contextmanager
def in_file(path: Path) -> Iterator[None]:
    """Puts the file's name before a message about its contents."""
    try:
        yield
    except InputError as error:
        separator = ", " if str(error).startswith(("row ", "column ")) else ": "
        raise InputError(printable(f"{path.name}{separator}{str(error).rstrip('.')}.")) from None
