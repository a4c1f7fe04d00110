"""JAX's array primitives, on NumPy arrays of scalar nodes.

Each rule takes the equation's parameters and its operands. Most only move nodes around.
"""

from collections.abc import Callable, Mapping
from functools import partial, reduce
from itertools import accumulate, zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxweb_kernels.graph import Graph
from jaxweb_kernels.lowering.arithmetic import ELEMENTWISE

Nodes = NDArray[Any]  # of Node
Params = Mapping[str, Any]

# The sums of a tile grow side by side in registers, which hides their latency and shares loads.
_TILE_ROWS, _LONG_SUM = 10, 16


def each(function: Callable[..., Any], *arrays: Any) -> Nodes:
    """Apply `function` to the broadcast arrays, element by element."""
    with np.errstate(all="ignore"):
        return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


def dot_general(graph: Graph, params: Params, left: Nodes, right: Nodes) -> Nodes:
    def arranged(array: Nodes, summed: list[int], batch: list[int]) -> Nodes:
        free = [axis for axis in range(array.ndim) if axis not in (*summed, *batch)]
        return array.transpose(*batch, *free, *summed)

    summed, batch = params["dimension_numbers"]
    left, right = arranged(left, summed[0], batch[0]), arranged(right, summed[1], batch[1])
    shared, left_end = len(batch[0]), left.ndim - len(summed[0])
    result = np.empty(
        left.shape[:left_end] + right.shape[shared : right.ndim - len(summed[1])], "O"
    )
    sums = []
    for at in np.ndindex(result.shape):
        row, column = left[(*at[:left_end], ...)], right[(*at[:shared], *at[left_end:], ...)]
        # A constant zero in a matrix means "no link": sparse webs cost only their links.
        terms = zip(row.flat, column.flat, strict=True)
        sums.append([(a, b) for a, b in terms if not (a.is_exactly(0) or b.is_exactly(0))])
    long = max(map(len, sums), default=0) >= _LONG_SUM
    rows = _TILE_ROWS if long else 1
    for first in range(0, len(sums), rows):
        graph.tile = len(graph) * long
        totals = [graph.node(0.0)] * len(sums[first : first + rows])
        for layer in zip_longest(*sums[first : first + rows]):
            pairs = zip(totals, layer, strict=True)
            totals = [total + term[0] * term[1] if term else total for total, term in pairs]
        for number, total in enumerate(totals, first):
            result.flat[number] = total
    graph.tile = 0
    return result


def linked(rule: Callable[[Any, Any], Any], zeros: int) -> Callable[[Any, Any], Any]:
    """For a matrix's products and quotients, which a 0 among the first operands makes 0."""

    def sparse(*pair: Any) -> Any:
        return next((x for x in pair[:zeros] if x.is_exactly(0)), None) or rule(*pair)

    return sparse


def reduction(graph: Graph, name: str, params: Params, array: Nodes) -> Nodes:
    primitive, neutral = REDUCTIONS[name]
    axes = list(params["axes"])
    moved = np.moveaxis(array, axes, range(array.ndim - len(axes), array.ndim))
    result = np.empty(moved.shape[: array.ndim - len(axes)], object)
    for at in np.ndindex(result.shape):
        items = list(moved[(*at, ...)].flat) or [graph.node(neutral)]
        result[at] = reduce(ELEMENTWISE[primitive], items)
    return result


def _cumulative(primitive: str, params: Params, array: Nodes) -> Nodes:
    order = slice(None, None, -1 if params["reverse"] else 1)
    layers = list(np.moveaxis(array, params["axis"], 0)[order])
    totals = list(accumulate(layers, partial(each, ELEMENTWISE[primitive])))[order]
    return np.stack([np.asarray(total, dtype=object) for total in totals], params["axis"])


def _broadcast(params: Params, array: Nodes) -> Nodes:
    shape = [1] * len(params["shape"])
    for size, axis in zip(array.shape, params["broadcast_dimensions"], strict=True):
        shape[axis] = size
    return np.broadcast_to(array.reshape(shape), params["shape"])


def _reshape(params: Params, array: Nodes) -> Nodes:
    if params["dimensions"] is not None:
        array = array.transpose(params["dimensions"])
    return array.reshape(params["new_sizes"])


def _split(params: Params, array: Nodes) -> list[Nodes]:
    return np.split(array, np.cumsum(params["sizes"])[:-1], params["axis"])


def _unstack(params: Params, array: Nodes) -> list[Nodes]:
    moved = np.moveaxis(array, params["axis"], 0)
    return [moved[layer, ...] for layer in range(len(moved))]


REDUCTIONS: dict[str, tuple[str, float]] = {
    "reduce_and": ("and", True),
    "reduce_max": ("max", -np.inf),
    "reduce_min": ("min", np.inf),
    "reduce_or": ("or", False),
    "reduce_prod": ("mul", 1.0),
    "reduce_sum": ("add", 0.0),
}

ARRAY_RULES: dict[str, Callable[..., Nodes | list[Nodes]]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda params, *arrays: np.concatenate(arrays, params["dimension"]),
    "copy": lambda params, array: array,
    "cummax": partial(_cumulative, "max"),
    "cummin": partial(_cumulative, "min"),
    "cumprod": partial(_cumulative, "mul"),
    "cumsum": partial(_cumulative, "add"),
    "device_put": lambda params, *arrays: list(arrays),
    "name": lambda params, array: array,
    "optimization_barrier": lambda params, *arrays: list(arrays),
    "reshape": _reshape,
    "rev": lambda params, array: np.flip(array, params["dimensions"]),
    "split": _split,
    "squeeze": lambda params, array: array.squeeze(tuple(params["dimensions"])),
    "stack": lambda params, *arrays: np.stack(arrays, params["axis"]),
    "stop_gradient": lambda params, array: array,
    "tile": lambda params, array: np.tile(array, params["reps"]),
    "transpose": lambda params, array: array.transpose(params["permutation"]),
    "unstack": _unstack,
}
