"""JAX's elementwise primitives, as functions of scalar nodes."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import numpy as np

from jaxweb_kernels.errors import Unsupported
from jaxweb_kernels.graph import Node
from jaxweb_kernels.lowering.complexes import Complex, as_complex, where
from jaxweb_kernels.precision import MARKS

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
    "digamma": "digamma",
    "div": "divide",
    "erf": "erf",
    "erf_inv": "erf_inv",
    "erfc": "erfc",
    "exp": "exp",
    "exp2": "exp2",
    "expm1": "expm1",
    "floor": "floor",
    "le": "less_equal",
    "lgamma": "lgamma",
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
    """The half keeps a rounded quotient from falling just short of a whole number."""
    return ((x + (x < 0).select(-0.5, 0.5)) / y).apply("trunc")


def sorts_before(x: Node, y: Node) -> Node:
    x, y = as_float(x), as_float(y)
    return (x < y) | (y.is_nan() & ~x.is_nan())


def round_half_away(x: Node) -> Node:
    whole = x.apply("trunc")
    return (abs(x - whole) >= 0.5).select(whole + _sign(x), whole)


def select_case(which: Node, *cases: Node) -> Node:
    if which.kind == "bool":
        return where(which, cases[1], cases[0])
    chosen = cases[0]
    for number, case in enumerate(cases[1:], start=1):
        chosen = where(which >= number, case, chosen)
    return chosen


def _sign(x: Node) -> Node:
    return (x > 0).select(1.0, (x < 0).select(-1.0, x))


def _unequal(x: Node, y: Node) -> Node:
    return as_float(x).apply("not_equal", as_float(y))


def _direct(op: str, x: Node, *others: Node) -> Node:
    return x.apply(op, *others)


ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{primitive: partial(_direct, op) for primitive, op in DIRECT.items()},
    "add_any": operator.add,
    "clamp": lambda low, x, high: x.apply("maximum", low).apply("minimum", high),
    "complex": Complex,
    "conj": lambda z: as_complex(z).conjugate(),
    "eq": lambda x, y: as_float(x).equals(as_float(y)),
    "ge": operator.ge,
    "gt": operator.gt,
    "imag": lambda z: z.imag,
    "is_finite": lambda x: abs(x) < float("inf"),
    "fmuladd": lambda x, y, z: x * y + z,
    "le_to": lambda x, y: ~sorts_before(y, x),
    "log2": lambda x: x.apply("log") * (1 / math.log(2)),
    "lt_to": sorts_before,
    "ne": _unequal,
    "one_minus_square": lambda x: (-x + 1.0) * (x + 1.0),
    "polynomial": lambda x, *rising: reduce(lambda total, c: total * x + c, rising[::-1]),
    "real": lambda z: z.real,
    "rsqrt": lambda x: 1.0 / x.apply("sqrt"),
    "select_n": select_case,
    "shift_left": lambda x, places: x * places.apply("exp2"),
    "shift_right_arithmetic": lambda x, places: (x * (-places).apply("exp2")).apply("floor"),
    "sign": lambda x: where(x.equals(0.0), x, x / abs(x)) if x.kind == "complex" else _sign(x),
    "square": lambda x: x * x,
    "sub": operator.sub,
    "xor": _unequal,
}


def scalar_rule(equation: Any) -> Callable[..., Any] | None:
    """What a jaxpr's equation does to each element, if it works element by element."""
    name, params = equation.primitive.name, equation.params
    operand = getattr(equation.invars[0].aval.dtype, "kind", "?") if equation.invars else "?"
    if name == "convert_element_type":
        return _conversion(operand, np.dtype(params["new_dtype"]).kind)
    if name == "jit" and params["name"] in MARKS:
        return lambda x: x.apply(MARKS[params["name"]])
    if name == "jit" and params["name"] == "signbit" and operand == "f":  # JAX reads the bits
        return lambda x, *tangent: x.graph.apply("copysign", 1.0, x) < 0
    if name == "integer_pow":
        return partial(integer_power, exponent=params["y"])
    if name == "round":
        to_even = params["rounding_method"] == jax.lax.RoundingMethod.TO_NEAREST_EVEN
        return (lambda x: x.apply("rint")) if to_even else round_half_away
    if operand in "iu" and name == "div":
        return integer_quotient
    if name == "bitcast_convert_type" and equation.invars[0].aval.dtype.itemsize == 8:
        return _FloatBits if operand == "f" else _FloatBits.as_float
    if operand in "iu" and name == "and":
        return _FloatBits.masked
    if operand in "iu" and name in ("or", "xor", "not"):
        return None
    if operand == "b" and name in ("max", "min"):
        return ELEMENTWISE["or" if name == "max" else "and"]
    if operand == "b" and name in ("lt", "le", "gt", "ge"):
        return lambda *pair: ELEMENTWISE[name](*map(as_float, pair))
    return ELEMENTWISE.get(name)


class _FloatBits:
    """A float's bits, which can only be masked and read back, as JAX does to split off its head."""

    def __init__(self, value: Node) -> None:
        self._value = value

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        raise Unsupported("the operation 'bitcast_convert_type'")

    @staticmethod
    def masked(bits: Any, mask: Any) -> "_FloatBits":
        if not (isinstance(bits, _FloatBits) and mask.is_constant and abs(mask.detail) < 2**53):
            raise Unsupported("the operation 'and'")
        pattern = mask.graph.bits(int(mask.detail))
        return _FloatBits(
            bits._value.apply("to_bits").apply("bits_and", pattern).apply("from_bits")
        )

    @staticmethod
    def as_float(bits: Any) -> Node:
        if not isinstance(bits, _FloatBits):
            raise Unsupported("the operation 'bitcast_convert_type'")
        return bits._value


def _conversion(source: str, target: str) -> Callable[[Any], Any]:
    if source == "c" and target not in "bc":
        return lambda z: _conversion("f", target)(z.real)
    if target == "b":
        return as_bool
    if target == "c":
        return lambda x: as_complex(as_float(x))
    if source == "f" and target in "iu":
        return lambda x: x.is_nan().select(0.0, x.apply("trunc"))
    return as_float
