"""Marks what a float32 kernel may compute in plain float32. Elsewhere the marks do nothing.

What depends on a narrowed value is float32, until it is widened. All else keeps the digits of its
operands, in pairs of float32 where they need them: see `passes/pairs.py`.
"""

import jax


def _kernel_narrow(x: jax.Array) -> jax.Array:
    return x


def _kernel_widen(x: jax.Array) -> jax.Array:
    return x


narrow, widen = jax.jit(_kernel_narrow), jax.jit(_kernel_widen)

# The names of those calls in a jaxpr, and their operations in a graph.
MARKS = {_kernel_narrow.__name__: "narrow", _kernel_widen.__name__: "widen"}
