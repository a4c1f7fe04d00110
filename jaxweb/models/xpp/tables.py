"""Tables: functions of one value that interpolate between equally spaced nodes, as XPPAUT does."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxweb.errors import InputError, brief
from jaxweb.models.xpp.evaluation import constant, is_constant

MAX_NODES = 1_000_000

_SIZE = re.compile(r"([is]?)(\d{1,12})(?:\.0*)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    """`style` is "" for linear, "i" for steps and "s" for cubic. A formula's has no `values`."""

    style: str
    count: int
    low: float
    high: float
    values: np.ndarray | None = None

    @classmethod
    def checked(cls, size: str, low: str, high: str, values: list[str] | None = None) -> "Table":
        if not (form := _SIZE.fullmatch(size)) or not 2 <= int(form[2]) <= MAX_NODES:
            raise InputError(
                f"a table's size is from 2 to the limit of {MAX_NODES:,}, not {brief(size)}"
            )
        count, ends = int(form[2]), (constant(low), constant(high))
        if ends[0] >= ends[1]:
            raise InputError(f"a table's range must rise, and {low} to {high} does not")
        if values is not None and len(values) < count:
            raise InputError(f"the table has {len(values)} values, but says {count}")
        return cls(form[1].lower(), count, *ends, None if values is None else _numbers(values))

    def at(self, x: Any, formula: Callable[[Any], Any]) -> Any:
        """Beyond its ends it goes on in a straight line.

        A formula is computed at the nodes beside `x` alone, so it follows the parameters.
        """
        xp: Any = np if is_constant(x) else jnp
        spacing = (self.high - self.low) / (self.count - 1)
        position = (x - self.low) / spacing
        left = xp.clip(xp.floor(position), 0, self.count - 2)

        def node(offset: int) -> Any:
            index = xp.clip(left + offset, 0, self.count - 1)
            if self.values is None:
                return formula(self.low + index * spacing)
            return xp.asarray(self.values)[xp.nan_to_num(index).astype(int)]

        s, here, after = position - left, node(0), node(1)
        line = here + s * (after - here)
        if self.style == "i":
            return xp.where((position > -1) & (position < self.count - 1), here, line)
        if self.style == "s":
            bends = (2 - s) * (node(-1) - 2 * here + after) + (1 + s) * (here - 2 * after + node(2))
            return line + xp.where((left > 0) & (left < self.count - 2), s * (s - 1) / 6 * bends, 0)
        return line


def _numbers(words: list[str]) -> np.ndarray:
    for word in words:
        if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", word, re.ASCII | re.IGNORECASE):
            raise InputError(f"a table holds numbers with a decimal point, not {brief(word)}")
    values = np.array(words, float)
    if not np.isfinite(values).all():
        raise InputError("a table holds a number that is too large")
    return values


def pasted(text: str) -> str:
    """A table's file as one line. Only the first word of a line counts."""
    rows = (line.partition("#")[0].split() for line in text.split("\n"))
    words = [row[0] for row in rows if row]
    if len(words) < 3:
        raise InputError("a table's file has its size, its two ends and its values, one to a line")
    table = Table.checked(words[0], words[1], words[2], words[3:])
    if len(words) > 3 + table.count:
        raise InputError(f"the table has {len(words) - 3} values, but says {table.count}")
    return f"{{{table.style}{table.count} {table.low!r} {table.high!r} {' '.join(words[3:])}}}"


def read_table(text: str) -> tuple[Table, str]:
    """From what follows the name: "% size low high formula", or what `pasted` gives."""
    if text.startswith("%") and len(parts := text[1:].split(maxsplit=3)) == 4:
        return Table.checked(parts[0], parts[1], parts[2]), parts[3]
    if text.startswith("{") and len(parts := text.strip("{}").split()) > 3:
        return Table.checked(parts[0], parts[1], parts[2], parts[3:]), "0"
    raise InputError("write a table as table name file, or table name % size low high formula")
