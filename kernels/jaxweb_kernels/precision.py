"""Marks the part of a step that a kernel may compute in float32.

What depends on a narrowed value is float32, until it is widened. The elementary functions, and
operations with a constant that float32 cannot hold, still work in float64. Outside a kernel both
marks do nothing.
"""

import jax


def _kernel_narrow(x: jax.Array) -> jax.Array:
    return x


def _kernel_widen(x: jax.Array) -> jax.Array:
    return x


narrow, widen = jax.jit(_kernel_narrow), jax.jit(_kernel_widen)

# The names of those calls in a jaxpr, and their operations in a graph.
MARKS = {_kernel_narrow.__name__: "narrow", _kernel_widen.__name__: "widen"}
