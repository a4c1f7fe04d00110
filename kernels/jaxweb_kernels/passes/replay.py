"""From a small JAX function to a graph that can be rewritten, and back to JAX."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxprs_in_params

from jaxweb_kernels.errors import Unsupported
from jaxweb_kernels.graph import Graph, Node
from jaxweb_kernels.lowering.arithmetic import DIRECT
from jaxweb_kernels.lowering.jaxprs import inputs, lower

Function = Callable[[jax.Array, jax.Array], jax.Array]

MAX_REPLAYED = 1500  # nodes; beyond this, tracing scalar by scalar takes longer than it is worth
_OWN_DERIVATIVES = ("custom_jvp_call", "custom_vjp_call", "stop_gradient")
_REPLAY: dict[str, Callable[..., Any]] = {
    **{op: getattr(jax.lax, name) for name, op in DIRECT.items() if hasattr(jax.lax, name)},
    **{
        op: getattr(jnp, op) for op in ("logical_and", "logical_or", "logical_not", "rint", "trunc")
    },
    "copysign": jnp.copysign,
    "equal": jax.lax.eq,
    "not_equal": jax.lax.ne,
    "select": jax.lax.select,
}


def as_graph(function: Function, size: int, fixed_size: int) -> tuple[list[Node], list[Node]]:
    """The varying inputs and the outputs. Raises `Unsupported` if a rewrite would lose a rule."""
    shapes = [jax.ShapeDtypeStruct((length,), np.float64) for length in (size, fixed_size)]
    jaxpr = jax.make_jaxpr(function)(*shapes)
    if _sets_derivatives(jaxpr.jaxpr):
        raise Unsupported("a derivative of the function's own")
    graph = Graph()
    varying = inputs(graph, size, varying=True)
    (result,) = lower(graph, jaxpr, [varying, inputs(graph, fixed_size, varying=False)])
    if any(node.kind == "bits" for node in graph.nodes()):
        raise Unsupported("the bits of a float")
    return list(varying), list(result)


def _sets_derivatives(jaxpr: Any) -> bool:
    return any(
        equation.primitive.name in _OWN_DERIVATIVES
        or any(map(_sets_derivatives, jaxprs_in_params(equation.params)))
        for equation in jaxpr.eqns
    )


def is_reciprocal(node: Node) -> bool:
    return node.op == "divide" and node.args[0].is_exactly(1)


def replay(nodes: list[Node], varying: jax.Array, fixed: jax.Array) -> dict[Node, Any]:
    values: dict[Node, Any] = {}
    for node in nodes:
        args = [values[arg] for arg in node.args]
        if node.is_constant:
            values[node] = np.asarray(node.detail)
        elif node.op == "input":
            source = varying if node.varying else fixed
            values[node] = jax.lax.index_in_dim(source, node.detail, keepdims=False)
        elif node.op == "lookup":
            values[node] = jax.lax.dynamic_index_in_dim(
                jnp.asarray(node.detail.values),
                jnp.asarray(args[0], int),
                keepdims=False,
                allow_negative_indices=False,
            )
        elif is_reciprocal(node):
            values[node] = jax.lax.integer_pow(args[1], -1)  # its derivative divides no more
        else:
            values[node] = _REPLAY[node.op](*args)
    return values
