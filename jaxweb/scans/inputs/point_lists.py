"""`read_points`: a list of parameter sets from a spreadsheet, as people save it."""

import difflib
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from jaxweb.errors import InputError, brief
from jaxweb.files import PathLike
from jaxweb.models import Model, load_model
from jaxweb.models.loading import ModelLike
from jaxweb.notices import notice
from jaxweb.scans.inputs.headings import (
    Header,
    folded,
    header_of,
    in_file,
    rows_below,
    spellings_of,
    usual_marks,
)
from jaxweb.scans.inputs.numerals import decimal_marks, is_numeral, numeral
from jaxweb.scans.inputs.spreadsheets import sheets_of
from jaxweb.texts import printable

_USUAL_LABELS = re.compile(
    r"(.*[\W_])?(id|no|nr|number|index|name|label|site|plot|run|rep|replicate|sample|case|year)\.?"
)
_SUMMARIES = re.compile(
    r"\W*(grand |overall |sub-?)?(total|sum|mean|average|avg|median)"
    r"(s|\W*|\s+(of|all)\b.*|\s*[(±:].*)",
    re.IGNORECASE,
)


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
    declared = {folded(label) for label in ([labels] if isinstance(labels, str) else labels)}
    with in_file(path):
        header = header_of(spellings_of(model), sheets)
        if not header.matches:
            raise InputError(
                f"no column is named after a parameter or a state; row {header.number} has "
                f"{brief(', '.join(header.cells))}. "
                f"Known: {', '.join([*model.params, *model.states][:40])}"
            )
        table = _table(model, header, declared)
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


def _table(model: Model, header: Header, declared: set[str]) -> pd.DataFrame:
    rows, known = list(rows_below(header)), spellings_of(model)
    if not rows:
        raise InputError(f"it has no points below the headings in row {header.number}")
    for label in declared - set(map(folded, header.cells)):
        raise InputError(f"it has no column {brief(label)} to take as a label")
    columns = list(zip(*(cells for _, cells in rows), strict=True))
    names = [None if folded(t) in declared else _name(model, known, t) for t in header.cells]
    marks = decimal_marks(
        c for name, local in zip(names, columns, strict=True) if name for c in local
    )
    table: dict[str, Any] = {}
    for i, (title, name, cells) in enumerate(zip(header.cells, names, columns, strict=True), 1):
        place = f"column {i} ({brief(title)})" if title else f"column {i}"
        if (key := name or title or place) in table:
            raise InputError(f"row {header.number}, {place}: {brief(key)} has two columns")
        if name:
            local = marks or usual_marks(header.sheet, cells)
            table[name] = _numbers(model, name, cells, local, [n for n, _ in rows], place)
        elif title or any(cell != "" for cell in cells):
            if folded(title) not in declared and (doubt := _doubt(known, title, cells)):
                raise InputError(
                    f"row {header.number}, {place}: it holds numbers, but is no parameter or "
                    f"state. {doubt}If it is a label, name it with --label"
                )
            table[f"{key} (label)" if folded(key) in known else key] = list(map(str, cells))
    return pd.DataFrame(table)


def _name(model: Model, known: dict[str, list[str]], title: str) -> str | None:
    names = known.get(folded(title), [])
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
    numbers, word = [str(cell) for cell in cells if is_numeral(cell)], folded(title)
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
