"""JAX's elementwise primitives, as functions of scalar nodes."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce

from jaxweb_kernels.graph import Node

# The primitives that are one graph operation, and that operation's name.
DIRECT = {
    "abs": "absolute",
    "acos": "arccos",
    "acosh": "arccosh",
    "add": "add",
    "and": "logical_and",
    "asin": "arcsin",
    "asinh": "arcsinh",
    "atan": "arctan",
    "atan2": "arctan2",
    "atanh": "arctanh",
    "cbrt": "cbrt",
    "ceil": "ceil",
    "cos": "cos",
    "cosh": "cosh",
    "div": "divide",
    "exp": "exp",
    "exp2": "exp2",
    "expm1": "expm1",
    "floor": "floor",
    "le": "less_equal",
    "log": "log",
    "log1p": "log1p",
    "logistic": "logistic",
    "lt": "less",
    "max": "maximum",
    "min": "minimum",
    "mul": "multiply",
    "neg": "negative",
    "not": "logical_not",
    "or": "logical_or",
    "pow": "power",
    "rem": "fmod",
    "sin": "sin",
    "sinh": "sinh",
    "sqrt": "sqrt",
    "tan": "tan",
    "tanh": "tanh",
}


def as_float(x: Node) -> Node:
    return x.select(1.0, 0.0) if x.kind == "bool" else x


def as_bool(x: Node) -> Node:
    return x if x.kind == "bool" else x.apply("not_equal", 0.0)


def integer_power(x: Node, exponent: int) -> Node:
    if exponent < 0:
        return integer_power(1.0 / x, -exponent)
    if exponent <= 1:
        return x if exponent else x.graph.node(1.0)
    root = integer_power(x, exponent // 2)
    return root * root * x if exponent % 2 else root * root


def integer_quotient(x: Node, y: Node) -> Node:
    return ((x - x.apply("fmod", y)) / y).apply("rint")


def round_half_away(x: Node) -> Node:
    whole = x.apply("trunc")
    return (abs(x - whole) >= 0.5).select(whole + _sign(x), whole)


def select_case(which: Node, *cases: Node) -> Node:
    if which.kind == "bool":
        return which.select(cases[1], cases[0])
    chosen = cases[0]
    for number, case in enumerate(cases[1:], start=1):
        chosen = (which >= number).select(case, chosen)
    return chosen


def _sign(x: Node) -> Node:
    return (x > 0).select(1.0, (x < 0).select(-1.0, x))


def _unequal(x: Node, y: Node) -> Node:
    return as_float(x).apply("not_equal", as_float(y))


def _direct(op: str, x: Node, *others: Node) -> Node:
    return x.apply(op, *others)


ELEMENTWISE: dict[str, Callable[..., Node]] = {
    **{primitive: partial(_direct, op) for primitive, op in DIRECT.items()},
    "add_any": operator.add,
    "clamp": lambda low, x, high: x.apply("maximum", low).apply("minimum", high),
    "eq": lambda x, y: as_float(x).equals(as_float(y)),
    "ge": operator.ge,
    "gt": operator.gt,
    "is_finite": lambda x: abs(x) < float("inf"),
    "fmuladd": lambda x, y, z: x * y + z,
    "log2": lambda x: x.apply("log") * (1 / math.log(2)),
    "ne": _unequal,
    "one_minus_square": lambda x: (1.0 - x) * (1.0 + x),
    "polynomial": lambda x, *rising: reduce(lambda total, c: total * x + c, rising[::-1]),
    "rsqrt": lambda x: 1.0 / x.apply("sqrt"),
    "select_n": select_case,
    "sign": _sign,
    "square": lambda x: x * x,
    "sub": operator.sub,
    "xor": _unequal,
}
