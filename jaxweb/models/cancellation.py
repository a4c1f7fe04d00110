"""Keeps the digits of terms that cancel when a species is rare, as 1 - exp(-a x) does.

Each operation that leads to such a term also gets its value with the species absent, its *anchor*,
and its *difference* from that. Differences are propagated as integrals of derivatives, so nothing
large is subtracted from them. Where a term's anchor is 0, its difference is its value. This is
computational divided differencing (Reps and Rall 2003), with Gauss quadrature for its rules.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Jaxpr, JaxprEqn, Literal

from jaxweb.models.definition import Model, Params
from jaxweb.models.jaxprs import bind, flattened, interpret

EPSILON = float(np.finfo(float).eps)
VANISHED = 64  # roundings of its terms, within which a result counts as 0

_ABSENT = 1e-280  # not 0, where x log(x) and x / x have no value
_GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)

_SUMS = ("add", "add_any", "sub", "reduce_sum", "cumsum", "dot_general", "scatter-add")
_WITH_ROOTS = ("log", "sin", "cos", "tan", "acos", "acosh")  # at an argument other than 0
_LINEAR = {
    *("add", "add_any", "sub", "neg", "reduce_sum", "cumsum", "scatter-add", "scatter", "gather"),
    *("slice", "dynamic_slice", "dynamic_update_slice", "squeeze", "reshape", "transpose", "rev"),
    *("broadcast_in_dim", "concatenate", "stack", "unstack", "split", "pad", "tile", "copy"),
    "convert_element_type",
}


class Cancelling(NamedTuple):
    """The equations of the flat jaxpr that cancel to 0 where these states are absent."""

    states: tuple[int, ...]
    equations: tuple[int, ...]


class _Split(NamedTuple):
    anchor: Any
    difference: Any  # None for integers and booleans


def can_cancel(equation: JaxprEqn) -> bool:
    return equation.primitive.name in _SUMS + _WITH_ROOTS and _is_real(equation.outvars[0].aval)


def size_of_terms(equation: JaxprEqn, operands: Sequence[Array]) -> Array:
    """What the rounding error of an equation that can cancel is relative to."""
    sizes = [jnp.abs(x) if _is_real(jnp.asarray(x)) else x for x in operands]
    if equation.primitive.name in _WITH_ROOTS:
        return sizes[0]
    return sizes[0] + sizes[1] if equation.primitive.name == "sub" else bind(equation, sizes)[0]


def without_cancellation(
    model: Model, cancelling: Sequence[Cancelling], epsilon: float = EPSILON
) -> Model:
    """The same model, exact at any density. `epsilon` is the rounding of its arithmetic."""
    if not cancelling:
        return model
    jaxpr = flattened(model)
    needed = [_ancestors(jaxpr.jaxpr, term.equations) for term in cancelling]

    def rhs(t: Array, y: Array, p: Params) -> Array:
        faces = []
        for term in cancelling:
            rare = np.isin(np.arange(len(y)), term.states)
            split = _Split(jnp.where(rare, _ABSENT, y), jnp.where(rare, y, 0.0))
            faces.append({jaxpr.jaxpr.invars[1]: split})

        def rule(equation: JaxprEqn, number: int, operands: list[Any]) -> list[Any]:
            results = bind(equation, operands)
            for term, ancestors, splits in zip(cancelling, needed, faces, strict=True):
                given = [None if isinstance(a, Literal) else splits.get(a) for a in equation.invars]
                if number not in ancestors or not any(given):
                    continue
                anchors = [s.anchor if s else x for s, x in zip(given, operands, strict=True)]
                made = _propagated(equation, anchors, given, results, epsilon)
                if number in term.equations:
                    anchor, difference = made[0]
                    zero = jnp.abs(anchor) <= VANISHED * epsilon * size_of_terms(equation, anchors)
                    results = [jnp.where(zero, difference, results[0])]
                    made = [_Split(jnp.where(zero, 0.0, anchor), difference)]
                splits.update(zip(equation.outvars, made, strict=True))
            return results

        values = [jnp.asarray(x, float) for x in (t, y, *model.grouped(p))]
        return interpret(jaxpr, values, rule)[0]

    return replace(model, rhs=rhs, exact=True)


def _propagated(
    equation: JaxprEqn, anchors: list[Any], given: list[Any], results: list[Any], epsilon: float
) -> list[_Split]:
    """The quadrature is taken where it agrees with plain subtraction to within its rounding."""
    moving = [i for i, split in enumerate(given) if split and split.difference is not None]
    switched = any(split and split.difference is None for split in given)
    differences = [given[i].difference for i in moving]

    def along(*moved: Any) -> list[Array]:
        changed = dict(zip(moving, moved, strict=True))
        return bind(equation, [changed.get(i, anchor) for i, anchor in enumerate(anchors)])

    def slopes(node: float) -> list[Array]:
        at = [anchors[i] + node * d if node else anchors[i] for i, d in zip(moving, differences)]  # noqa: B905
        return jax.jvp(along, at, differences)[1]

    name, made = equation.primitive.name, []
    exact = name in _LINEAR or (name in ("mul", "dot_general") and len(moving) == 1)
    samples = [slopes(node) for node in ([0.0] if exact else _GAUSS_NODES)] if moving else []
    for k, (anchor, result) in enumerate(zip(bind(equation, anchors), results, strict=True)):
        if not jnp.issubdtype(result.dtype, jnp.inexact):
            made.append(_Split(anchor, None))
            continue
        difference = result - anchor
        if samples:
            integral = sum(sample[k] for sample in samples) / len(samples)
            rounding = 8 * epsilon * (jnp.abs(result) + jnp.abs(anchor))
            if can_cancel(equation):
                rounding += 8 * epsilon * size_of_terms(equation, anchors)
            elif name == "exp":
                rounding *= 1 + jnp.abs(anchors[0])
            agrees = jnp.abs(integral - difference) <= rounding
            trusted = exact and not switched
            difference = integral if trusted else jnp.where(agrees, integral, difference)
        made.append(_Split(anchor, difference))
    return made


def _ancestors(body: Jaxpr, numbers: Sequence[int]) -> set[int]:
    ancestors: set[int] = set()
    wanted: set[Any] = set()
    for number in reversed(range(len(body.eqns))):
        equation = body.eqns[number]
        if number in numbers or not wanted.isdisjoint(equation.outvars):
            ancestors.add(number)
            wanted.update(atom for atom in equation.invars if not isinstance(atom, Literal))
    return ancestors


def _is_real(array: Any) -> bool:
    return bool(jnp.issubdtype(array.dtype, jnp.floating))
