"""A routine's operations on whole arrays: views, joins and reductions."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxweb_kernels.routines.assembly import Array, Assembly, Index, Shape, Whole, literal
from jaxweb_kernels.routines.scalars import binary, select

_OPERATIONS = {"sum": "add", "max": "max", "min": "min", "and": "and", "or": "or"}
_NEUTRAL = {"sum": 0, "max": -math.inf, "min": math.inf, "and": 1, "or": 0}


def _view(x: Array, shape: Shape, source: Callable[[Index], Sequence[Whole]]) -> Array:
    return Array(shape, x.type, lambda index: x.at(tuple(source(index))), x.cheap)


def stretched(code: Assembly, x: Array, shape: Shape, axes: Sequence[int] | None = None) -> Array:
    if x.shape == shape:
        return x
    if x.size < math.prod(shape):
        x = code.evaluated(x)
    pairs = list(zip(range(len(x.shape)) if axes is None else axes, x.shape, strict=True))
    return _view(x, shape, lambda index: [index[axis] if size > 1 else 0 for axis, size in pairs])


def _reshaped(code: Assembly, params: dict[str, Any], shape: Shape, x: Array) -> Array:
    if x.pointer is None and [n for n in x.shape if n != 1] == [n for n in shape if n != 1]:

        def source(index: Index) -> list[Whole]:
            long = (i for i, size in zip(index, shape, strict=True) if size != 1)
            return [next(long) if size != 1 else 0 for size in x.shape]

        return _view(x, shape, source)
    return code.in_memory(shape, x.type, x.pointer or str(code.copied(x).pointer))


def _window(code: Assembly, x: Array, shape: Shape, starts: Index, strides: Any = None) -> Array:
    if x.pointer and not strides and shape[1:] == x.shape[1:]:
        return code.in_memory(shape, x.type, code.offset(x.pointer, code.flat(starts, x.shape)))
    steps = list(zip(starts, strides or [1] * len(shape), strict=True))
    return _view(
        x,
        shape,
        lambda index: [
            code.add(a, code.times(i, b)) for i, (a, b) in zip(index, steps, strict=True)
        ],
    )


def _dynamic_slice(
    code: Assembly, params: dict[str, Any], shape: Shape, x: Array, *starts: Array
) -> Array:
    room = np.subtract(x.shape, shape).tolist()
    first = (code.clamp(s.at(()), n) if n else 0 for s, n in zip(starts, room, strict=True))
    return _window(code, x, shape, tuple(first))


def _split(code: Assembly, params: dict[str, Any], shape: Shape, x: Array) -> list[Array]:
    x, axis, first, parts = code.evaluated(x), params["axis"], 0, []
    for size in map(int, params["sizes"]):
        starts = tuple(first * (i == axis) for i in range(len(shape)))
        parts.append(_window(code, x, (*shape[:axis], size, *shape[axis + 1 :]), starts))
        first += size
    return parts


def _gather(
    code: Assembly, params: dict[str, Any], shape: Shape, x: Array, indices: Array
) -> Array:
    """An index out of range reads the nearest entry."""
    numbers, x, indices = params["dimension_numbers"], code.evaluated(x), code.evaluated(indices)
    assert not numbers.operand_batching_dims
    kept = [axis for axis in range(len(x.shape)) if axis not in numbers.collapsed_slice_dims]

    def source(index: Index) -> list[Whole]:
        batch = [i for axis, i in enumerate(index) if axis not in numbers.offset_dims]
        place: list[Whole] = [0] * len(x.shape)
        for k, axis in enumerate(numbers.start_index_map):
            room = x.shape[axis] - params["slice_sizes"][axis]
            place[axis] = code.clamp(indices.at((*batch, k)), room)
        for axis, offset_axis in zip(kept, numbers.offset_dims, strict=True):
            place[axis] = code.add(place[axis], index[offset_axis])
        return place

    return _view(x, shape, source)


def _concatenate(code: Assembly, params: dict[str, Any], shape: Shape, *parts: Array) -> Array:
    axis, pointer, first = params["dimension"], code.allocate(math.prod(shape)), 0
    for part in parts:
        place = partial(code.flat, shape=shape) if math.prod(shape[:axis]) > 1 else None
        code.store(part, code.offset(pointer, first * math.prod(shape[axis + 1 :])), place)
        first += part.shape[axis]
    return code.in_memory(shape, parts[0].type, pointer)


def _stack(code: Assembly, params: dict[str, Any], shape: Shape, *parts: Array) -> Array:
    axis = params["axis"]
    each = (*shape[:axis], 1, *shape[axis + 1 :])
    return _concatenate(
        code, {"dimension": axis}, shape, *(_reshaped(code, {}, each, x) for x in parts)
    )


def _unstack(code: Assembly, params: dict[str, Any], shape: Shape, x: Array) -> list[Array]:
    x, axis = code.evaluated(x), params["axis"]
    return [
        _view(x, shape, lambda index, i=i: (*index[:axis], i, *index[axis:]))  # type: ignore[misc]
        for i in range(x.shape[axis])
    ]


def _merged(outer: Index, inner: Index, axes: Sequence[int]) -> Index:
    kept, reduced = iter(outer), iter(inner)
    return tuple(next(reduced if axis in axes else kept) for axis in range(len(outer) + len(inner)))


def _neutral(kind: str, type: str) -> str:
    bound = {"double": math.inf, "i64": 2**62, "i1": 1}[type]
    return literal(np.clip(_NEUTRAL[kind], 0 if type == "i1" else -bound, bound), type)


def _reduce(kind: str, code: Assembly, params: dict[str, Any], shape: Shape, x: Array) -> Array:
    axes = sorted(params["axes"])

    def at(outer: Index) -> str:
        def body(inner: Index, total: Sequence[str]) -> list[str]:
            term = x.at(_merged(outer, inner, axes))
            return [binary(code, _OPERATIONS[kind], x.type, term, total[0])]

        return code.fold(tuple(x.shape[a] for a in axes), [x.type], [_neutral(kind, x.type)], body)[
            0
        ]

    return Array(shape, x.type, at, cheap=False)


def _extreme(kind: str, code: Assembly, params: dict[str, Any], shape: Shape, x: Array) -> Array:
    """The place of the first extreme, or of the first NaN."""
    (axis,) = params["axes"]

    def at(outer: Index) -> str:
        def body(inner: Index, best: Sequence[str]) -> list[str]:
            following = binary(code, kind, x.type, best[0], x.at(_merged(outer, inner, [axis])))
            moves = binary(code, "ne", x.type, following, best[0])
            moves = binary(code, "and", "i1", moves, binary(code, "eq", x.type, best[0], best[0]))
            return [following, select(code, "i64", moves, str(inner[0]), best[1])]

        return code.fold((x.shape[axis],), [x.type, "i64"], [_neutral(kind, x.type), "0"], body)[1]

    return Array(shape, "i64", at, cheap=False)


def _accumulate(kind: str, code: Assembly, params: dict[str, Any], shape: Shape, x: Array) -> Array:
    assert not params["reverse"]
    axis, pointer = params["axis"], code.allocate(x.size)

    def line(outer: Index, nothing: Sequence[str]) -> Sequence[str]:
        def body(inner: Index, total: Sequence[str]) -> list[str]:
            index = _merged(outer, inner, [axis])
            value = binary(code, _OPERATIONS[kind], x.type, x.at(index), total[0])
            address = code.offset(pointer, code.flat(index, shape))
            code.lines.append(f"store {x.type} {value}, ptr {address}")
            return [value]

        code.fold((shape[axis],), [x.type], [_neutral(kind, x.type)], body)
        return nothing

    code.fold(shape[:axis] + shape[axis + 1 :], (), (), line)
    return code.in_memory(shape, x.type, pointer)


def _dot(code: Assembly, params: dict[str, Any], shape: Shape, a: Array, b: Array) -> Array:
    ((left,), (right,)), (batch, _) = params["dimension_numbers"]
    assert not batch
    a, b, free_axes = code.evaluated(a), code.evaluated(b), len(a.shape) - 1

    def product(index: Index) -> str:
        x = a.at(_merged(index[:free_axes], index[-1:], [left]))
        y = b.at(_merged(index[free_axes:-1], index[-1:], [right]))
        return binary(code, "mul", a.type, x, y)

    products = Array((*shape, a.shape[left]), a.type, product)
    return _reduce("sum", code, {"axes": [len(shape)]}, shape, products)


def _iota(code: Assembly, params: dict[str, Any], shape: Shape) -> Array:
    whole = Array(shape, "i64", lambda index: str(index[params["dimension"]]))
    if np.dtype(params["dtype"]).kind != "f":
        return whole
    return replace(
        whole, type="double", at=lambda i: code.assign(f"sitofp i64 {whole.at(i)} to double")
    )


def _reversed(code: Assembly, params: dict[str, Any], shape: Shape, x: Array) -> Array:
    return _view(
        x,
        shape,
        lambda index: [
            code.add(code.times(i, -1), shape[axis] - 1) if axis in params["dimensions"] else i
            for axis, i in enumerate(index)
        ],
    )


# Each takes the assembly, the primitive's parameters, the result's shape and the operands.
ARRAY_RULES: dict[str, Callable[..., Array | list[Array]]] = {
    "argmax": partial(_extreme, "max"),
    "argmin": partial(_extreme, "min"),
    "broadcast_in_dim": lambda code, params, shape, x: stretched(
        code, x, shape, params["broadcast_dimensions"]
    ),
    "concatenate": _concatenate,
    "dot_general": _dot,
    "dynamic_slice": _dynamic_slice,
    "gather": _gather,
    "iota": _iota,
    "rev": _reversed,
    "slice": lambda code, params, shape, x: _window(
        code, x, shape, tuple(map(int, params["start_indices"])), params["strides"]
    ),
    "split": _split,
    "stack": _stack,
    "transpose": lambda code, params, shape, x: _view(
        x, shape, lambda index: [index[axis] for axis in np.argsort(params["permutation"])]
    ),
    "unstack": _unstack,
    **dict.fromkeys(("reshape", "squeeze", "copy", "stop_gradient"), _reshaped),
    **{f"reduce_{kind}": partial(_reduce, kind) for kind in _OPERATIONS},
    **{f"cum{kind}": partial(_accumulate, kind) for kind in ("sum", "max", "min")},
}
