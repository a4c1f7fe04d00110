"""`read_points`: a list of parameter sets from a spreadsheet, as people save it."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxweb.errors import InputError, brief
from jaxweb.files import PathLike
from jaxweb.models import Model, load_model
from jaxweb.models.loading import ModelLike
from jaxweb.notices import notice
from jaxweb.scans.inputs.numerals import decimal_marks, is_numeral, numeral
from jaxweb.scans.inputs.spreadsheets import Row, Sheet, sheets_of
from jaxweb.texts import printable

_HEADER_WITHIN = 100  # rows that are not blank
_USUAL_LABELS = re.compile(
    r"(.*[\W_])?(id|no|nr|number|index|name|label|site|plot|run|rep|replicate|sample|case|year)\.?"
)
_SUMMARIES = re.compile(
    r"\W*(grand |overall |sub-?)?(total|sum|mean|average|avg|median)"
    r"(s|\W*|\s+(of|all)\b.*|\s*[(±:].*)",
    re.IGNORECASE,
)


class _Header(NamedTuple):
    matches: int
    sheet: Sheet
    number: int
    cells: list[str]


def read_points(
    path: PathLike,
    model: ModelLike,
    *,
    labels: str | Iterable[str] = (),
    encoding: str | None = None,
) -> pd.DataFrame:
    """A table for `scan`, from a CSV, TSV or xlsx file with a row for each point.

    Parameters
    ----------
    path
        The file.
    model
        A column that is named after one of its parameters or states holds numbers. The others are
        labels, and stay text.
    labels
        Columns that are labels although they look like a misspelt parameter, which is refused.
    encoding
        The code page of a file that is not Unicode; by default cp1252.

    Returns
    -------
    pandas.DataFrame
        With a row for each point.

    Examples
    --------
    >>> pd.DataFrame({"site": ["lake", "pond"], "rho": [10, 28]}).to_csv("sites.csv", index=False)
    >>> jw.read_points("sites.csv", "lorenz").rho.tolist()
    [10.0, 28.0]
    """
    model, path = load_model(model), Path(path).expanduser()
    sheets = sheets_of(path, encoding)
    declared = {_folded(label) for label in ([labels] if isinstance(labels, str) else labels)}
    try:
        header = _header(model, sheets)
        table = _table(model, header, declared)
    except InputError as error:
        separator = ", " if str(error).startswith(("row ", "column ")) else ": "
        raise InputError(printable(f"{path.name}{separator}{str(error).rstrip('.')}.")) from None
    passed = [name for name in table if table[name].dtype != float]
    if passed:
        notice(
            printable(f"these columns are labels, not parameters: {', '.join(map(brief, passed))}")
        )
    for name in passed:
        for above, label in enumerate(table[name].iloc[:-4:-1]):
            if _SUMMARIES.fullmatch(label):
                row = f"{'a row near the end' if above else 'the last row'} of {path.name}"
                notice(printable(f"{row}, {brief(label)}, is scanned like any other point"))
    if header.sheet.guessed_encoding and passed:
        notice(
            f"{path.name} has bytes that are not UTF-8, which are read as cp1252; if labels look "
            "wrong, give its --encoding"
        )
    if header.sheet.title and len(sheets) > 1:
        notice(f"the points are those of the sheet {brief(header.sheet.title)}")
    return table


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().casefold()


def _spellings(model: Model) -> dict[str, list[str]]:
    spellings: dict[str, list[str]] = {}
    for name in (*model.params, *model.states):
        for spelling in {_folded(name), _folded(model.label(name))}:
            spellings.setdefault(spelling, []).append(name)
    return spellings


def _header(model: Model, sheets: list[Sheet]) -> _Header:
    """The row that names the most of the model, and has no number. Titles may stand above it."""
    known, headers = _spellings(model), []
    for sheet in sheets:
        row_headers = []
        with suppress(InputError):  # with a wrong delimiter; a real fault comes up again
            for number, cells in islice(sheet.rows(), _HEADER_WITHIN):
                names = [_folded(str(cell)) in known for cell in cells]
                row_headers.append(_Header(sum(names), sheet, number, list(map(str, cells))))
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
    if not header.matches:
        widest = max(headers, key=lambda row: len(row.cells))
        raise InputError(
            f"no column is named after a parameter or a state; row {widest.number} has "
            f"{brief(', '.join(widest.cells))}. "
            f"Known: {', '.join([*model.params, *model.states][:40])}"
        )
    return header


def _body(header: _Header) -> Iterator[Row]:
    for number, cells in header.sheet.rows():
        remark = str(cells[0]).startswith("#") and len(cells) == 1
        if number > header.number and not remark:
            if len(cells) > len(header.cells):
                raise InputError(
                    f"row {number}, column {len(cells)}: {brief(cells[-1])} has no heading"
                    + ". Decimal commas need semicolons or quotes" * (header.sheet.delimiter == ",")
                )
            yield number, cells + [""] * (len(header.cells) - len(cells))


def _table(model: Model, header: _Header, declared: set[str]) -> pd.DataFrame:
    rows, known = list(_body(header)), _spellings(model)
    if not rows:
        raise InputError(f"it has no points below the headings in row {header.number}")
    for label in declared - set(map(_folded, header.cells)):
        raise InputError(f"it has no column {brief(label)} to take as a label")
    columns = list(zip(*(cells for _, cells in rows), strict=True))
    names = [None if _folded(t) in declared else _name(model, known, t) for t in header.cells]
    marks = decimal_marks(
        c for name, local in zip(names, columns, strict=True) if name for c in local
    )
    table: dict[str, Any] = {}
    for i, (title, name, cells) in enumerate(zip(header.cells, names, columns, strict=True), 1):
        place = f"column {i} ({brief(title)})" if title else f"column {i}"
        if (key := name or title or place) in table:
            raise InputError(f"row {header.number}, {place}: {brief(key)} has two columns")
        if name:
            local = marks or _usual_marks(header.sheet, cells)
            table[name] = _numbers(model, name, cells, local, [n for n, _ in rows], place)
        elif title or any(cell != "" for cell in cells):
            if _folded(title) not in declared and (doubt := _doubt(known, title, cells)):
                raise InputError(
                    f"row {header.number}, {place}: it holds numbers, but is no parameter or "
                    f"state. {doubt}If it is a label, name it with --label"
                )
            table[f"{key} (label)" if _folded(key) in known else key] = list(map(str, cells))
    return pd.DataFrame(table)


def _usual_marks(sheet: Sheet, cells: tuple[Any, ...]) -> set[str]:
    """Where no cell shows which mark is the decimal one. Semicolons go with decimal commas."""
    return {","} if sheet.delimiter == ";" and any("," in cell for cell in cells) else {"."}


def _name(model: Model, known: dict[str, list[str]], title: str) -> str | None:
    names = known.get(_folded(title), [])
    return model.resolve(title, names) if len(names) > 1 else next(iter(names), None)


def _numbers(
    model: Model, name: str, cells: tuple[Any, ...], marks: set[str], rows: list[int], place: str
) -> list[float]:
    values: list[float] = []
    try:
        for cell in cells:
            value = numeral(cell, marks)
            model.check_start(name, value)
            values.append(value)
    except InputError as error:
        raise InputError(f"row {rows[len(values)]}, {place}: {error}") from None
    return values


def _doubt(known: dict[str, list[str]], title: str, cells: tuple[Any, ...]) -> str:
    """Why a column may be a parameter, if it may. Whole numbers often only identify a row."""
    numbers, word = [str(cell) for cell in cells if is_numeral(cell)], _folded(title)
    if not numbers or _USUAL_LABELS.fullmatch(word):
        return ""
    stems = [k for k in known if k in re.findall(r"[^\W_]+", word) or (k[2:] and k in word)]
    near = difflib.get_close_matches(word, known, 1, 0.5 if len(word) < 4 else 0.7) or stems
    if near:
        return f"Did you mean '{known[near[0]][0]}'? "
    whole = all(number.isdecimal() for number in numbers) and len(word) != 1
    if whole or len(numbers) < len(cells) / 2:
        return ""
    return f"Known: {', '.join(list(dict.fromkeys(names[0] for names in known.values()))[:40])}. "
