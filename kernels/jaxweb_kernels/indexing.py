"""Indexing and padding at positions known when compiling.

JAX itself runs the primitive on arrays of serial numbers, and the result says which node goes
where. So clamping, filling and dropping follow JAX's rules without being restated here.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxweb_kernels.arithmetic import ELEMENTWISE
from jaxweb_kernels.arrays import Nodes, each
from jaxweb_kernels.errors import Unsupported
from jaxweb_kernels.graph import Graph

# For each primitive, the operands that hold data. The others hold indices.
_DATA_OPERANDS = {
    "dynamic_slice": (0,),
    "dynamic_update_slice": (0, 1),
    "gather": (0,),
    "pad": (0, 1),
    "scatter": (0, 2),
}
_COMBINING = {
    f"scatter{dash}{primitive}": primitive
    for primitive in ("add", "sub", "mul", "min", "max")
    for dash in "-_"
}
INDEXING = frozenset(_DATA_OPERANDS) | frozenset(_COMBINING)


def index(graph: Graph, equation: Any, operands: Sequence[Nodes]) -> Nodes:
    name = equation.primitive.name
    if name in _COMBINING:
        return _combine(equation, operands)
    pool: list[Any] = []
    arguments = []
    for position, operand in enumerate(operands):
        if position in _DATA_OPERANDS[name]:
            arguments.append(
                np.arange(operand.size, dtype=float).reshape(operand.shape) + len(pool)
            )
            pool.extend(operand.flat)
        else:
            arguments.append(_known_indices(equation, operands, position))
    params = dict(equation.params)
    if name == "gather":
        fill = params["fill_value"]
        params["fill_value"] = len(pool)
        pool.append(graph.node(np.nan if fill is None else fill))
    serials = np.asarray(equation.primitive.bind(*arguments, **params))
    return each(lambda serial: pool[int(serial)], serials)


def _combine(equation: Any, operands: Sequence[Nodes]) -> Nodes:
    base, _, updates = operands
    indices = _known_indices(equation, operands, 1)

    def scatter(values: jax.Array) -> jax.Array:
        layout, mode = equation.params["dimension_numbers"], equation.params["mode"]
        return jax.lax.scatter_add(np.zeros(base.shape), indices, values, layout, mode=mode)

    # The transpose of a scatter reads each update's target; a dropped update reads 0.
    _, transpose = jax.vjp(scatter, np.zeros(updates.shape))
    (targets,) = transpose(np.arange(1.0, base.size + 1).reshape(base.shape))
    combine = ELEMENTWISE[_COMBINING[equation.primitive.name]]
    result = base.flatten()
    for target, update in zip(np.asarray(targets, dtype=int).flat, updates.flat, strict=True):
        if target:
            result[target - 1] = combine(result[target - 1], update)
    return result.reshape(base.shape)


def _known_indices(equation: Any, operands: Sequence[Nodes], position: int) -> np.ndarray:
    nodes = operands[position]
    if not all(node.is_constant for node in nodes.flat):
        raise Unsupported(f"the operation '{equation.primitive.name}' with a computed index")
    values = [node.detail for node in nodes.flat]
    return np.array(values).astype(equation.invars[position].aval.dtype).reshape(nodes.shape)
