"""The cells of a CSV, TSV or xlsx file, as text."""

import csv
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jaxweb.errors import InputError, brief
from jaxweb.texts import decode, read_limited

MAX_BYTES = 200_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 16_384

# The number of a row, and its cells. A number from a workbook stays one.
Row = tuple[int, list[str | float]]


class Sheet(NamedTuple):
    """One way to read a file: a worksheet, or text with one delimiter. Blank rows are left out."""

    rows: Callable[[], Iterator[Row]]
    title: str = ""
    delimiter: str = ""
    guessed_encoding: bool = False


def sheets_of(path: Path, encoding: str | None) -> list[Sheet]:
    content = read_limited(path, MAX_BYTES)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name} is an old or locked Excel file. Save it as xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        return _worksheets(content, path.name)
    text, guessed = decode(content, path.name, encoding)
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{path.name} has more than the limit of {MAX_ROWS:,} rows.")
    return [Sheet(partial(_delimited, text, mark), "", mark, guessed) for mark in "\t;,|"]


def _delimited(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number, line = 0, 0
    try:
        for number, cells in enumerate(reader, start=1):
            # An unclosed quotation mark would swallow the rows after it without a word.
            spanning, line = reader.line_num > line + 1, reader.line_num
            if spanning and cells[-1].count("\n") and text.endswith(cells[-1].replace('"', '""')):
                raise InputError(f"row {number}: a quotation mark is not closed")
            yield from _unless_blank(number, [cell.strip() for cell in cells])
    except csv.Error as error:
        raise InputError(f"row {number + 1}: {error}; is a quotation mark not closed?") from None


def _unless_blank(number: int, cells: list[str | float]) -> Iterator[Row]:
    while cells and cells[-1] == "":
        cells.pop()
    if len(cells) > MAX_COLUMNS:
        raise InputError(f"row {number}: it has more than the limit of {MAX_COLUMNS:,} columns")
    if cells:
        yield number, cells


def _worksheets(content: bytes, name: str) -> list[Sheet]:
    import openpyxl

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if size <= MAX_BYTES:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions
                book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return [Sheet(partial(_worksheet, sheet), sheet.title) for sheet in sheets]
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise InputError(f"{name} is not a readable xlsx workbook: {brief(error)}.") from None
    raise InputError(f"{name} unpacks to more than the limit of {MAX_BYTES / 1e6:g} MB.")


def _worksheet(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    try:
        for number, cells in enumerate(sheet.iter_rows(values_only=True), start=1):
            if number > MAX_ROWS:
                raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows")
            yield from _unless_blank(number, list(map(_cell, cells)))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the workbook is damaged: {brief(error)}") from None


def _cell(value: Any) -> str | float:
    if type(value) in (int, float):
        return value
    text = "" if value is None else str(value).replace("\r\n", "\n").replace("\r", "\n").strip()
    return text if isinstance(value, str) else text.removesuffix(" 00:00:00")
