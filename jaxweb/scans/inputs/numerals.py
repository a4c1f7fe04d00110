"""Reads numbers with a decimal point or comma, and never guesses between 1,234 and 1.234."""

import math
import re
from collections.abc import Iterable

from jaxweb.errors import InputError, brief

_PLAIN = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    r"([-+]?[1-9][0-9]{0,2}([.,'\u2019\s])[0-9]{3}(?:\2[0-9]{3})*)((?!\2)[.,][0-9]+)?"
)


def decimal_marks(cells: Iterable[str | float]) -> set[str]:
    """Those that some cell proves to be in use."""
    marks: set[str] = set()
    for cell in cells:
        if isinstance(cell, str):
            for mark in ".,":
                if (
                    mark not in marks
                    and mark in cell
                    and not _THOUSANDS.fullmatch(text := _minus(cell))
                ):
                    grouped = _GROUPED.fullmatch(text)
                    if _PLAIN.fullmatch(text) or (grouped and (grouped[3] or "")[:1] == mark):
                        marks.add(mark)
    return marks


def is_numeral(cell: str | float) -> bool:
    return not isinstance(cell, str) or any(p.fullmatch(_minus(cell)) for p in (_PLAIN, _GROUPED))


def numeral(cell: str | float, marks: set[str]) -> float:
    text = _minus(str(cell))
    if not isinstance(cell, str):
        pass
    elif _PLAIN.fullmatch(text):
        mark = "," if "," in text else "."
        if marks != {mark} and _THOUSANDS.fullmatch(text):
            raise InputError(
                f"{text} may have a decimal mark or a thousands separator. Write it as "
                f"{text.replace(',', '.')}0 or {text.replace(mark, '')}"
            )
    elif grouped := _GROUPED.fullmatch(text):
        text = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    else:
        raise InputError(f"{brief(cell)} is not a number" if cell else "the cell is empty")
    if not math.isfinite(value := float(text.replace(",", "."))):
        raise InputError(f"{brief(text)} is too large")
    return value


def _minus(text: str) -> str:
    return text.replace("\u2212", "-").replace("\u2013", "-")
