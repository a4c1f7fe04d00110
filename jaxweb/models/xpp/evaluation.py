"""Computes formulas: constants in NumPy, and whatever depends on a traced value in JAX."""

import operator
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxweb.errors import InputError, brief
from jaxweb.models.xpp.formulas import Operation, parse_formula


def _named(name: str, xp: ModuleType, *values: ArrayLike) -> Any:
    return getattr(xp, name)(*values)


def _special(name: str, xp: ModuleType, value: ArrayLike) -> Any:
    return _named(name, import_module("scipy.special" if xp is np else "jax.scipy.special"), value)


def _plain(function: Callable[..., Any], xp: ModuleType, *values: ArrayLike) -> Any:
    return function(*values)


def _truth(test: Callable[..., Any], xp: ModuleType, *values: ArrayLike) -> Any:
    return xp.where(test(*values), 1.0, 0.0)


def _power(xp: ModuleType, base: Any, exponent: Any) -> Any:
    """A whole power is a few multiplications, and has a derivative at 0 and below."""
    if isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= 64:
        return base ** int(exponent)
    return xp.power(base, exponent)


def _mod(xp: ModuleType, value: ArrayLike, divisor: ArrayLike) -> Any:
    rest = xp.fmod(value, divisor)
    return xp.where(rest < 0, rest + divisor, rest)


def _if_within(
    xp: ModuleType, term: ArrayLike, index: ArrayLike, low: ArrayLike, high: ArrayLike
) -> Any:
    return xp.where((index >= xp.trunc(low)) & (index <= xp.trunc(high)), term, 0.0)


def _if_covered(
    xp: ModuleType,
    total: ArrayLike,
    first: ArrayLike,
    last: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
) -> Any:
    """A sum has the terms from `first` to `last`. Limits that ask for more must not go unseen."""
    return xp.where((xp.trunc(low) >= first) & (xp.trunc(high) <= last), total, np.nan)


def _pick(xp: ModuleType, distance: ArrayLike, start: ArrayLike, *values: ArrayLike) -> Any:
    if isinstance(distance, float) and 0 <= start + np.trunc(distance) < len(values):
        return values[int(start + np.trunc(distance))]
    place = start + xp.trunc(distance)
    picked = sum(xp.where(place == i, value, 0.0) for i, value in enumerate(values))
    return xp.where((place >= 0) & (place < len(values)), picked, np.nan)


_SAME_NAME = ["sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "log10", "sqrt", "abs"]
_OF_ONE = {name: name for name in (*_SAME_NAME, "sign", "ceil", "floor")}
_OF_ONE |= {"ln": "log", "flr": "floor", "asin": "arcsin", "acos": "arccos", "atan": "arctan"}
_OF_ONE |= {"asinh": "arcsinh", "acosh": "arccosh", "atanh": "arctanh"}
_OF_TWO = {"max": "maximum", "min": "minimum", "atan2": "arctan2"}
_SPECIAL = {"erf": "erf", "erfc": "erfc", "lgamma": "gammaln"}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_TESTS: dict[str, Callable[..., Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "&": lambda a, b: (a != 0) & (b != 0),
    "|": lambda a, b: (a != 0) | (b != 0),
}

# Each one's number of arguments, -1 for any, and a function of an array module and those.
BUILT_IN: dict[str, tuple[int, Callable[..., Any]]] = {
    **{symbol: (1, partial(_named, name)) for symbol, name in _OF_ONE.items()},
    **{symbol: (2, partial(_named, name)) for symbol, name in _OF_TWO.items()},
    **{symbol: (1, partial(_special, name)) for symbol, name in _SPECIAL.items()},
    **{symbol: (2, partial(_plain, function)) for symbol, function in _ARITHMETIC.items()},
    **{symbol: (2, partial(_truth, test)) for symbol, test in _TESTS.items()},
    "~": (1, partial(_plain, operator.neg)),
    "^": (2, _power),
    "?": (3, lambda xp, test, if_true, if_false: xp.where(test != 0, if_true, if_false)),
    "mod": (2, _mod),
    "ran": (2, lambda xp, draw, most: most * _special("ndtr", xp, draw)),
    "normal": (3, lambda xp, draw, mean, deviation: mean + deviation * draw),
    "if within": (4, _if_within),
    "if covered": (5, _if_covered),
    "pick from": (-1, _pick),
    "heav": (1, partial(_truth, lambda x: x >= 0)),
    "not": (1, partial(_truth, lambda x: x == 0)),
}

Functions = Mapping[str, Callable[..., Any]]


def is_constant(value: ArrayLike) -> bool:
    return isinstance(value, np.ndarray | float)


def evaluate(
    operations: list[Operation], values: Mapping[str, object], functions: Functions
) -> Any:
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for symbol, arity, _ in operations:
            if isinstance(symbol, float):
                stack.append(np.float64(symbol))
            elif not arity:
                stack.append(values[symbol])
            elif symbol in functions:
                stack[-arity:] = [functions[symbol](*stack[-arity:])]
            elif all(map(is_constant, stack[-arity:])):
                stack[-arity:] = [np.asarray(BUILT_IN[symbol][1](np, *stack[-arity:]))[()]]
            else:
                stack[-arity:] = [BUILT_IN[symbol][1](jnp, *stack[-arity:])]
    return stack[0]


def constant(text: str, known: Mapping[str, float] | None = None) -> float:
    operations, values = parse_formula(text).operations, {"pi": np.pi, **(known or {})}
    for symbol, arity, _ in operations:
        fits = BUILT_IN.get(str(symbol), (0,))[0] == arity if arity else symbol in values
        if isinstance(symbol, str) and not fits:
            raise InputError(f"{brief(text.strip())} must be a number")
    value = float(evaluate(operations, {name: np.float64(v) for name, v in values.items()}, {}))
    if not np.isfinite(value):
        raise InputError(f"{brief(text.strip())} is not finite")
    return value
