"""The data of a fit, from a table or a spreadsheet: times, and columns with gaps."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxweb.arrays import Floats
from jaxweb.errors import InputError, brief, unknown_name
from jaxweb.models import Model
from jaxweb.models.xpp.quantities import Quantity, quantity_of
from jaxweb.notices import notice
from jaxweb.scans.inputs.headings import (
    folded,
    header_of,
    in_file,
    rows_below,
    spellings_of,
    usual_marks,
)
from jaxweb.scans.inputs.numerals import decimal_marks, is_numeral, numeral
from jaxweb.scans.inputs.spreadsheets import sheets_of
from jaxweb.scans.measures.quantities import Observed
from jaxweb.texts import printable

MAX_OBSERVATIONS = 100_000

_TIMES = ("time", "t", "year", "month", "week", "day", "hour")  # the first that is there
_GAPS = (
    "",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "null",
    "none",
    "missing",
    "-",
    "\u2013",
    "\u2014",
    ".",
    "?",
)
_UNIT = re.compile(r"\s+[(\[][^()\[\]]*[)\]]$")


class Observations(NamedTuple):
    """`values` are by (time, column). A column stands for a state's number, or for a function."""

    times: Floats
    values: Floats
    columns: dict[str, int | Quantity]

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.values, pd.Index(self.times, name="time"), list(self.columns))


class _Cells(NamedTuple):
    """Text or numbers by column, with the number by which each row is known."""

    titles: list[str]
    columns: list[Sequence[Any]]
    rows: Sequence[object]
    marks: set[str]


def observations_of(
    model: Model,
    data: object,
    observe: Mapping[str, str | Quantity],
    ignore: Iterable[str],
    encoding: str | None,
) -> Observations:
    functions = {
        name: Observed.checked(model, name, given, single=True).function
        for name, given in observe.items()
    }
    if not isinstance(data, str | os.PathLike):
        try:
            return _observations(model, _of_table(data), functions, ignore)
        except InputError as error:
            raise InputError(printable(f"In the data, {str(error).rstrip('.')}.")) from None
    path = Path(data).expanduser()
    sheets = sheets_of(path, encoding)
    with in_file(path):
        known = {*spellings_of(model), *_TIMES, *map(folded, [*functions, *model.auxiliary])}
        header = header_of(known, sheets)
        if not (rows := list(rows_below(header))):
            raise InputError(f"it has no data below the headings in row {header.number}")
        cells = tuple(cell for _, row in rows for cell in row if isinstance(cell, str))
        marks = decimal_marks(cells) or usual_marks(header.sheet, tuple(filter(is_numeral, cells)))
        columns: Any = list(zip(*(row for _, row in rows), strict=True))
        table = _Cells(header.cells, columns, [number for number, _ in rows], marks)
        return _observations(model, table, functions, ignore)


def _of_table(data: object) -> _Cells:
    if not isinstance(data, pd.DataFrame | Mapping):
        raise InputError(f"a DataFrame or a file is needed, not {brief(type(data).__name__)}")
    try:
        table = pd.DataFrame(data)
    except ValueError:
        raise InputError("the columns must be lists of one length") from None
    if folded(str(table.index.name)) in _TIMES and table.index.name not in table:
        table = table.reset_index()
    columns = [
        [
            "" if pd.isna(cell) else cell if isinstance(cell, int | float) else str(cell)
            for cell in column
        ]
        for _, column in table.items()
    ]
    return _Cells(list(map(str, table.columns)), list(columns), list(table.index), {"."})


def _observations(
    model: Model, cells: _Cells, functions: Mapping[str, Quantity], ignore: Iterable[str]
) -> Observations:
    titles, ignored = cells.titles, set(map(folded, ignore))
    for name in (name for name in [*functions, *ignore] if folded(name) not in map(folded, titles)):
        raise InputError(
            f"there is no column {brief(name)}; the columns are {brief(', '.join(titles))}"
        )
    bare = [None if folded(t) in ignored else folded(_UNIT.sub("", t)) for t in titles]
    clock = next((bare.index(name) for name in _TIMES if name in bare), None)
    if clock is None:
        raise InputError(f"no column is named time; the columns are {brief(', '.join(titles))}")
    columns, values = dict[str, int | Quantity](), []
    for i, title in enumerate(titles):
        if i == clock or bare[i] is None or _only_counts_rows(title, cells.columns[i]):
            continue
        try:
            name, meaning = _meaning(model, title, functions)
        except InputError as error:
            if any(is_numeral(cell) for cell in cells.columns[i]):
                raise InputError(
                    f"column {i + 1} ({brief(title)}) is no state, and no formula of the states. "
                    f"{str(error).rstrip('.')}. Define it with observe, or name it in ignore"
                ) from None
            notice(printable(f"the column {brief(title)} holds no numbers, and is left out"))
            continue
        if name in columns:
            raise InputError(f"{brief(name)} has two columns; put replicates in rows of their own")
        columns[name] = meaning
        values.append(_numbers(cells, i))
    if not columns:
        raise InputError(
            f"no column is named after a state. Known: {', '.join([*model.states][:40])}"
        )
    times, table = _numbers(cells, clock), np.column_stack(values)
    used = np.flatnonzero(~np.isnan(table).all(axis=1))
    for row in used[np.isnan(times[used])][:1]:
        raise InputError(f"row {cells.rows[row]} has no time")
    for later in np.flatnonzero(np.diff(times[used]) < 0)[:1]:
        before, row = used[later : later + 2]
        raise InputError(
            f"row {cells.rows[row]}: the times are out of order, as {times[row]:g} follows "
            f"{times[before]:g}"
        )
    if (count := np.isfinite(table).sum()) > MAX_OBSERVATIONS:
        raise InputError(f"there are {count:,} observations, and the limit is {MAX_OBSERVATIONS:,}")
    return Observations(times[used], table[used], columns)


def _only_counts_rows(title: str, cells: Sequence[object]) -> bool:
    """As the index does that pandas and R write."""
    unnamed = not title or title.startswith("Unnamed: ")
    return unnamed and all(str(cell).removesuffix(".0").isdecimal() or cell == "" for cell in cells)


def _meaning(
    model: Model, title: str, functions: Mapping[str, Quantity]
) -> tuple[str, int | Quantity]:
    for name in (name for name in functions if folded(name) == folded(title)):
        return name, functions[name]
    for spelling in (title, _UNIT.sub("", title)):
        if names := [n for n in spellings_of(model).get(folded(spelling), ()) if n in model.states]:
            name = model.resolve(spelling, names) if len(names) > 1 else names[0]
            return name, list(model.states).index(name)
    words = map(folded, re.findall(r"\w+", title))
    readable = {folded(name.partition("[")[0]) for name in (*model.states, *model.auxiliary)}
    if readable.isdisjoint(words) and not any(
        model.label(s) in title for s in model.labels if s in model.states
    ):
        raise unknown_name("state", title, model.states)
    return title, quantity_of(model, title)


def _numbers(cells: _Cells, column: int) -> Floats:
    values = np.full(len(cells.rows), np.nan)
    for i, cell in enumerate(cells.columns[column]):
        try:
            if folded(str(cell)) not in _GAPS:
                values[i] = numeral(cell, cells.marks)
        except InputError as error:
            place = f"row {cells.rows[i]}, column {column + 1} ({brief(cells.titles[column])})"
            raise InputError(f"{place}: {error}") from None
    return values
