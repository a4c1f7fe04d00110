"""A model as one flat list of JAX primitives, for the passes that look inside it."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from jaxweb.models.definition import Model
from jaxweb.models.entries import Params, wholes

_CALLS = ("jit", "pjit", "closed_call", "core_call", "remat2")
_LONGEST_LOOP = 64  # rounds; a longer loop stays one operation

# Given an equation, its number and its operands: its results.
Rule = Callable[[Any, int, list[Any]], Sequence[Any]]


def flattened(model: Model, *, conditions: bool = False, resets: bool = False) -> Any:
    """A jaxpr of (t, y, *grouped params), with calls, branches and short loops written out.

    With `conditions`, the values of the events' surfaces follow the derivative, and with `resets`
    the states that the events give.
    """
    names, zeros = wholes(model.params), model.named(np.zeros(len(model.params)))
    example = (np.zeros(()), np.zeros(len(model.states)), *map(np.asarray, model.grouped(zeros)))

    def rhs(t: Array, y: Array, *values: object) -> Any:
        p = Params(dict(zip(names, values, strict=True)))
        outputs = [model(t, y, p)]
        if conditions and model.events:
            outputs.append(jnp.stack([event.surface(t, y, p) for event in model.events]))
        outputs += [event.reset(t, y, p) for event in model.events if resets]
        return jnp.concatenate(outputs) if len(outputs) > 1 else outputs[0]

    return inlined(rhs, *example)


def inlined(function: Callable[..., Any], *example: Any) -> Any:
    """The jaxpr of a function of arrays, with its calls, branches and short loops written out."""
    nested = jax.make_jaxpr(function)(*example)
    return jax.make_jaxpr(lambda *operands: interpret(nested, operands, _inline))(*example)


def interpret(jaxpr: ClosedJaxpr, operands: Sequence[Array], rule: Rule) -> list[Array]:
    body = getattr(jaxpr, "jaxpr", jaxpr)
    inputs = [*getattr(jaxpr, "consts", ()), *operands]
    values = dict(zip([*body.constvars, *body.invars], inputs, strict=True))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else values[atom]

    for number, equation in enumerate(body.eqns):
        results = rule(equation, number, [read(atom) for atom in equation.invars])
        values.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in body.outvars]


def bind(equation: JaxprEqn, operands: Sequence[Array]) -> list[Array]:
    primitive = equation.primitive
    results = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
    return list(results) if primitive.multiple_results else [results]


def _inline(equation: JaxprEqn, number: int, operands: list[Array]) -> Sequence[object]:
    name, params = equation.primitive.name, equation.params
    if name in _CALLS:
        return interpret(params.get("jaxpr") or params["call_jaxpr"], operands, _inline)
    if name == "cond":
        branches = [interpret(branch, operands[1:], _inline) for branch in params["branches"]]
        return [jax.lax.select_n(operands[0], *cases) for cases in zip(*branches, strict=True)]
    if name == "scan" and 0 < params["length"] <= _LONGEST_LOOP:
        return _unrolled(equation, operands)
    return bind(equation, operands)


def _unrolled(equation: JaxprEqn, operands: list[Array]) -> list[Array]:
    """JAX versions name a scan's counts differently, but a scanned array has an extra axis."""

    def unscanned(outer: Sequence[Any], inner: Sequence[Any]) -> int:
        return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))

    loop, order = equation.params["jaxpr"], -1 if equation.params["reverse"] else 1
    body = getattr(loop, "jaxpr", loop)
    whole = unscanned(equation.invars, body.invars)
    carried = unscanned(equation.outvars, body.outvars)
    fixed, carry, rows = operands[: whole - carried], operands[whole - carried : whole], []
    for i in range(equation.params["length"])[::order]:
        results = interpret(loop, [*fixed, *carry, *(x[i] for x in operands[whole:])], _inline)
        carry = results[:carried]
        rows.append(results[carried:])
    return [*carry, *(jnp.stack(column) for column in zip(*rows[::order], strict=True))]
