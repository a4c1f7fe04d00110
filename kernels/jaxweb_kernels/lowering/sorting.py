"""Sorting and the positions of extremes, as networks of comparisons. NaN sorts last, as in XLA."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from jaxweb_kernels.errors import Unsupported
from jaxweb_kernels.graph import Graph, Node
from jaxweb_kernels.lowering.arithmetic import as_float, sorts_before
from jaxweb_kernels.lowering.arrays import Nodes, Params
from jaxweb_kernels.lowering.complexes import where

Row = list[Any]  # one entry of each array that is sorted together


def _sorted_along(
    axis: int, arrays: list[Nodes], before: Callable[[Row, Row], Node]
) -> list[Nodes]:
    """Odd-even transposition sort, which exchanges only neighbours and so is stable."""
    lines = np.stack([np.moveaxis(array, axis, -1) for array in arrays], -1)
    length = lines.shape[-2]
    for at in np.ndindex(lines.shape[:-2]):
        line = lines[at]
        for i in (i for turn in range(length) for i in range(turn % 2, length - 1, 2)):
            first, second = list(line[i]), list(line[i + 1])
            swap = before(second, first)
            line[i] = [where(swap, b, a) for a, b in zip(first, second, strict=True)]
            line[i + 1] = [where(swap, a, b) for a, b in zip(first, second, strict=True)]
    return [np.moveaxis(lines[..., k], -1, axis) for k in range(len(arrays))]


def sort(graph: Graph, params: Params, *arrays: Nodes) -> list[Nodes]:
    def before(a: Row, b: Row) -> Node:
        result = graph.node(False)
        for x, y in list(zip(a, b, strict=True))[: params["num_keys"]][::-1]:
            if x.kind == "complex":
                raise Unsupported("a sort of complex numbers")
            result = sorts_before(x, y) | (~sorts_before(y, x) & result)
        return result

    return _sorted_along(params["dimension"], list(arrays), before)


def top_k(graph: Graph, params: Params, array: Nodes) -> list[Nodes]:
    axis = params.get("axis", -1) % array.ndim
    places = np.frompyfunc(graph.node, 1, 1)(np.indices(array.shape)[axis])
    falling = _sorted_along(axis, [array, places], lambda a, b: sorts_before(b[0], a[0]))
    return [part.take(range(params["k"]), axis) for part in falling]


def _position_of_extreme(sign: float, graph: Graph, params: Params, array: Nodes) -> Nodes:
    """The first of equals wins, and so does the first NaN."""
    lines = np.moveaxis(array, params["axes"][0], -1)
    result = np.empty(lines.shape[:-1], object)
    for at in np.ndindex(result.shape):
        best, *others = (as_float(node) * sign for node in lines[at])
        place = graph.node(0.0)
        for position, value in enumerate(others, start=1):
            wins = sorts_before(best, value)
            best, place = wins.select(value, best), wins.select(position, place)
        result[at] = place
    return result


SORTING_RULES: dict[str, Callable[..., Any]] = {
    "argmax": partial(_position_of_extreme, 1.0),
    "argmin": partial(_position_of_extreme, -1.0),
    "sort": sort,
    "top_k": top_k,
}
