"""Slices, gathers and scatters, at positions that are known when compiling or computed in a step.

A coordinate is an int or a node. Clamping, filling and dropping follow XLA's rules.
"""

import itertools
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from jax.lax import GatherScatterMode

from jaxweb_kernels.graph import Graph, Node
from jaxweb_kernels.lowering.arrays import Nodes, Params
from jaxweb_kernels.lowering.complexes import where
from jaxweb_kernels.lowering.tables import Table, Value, entry, pick

Coordinate = int | Node


def _coordinate(node: Node) -> Coordinate:
    return int(node.detail) if node.is_constant else node


def _clamped(start: Coordinate, highest: int) -> Coordinate:
    if isinstance(start, int):
        return min(max(start, 0), highest)
    return start.apply("maximum", 0.0).apply("minimum", highest) if highest else 0


def _fits(graph: Graph, starts: Sequence[Coordinate], highest: Sequence[int]) -> Node:
    pairs = zip(starts, highest, strict=True)
    tests = [graph.node(start >= 0) & graph.node(start <= most) for start, most in pairs]
    return reduce(operator.and_, tests, graph.node(True))


def _flat(coordinates: Sequence[Coordinate], shape: Sequence[int]) -> Any:
    position: Any = 0
    for coordinate, size in zip(coordinates, shape, strict=True):
        position = position * size + coordinate
    return position


def _read(array: Value, coordinates: Sequence[Coordinate]) -> Any:
    computed = [c for c in coordinates if isinstance(c, Node)]
    if isinstance(array, Table) or not computed:
        return entry(array, _flat(coordinates, array.shape))
    choices = array[tuple(c if isinstance(c, int) else slice(None) for c in coordinates)]
    return pick(choices.ravel(), _flat(computed, choices.shape))


def _write(
    array: Nodes, coordinates: Sequence[Coordinate], valid: Node, new: Callable[[Any], Any]
) -> None:
    pairs = zip(coordinates, array.shape, strict=True)
    for at in itertools.product(*([c] if isinstance(c, int) else range(n) for c, n in pairs)):
        hits = [c.equals(i) for c, i in zip(coordinates, at, strict=True) if isinstance(c, Node)]
        array[at] = where(reduce(operator.and_, hits, valid), new(array[at]), array[at])


def _filled(shape: Sequence[int], element: Callable[[tuple[int, ...]], Any]) -> Nodes:
    result = np.empty(shape, object)
    for at in np.ndindex(*shape):
        result[at] = element(at)
    return result


def _moved(starts: Sequence[Coordinate], offsets: Sequence[int]) -> list[Coordinate]:
    return [start + offset for start, offset in zip(starts, offsets, strict=True)]


def _window_starts(
    shape: Sequence[int], sizes: Sequence[int], starts: Sequence[Nodes]
) -> list[Coordinate]:
    triples = zip(starts, shape, sizes, strict=True)
    return [_clamped(_coordinate(start.item()), whole - size) for start, whole, size in triples]


def static_slice(graph: Graph, params: Params, array: Value) -> Nodes:
    strides = params["strides"] or [1] * len(array.shape)
    spans = list(map(range, params["start_indices"], params["limit_indices"], strides))
    return _filled(
        list(map(len, spans)), lambda at: _read(array, list(map(operator.getitem, spans, at)))
    )


def dynamic_slice(graph: Graph, params: Params, array: Value, *starts: Nodes) -> Nodes:
    first = _window_starts(array.shape, params["slice_sizes"], starts)
    return _filled(params["slice_sizes"], lambda at: _read(array, _moved(first, at)))


def dynamic_update_slice(
    graph: Graph, params: Params, array: Nodes, update: Nodes, *starts: Nodes
) -> Nodes:
    first, result = _window_starts(array.shape, update.shape, starts), array.copy()
    for at in np.ndindex(update.shape):
        _write(result, _moved(first, at), graph.node(True), lambda old, at=at: update[at])  # type: ignore[misc]
    return result


class _Windows:
    """The windows of an array that a gather reads or a scatter writes.

    `inner` are the axes of the result, or of the updates, that run within a window. `dropped` are
    the array's axes along which a window has no extent.
    """

    def __init__(
        self,
        shape: Sequence[int],
        indices: Nodes,
        inner: Sequence[int],
        dropped: Sequence[int],
        indexed: Sequence[int],
        batched: Sequence[tuple[int, int]],
    ) -> None:
        self.shape, self.indices, self.inner = shape, indices, inner
        self.indexed, self.batched = indexed, batched
        flat = {*dropped, *(axis for axis, _ in batched)}
        self.spanned = [axis for axis in range(len(shape)) if axis not in flat]

    def place(
        self, graph: Graph, at: tuple[int, ...], outer_shape: Sequence[int]
    ) -> tuple[list[Coordinate], Node]:
        """The clamped coordinates for an element, and whether its window needed no clamping."""
        which = tuple(i for axis, i in enumerate(at) if axis not in self.inner)
        starts: list[Coordinate] = [0] * len(self.shape)
        offsets, highest = [0] * len(self.shape), [size - 1 for size in self.shape]
        for axis, index in zip(self.indexed, self.indices[which], strict=True):
            starts[axis] = _coordinate(index)
        for axis, index_axis in self.batched:
            starts[axis] = which[index_axis]
        for axis, index_axis in zip(self.spanned, self.inner, strict=True):
            offsets[axis], highest[axis] = (
                at[index_axis],
                self.shape[axis] - outer_shape[index_axis],
            )
        return _moved(list(map(_clamped, starts, highest)), offsets), _fits(graph, starts, highest)


def gather(graph: Graph, params: Params, array: Value, indices: Nodes) -> Nodes:
    axes = params["dimension_numbers"]
    batched = list(zip(axes.operand_batching_dims, axes.start_indices_batching_dims, strict=True))
    windows = _Windows(
        array.shape, indices, axes.offset_dims, axes.collapsed_slice_dims, axes.start_index_map,
        batched,
    )  # fmt: skip
    shape = list(indices.shape[:-1])
    for offset_axis, axis in zip(axes.offset_dims, windows.spanned, strict=True):
        shape.insert(offset_axis, params["slice_sizes"][axis])

    def element(at: tuple[int, ...]) -> Any:
        coordinates, fits = windows.place(graph, at, shape)
        value = _read(array, coordinates)
        if params["mode"] != GatherScatterMode.FILL_OR_DROP:
            return value
        return where(fits, value, np.nan if params["fill_value"] is None else params["fill_value"])

    return _filled(shape, element)


def scatter(
    graph: Graph,
    params: Params,
    combine: Callable[[Any, Any], Any],
    array: Nodes,
    indices: Nodes,
    updates: Nodes,
) -> Nodes:
    axes, result = params["dimension_numbers"], array.copy()
    batched = list(zip(axes.operand_batching_dims, axes.scatter_indices_batching_dims, strict=True))
    windows = _Windows(
        array.shape, indices, axes.update_window_dims, axes.inserted_window_dims,
        axes.scatter_dims_to_operand_dims, batched,
    )  # fmt: skip
    for at in np.ndindex(updates.shape):
        coordinates, fits = windows.place(graph, at, updates.shape)
        valid = graph.node(True) if params["mode"] == GatherScatterMode.CLIP else fits
        _write(result, coordinates, valid, lambda old, at=at: combine(old, updates[at]))  # type: ignore[misc]
    return result


def padded(array: Nodes, fill: Any, config: Sequence[tuple[int, int, int]]) -> Nodes:
    """For each axis: so many fills before, after and between. Negative numbers cut."""
    for axis, (before, after, between) in enumerate(config):
        places = before + np.arange(array.shape[axis]) * (between + 1)
        length = (places[-1] + 1 if len(places) else before) + after
        kept = (places >= 0) & (places < length)
        layers = np.moveaxis(array, axis, 0)
        longer = np.full((length, *layers.shape[1:]), fill, object)
        longer[places[kept]] = layers[kept]
        array = np.moveaxis(longer, 0, axis)
    return array


# These read their first operand entry by entry, so it may be a table.
READING_RULES: dict[str, Callable[..., Nodes]] = {
    "dynamic_slice": dynamic_slice,
    "gather": gather,
    "slice": static_slice,
}
