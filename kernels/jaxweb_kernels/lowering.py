"""From a jaxpr to a scalar graph: arrays become arrays of nodes, and calls are inlined."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from jaxweb_kernels import arithmetic
from jaxweb_kernels.arrays import ARRAY_RULES, REDUCTIONS, Nodes, dot_general, each, reduction
from jaxweb_kernels.errors import Unsupported
from jaxweb_kernels.graph import MAX_NODES, Graph, Node
from jaxweb_kernels.indexing import INDEXING, index
from jaxweb_kernels.precision import MARKS

MAX_UNROLLED = 1000

_CALLS = frozenset(
    {"jit", "pjit", "closed_call", "core_call", "remat2", "custom_jvp_call", "custom_vjp_call"}
)


def inputs(graph: Graph, count: int, *, varying: bool) -> Nodes:
    return np.array([graph.input(i, varying=varying) for i in range(count)], dtype=object)


def lower(graph: Graph, jaxpr: Any, operands: Sequence[Nodes]) -> list[Nodes]:
    """The outputs of `jaxpr`, closed or not, as nodes of `graph`."""
    body = getattr(jaxpr, "jaxpr", jaxpr)
    consts = [_constant(graph, const) for const in getattr(jaxpr, "consts", ())]
    values = dict(zip([*body.constvars, *body.invars], [*consts, *operands], strict=True))

    def read(atom: Any) -> Nodes:
        return _constant(graph, atom.val) if isinstance(atom, Literal) else values[atom]

    for equation in _live_equations(body):
        results = _equation(graph, equation, [read(atom) for atom in equation.invars])
        listed = results if isinstance(results, list) else [results]
        for variable, result in zip(equation.outvars, listed, strict=True):
            _check_type(variable.aval, result)
            values[variable] = np.asarray(result, dtype=object)
    return [read(atom) for atom in body.outvars]


def _live_equations(body: Any) -> list[Any]:
    needed = {atom for atom in body.outvars if not isinstance(atom, Literal)}
    live = []
    for equation in reversed(body.eqns):
        if equation.effects or needed.intersection(equation.outvars):
            live.append(equation)
            needed.update(atom for atom in equation.invars if not isinstance(atom, Literal))
    return live[::-1]


def _constant(graph: Graph, value: Any) -> Nodes:
    if jax.dtypes.issubdtype(getattr(value, "dtype", float), jax.dtypes.extended):
        raise Unsupported("a random key")
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise Unsupported(f"a constant of type {array.dtype}")
    if array.size > MAX_NODES:
        raise Unsupported(f"a constant array of {array.size:,} elements")
    return each(graph.node, array)


def _check_type(aval: Any, result: Nodes) -> None:
    if aval.size > MAX_NODES:
        raise Unsupported(f"an array of {aval.size:,} elements")
    if aval.dtype == np.float64 or getattr(aval.dtype, "kind", "?") in "biu":
        return
    if aval.dtype != np.float32 or not all(node.is_constant for node in np.ravel(result)):
        raise Unsupported(f"arithmetic in {aval.dtype}")


def _equation(graph: Graph, equation: Any, operands: list[Nodes]) -> Nodes | list[Nodes]:
    name, params = equation.primitive.name, equation.params
    if (scalar := _scalar_rule(equation)) is not None:
        return each(scalar, *operands)
    if name in ARRAY_RULES:
        return ARRAY_RULES[name](params, *operands)
    if name in REDUCTIONS:
        return reduction(graph, name, params, *operands)
    if name in INDEXING:
        return index(graph, equation, operands)
    if name in _CALLS:
        return lower(graph, params["jaxpr" if "jaxpr" in params else "call_jaxpr"], operands)
    if name == "dot_general":
        return dot_general(graph, params, *(each(arithmetic.as_float, x) for x in operands))
    if name == "iota":
        return _constant(graph, np.indices(params["shape"])[params["dimension"]])
    if name == "cond":
        branches = [lower(graph, branch, operands[1:]) for branch in params["branches"]]
        cases = zip(*branches, strict=True)
        return [each(arithmetic.select_case, operands[0], *case) for case in cases]
    if name == "scan":
        return _unroll(graph, equation, operands)
    raise Unsupported(f"the operation '{name}'")


def _scalar_rule(equation: Any) -> Callable[..., Node] | None:
    name, params = equation.primitive.name, equation.params
    operand = getattr(equation.invars[0].aval.dtype, "kind", "?") if equation.invars else "?"
    if name == "convert_element_type":
        return _conversion(operand, np.dtype(params["new_dtype"]).kind)
    if name == "jit" and params["name"] in MARKS:
        return lambda x: x.apply(MARKS[params["name"]])
    if name == "integer_pow":
        return partial(arithmetic.integer_power, exponent=params["y"])
    if name == "round":
        to_even = params["rounding_method"] == jax.lax.RoundingMethod.TO_NEAREST_EVEN
        return (lambda x: x.apply("rint")) if to_even else arithmetic.round_half_away
    if operand in "iu" and name == "div":
        return arithmetic.integer_quotient
    if operand in "iu" and name in ("and", "or", "xor", "not"):
        return None
    if operand == "b" and name in ("max", "min"):
        return arithmetic.ELEMENTWISE["or" if name == "max" else "and"]
    if operand == "b" and name in ("lt", "le", "gt", "ge"):
        return lambda *pair: arithmetic.ELEMENTWISE[name](*map(arithmetic.as_float, pair))
    return arithmetic.ELEMENTWISE.get(name)


def _conversion(source: str, target: str) -> Callable[[Node], Node]:
    if target == "b":
        return arithmetic.as_bool
    if source == "f" and target in "iu":
        return lambda x: x.is_nan().select(0.0, x.apply("trunc"))
    return arithmetic.as_float


def _unroll(graph: Graph, equation: Any, operands: list[Nodes]) -> list[Nodes]:
    body, length = equation.params["jaxpr"], equation.params["length"]
    if not 0 < length <= MAX_UNROLLED:
        raise Unsupported(f"the operation 'scan' with {length:,} rounds")
    # JAX versions name these counts differently, but a scanned array always has an extra axis.
    inner = getattr(body, "jaxpr", body)
    unscanned = _same_rank(equation.invars, inner.invars)
    carried = _same_rank(equation.outvars, inner.outvars)
    fixed, carry = operands[: unscanned - carried], operands[unscanned - carried : unscanned]
    order = slice(None, None, -1 if equation.params["reverse"] else 1)
    rounds = []
    for i in range(length)[order]:
        results = lower(graph, body, [*fixed, *carry, *(x[i, ...] for x in operands[unscanned:])])
        carry = results[:carried]
        rounds.append(results[carried:])
    return [*carry, *(np.stack(column) for column in zip(*rounds[order], strict=True))]


def _same_rank(outer: Sequence[Any], inner: Sequence[Any]) -> int:
    return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))
