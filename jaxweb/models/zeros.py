"""Evaluates a function at inputs of 0, with the terms that they multiply left out.

Such a term costs time, and one like 0 * sqrt(x) has no derivative at x = 0.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import JaxprEqn, Literal

from jaxweb.models.entries import Params, Shapes
from jaxweb.models.jaxprs import bind, inlined, interpret

_PRODUCTS = ("mul", "dot_general")
_OF_THE_FIRST = ("div", "gather", "dynamic_slice")
_LINEAR = (
    *("add", "sub", "neg", "reduce_sum", "concatenate", "stack", "convert_element_type"),
    *("broadcast_in_dim", "reshape", "squeeze", "slice", "transpose", "rev", "split", "unstack"),
)


def at_zero(function: Callable[[Params], Any], p: Params, shapes: Shapes) -> Array:
    """The function of `p`, in which each of these names is an array of zeros."""
    zeros = [np.zeros(shape) for shape in shapes.values()]

    def of_inputs(*values: Array) -> Array:
        return jnp.asarray(function(extended(p, dict(zip(shapes, values, strict=True)))))

    jaxpr = inlined(of_inputs, *zeros)
    vanishing = set(jaxpr.jaxpr.invars)

    def rule(equation: JaxprEqn, number: int, operands: list[Any]) -> list[Any]:
        name = equation.primitive.name
        zero = [not isinstance(atom, Literal) and atom in vanishing for atom in equation.invars]
        if (any(zero) and name in _PRODUCTS) or (
            zero[:1] == [True] and (name in _OF_THE_FIRST or (name in _LINEAR and all(zero)))
        ):
            vanishing.update(equation.outvars)
            return [np.zeros(out.aval.shape, out.aval.dtype) for out in equation.outvars]  # type: ignore[attr-defined]
        return bind(equation, operands)

    return jnp.asarray(interpret(jaxpr, zeros, rule)[0])  # type: ignore[arg-type]


def extended(p: Params, more: Mapping[str, object]) -> Params:
    return Params({**vars(p), **more})
