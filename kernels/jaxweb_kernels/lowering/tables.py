"""Large arrays, whose entries become nodes only when they are read.

A table of 100,000 rows would swamp the graph. It stays an array, and reading it at a computed
position is one `lookup` node.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxweb_kernels.errors import TooLarge, Unsupported
from jaxweb_kernels.graph import Column, Graph, Node
from jaxweb_kernels.lowering.arrays import Nodes, each
from jaxweb_kernels.lowering.complexes import Complex, where

LARGE = 1024  # entries
MAX_ENTRIES = 10_000_000


@dataclass(frozen=True, eq=False)
class Table:
    """`entry` takes a position in C order, known or computed. `values` are given if constant."""

    shape: tuple[int, ...]
    entry: Callable[[int | Node], Any]
    values: NDArray[Any] | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)


Value = Nodes | Table


def constant(graph: Graph, value: Any) -> Value:
    if jax.dtypes.issubdtype(getattr(value, "dtype", float), jax.dtypes.extended):
        raise Unsupported("a random key")
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise Unsupported(f"a constant of type {array.dtype}")
    if array.size > MAX_ENTRIES:
        raise Unsupported(f"a constant array of {array.size:,} elements")
    if array.size <= LARGE:
        return each(lambda number: _number(graph, number), array)
    return Table(array.shape, _reader(graph, array.ravel()), array)


def _number(graph: Graph, number: Any) -> Node | Complex:
    if isinstance(number, complex | np.complexfloating):
        return Complex(graph.node(number.real), graph.node(number.imag))
    return graph.node(number)


def _reader(graph: Graph, values: NDArray[Any]) -> Callable[[int | Node], object]:
    parts = (values.real, values.imag) if values.dtype.kind == "c" else (values,)
    columns = list(map(Column, parts))

    def read(position: int | Node) -> Any:
        if isinstance(position, int):
            return _number(graph, values[position])
        real, *imag = (graph.lookup(column, position) for column in columns)
        return Complex(real, *imag) if imag else real > 0 if values.dtype == bool else real

    return read


def known_values(value: Value) -> NDArray[Any] | None:
    if isinstance(value, Table):
        return value.values
    if not all(node.is_constant for node in value.flat):
        return None
    return np.array([node.detail for node in value.flat]).reshape(value.shape)


def entry(value: Value, position: int | Node) -> Any:
    """The entry at a position in C order, which must be in range."""
    if isinstance(value, Table):
        return value.entry(position)
    return value.flat[position] if isinstance(position, int) else pick(value.ravel(), position)


def pick(choices: Nodes, number: Node, first: int = 0) -> Any:
    """`choices[number - first]`: a lookup among many constants, and otherwise a tree of selects."""
    if len(choices) == 1:
        return choices[0]
    if len(choices) > 4 and (values := known_values(choices)) is not None:
        return _reader(number.graph, values)(number - float(first))
    half = len(choices) // 2
    lower, upper = pick(choices[:half], number, first), pick(choices[half:], number, first + half)
    return where(number < first + half, lower, upper)


def as_nodes(graph: Graph, value: Value) -> Nodes:
    if not isinstance(value, Table):
        return value
    if value.size > graph.limit:
        raise TooLarge(f"arithmetic on all of an array of {value.size:,} elements")
    return each(value.entry, np.arange(value.size).reshape(value.shape))
