"""Evaluates a function on numbers whose range is far beyond a float's.

One iteration of a map can take a density from 800 to exp(-8000), and a stage structure passes such
densities from state to state. So the states, their tangents and every exponential are held as a
mantissa and a whole power of 2, and the function's operations are carried out on those pairs.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import JaxprEqn

from jaxweb.models.jaxprs import bind, inlined, interpret
from jaxweb.stepping.coordinates.flow import LN2, Arithmetic, power_of_two, split_exp

ABSENT = -(2.0**40)  # the octave of a species that is not there, whose growth is still followed

_OF_ZERO = -(2.0**50)
_TINY = -200  # octaves below which sin(x), and its like, is x
_ALIGNED = ("add", "add_any", "sub", "max", "min")
_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
_LIKE_IDENTITY = ("sin", "tan", "sinh", "tanh", "asin", "atan", "asinh", "atanh", "expm1", "log1p")
_LINEAR = ("scatter-add", "cumsum")
_REARRANGING = (
    *("slice", "dynamic_slice", "dynamic_update_slice", "squeeze", "reshape", "transpose", "rev"),
    *("broadcast_in_dim", "concatenate", "stack", "unstack", "split", "pad", "tile", "copy"),
    *("gather", "scatter", "select_n", "stop_gradient"),
)


class Wide(NamedTuple):
    """mantissa * 2**octave."""

    mantissa: Array
    octave: Array

    @classmethod
    def of(cls, value: Any) -> "Wide":
        return value if isinstance(value, Wide) else cls(value, jnp.zeros(np.shape(value)))

    @classmethod
    def exp(cls, power: Array) -> "Wide":
        mantissa, octave = split_exp(power, Arithmetic())
        return cls(jnp.where(power == power, mantissa, jnp.nan), octave)

    @property
    def rank(self) -> Array:
        """The octave, unless the number is 0."""
        return jnp.where(self.mantissa == 0, _OF_ZERO, self.octave)

    def at(self, octave: Array | float) -> Array:
        """The mantissa that goes with another octave."""
        return self.mantissa * power_of_two(self.octave - octave)

    def log(self) -> Array:
        return jnp.log(self.mantissa) + LN2 * self.octave

    def times(self, other: "Wide") -> "Wide":
        return Wide(self.mantissa * other.mantissa, self.octave + other.octave)

    def over(self, other: "Wide") -> "Wide":
        return Wide(self.mantissa / other.mantissa, self.octave - other.octave)

    def summed(self, axes: Sequence[int]) -> "Wide":
        top = self.rank.max(axes, keepdims=True)
        return Wide(self.at(top).sum(axes), top.squeeze(axes))


def widely(function: Callable[..., Any], *arguments: Any) -> list[Wide]:
    """The function's results, for arguments that are arrays or `Wide`."""
    shapes = (np.zeros(np.shape(Wide.of(argument).mantissa)) for argument in arguments)
    return [*map(Wide.of, interpret(inlined(function, *shapes), arguments, _rule))]


def _plain(value: Any) -> Any:
    return value.at(0.0) if isinstance(value, Wide) else value


def _is_real(value: Any) -> bool:
    return isinstance(value, Wide) or bool(jnp.issubdtype(jnp.result_type(value), jnp.floating))


def _rule(equation: JaxprEqn, number: int, operands: list[Any]) -> Sequence[Any]:
    name, params = equation.primitive.name, equation.params
    if name == "exp" and _is_real(operands[0]):
        return [Wide.exp(_plain(operands[0]))]
    if not any(isinstance(operand, Wide) for operand in operands):
        return bind(equation, operands)
    wide = [Wide.of(operand) if _is_real(operand) else operand for operand in operands]
    first = wide[0]
    if name in _REARRANGING:
        parts = (bind(equation, _parts(wide, itemgetter(i))) for i in (0, 1))
        return [*map(Wide, *parts)]
    if name in (*_ALIGNED, *_COMPARISONS):
        top = jnp.maximum(first.rank, wide[1].rank)
        (result,) = bind(equation, [first.at(top), wide[1].at(top)])
        return [result if name in _COMPARISONS else Wide(result, top)]
    if name in _LINEAR:  # exact within 1e-300 of the largest entry
        top = jnp.stack([x.rank.max() for x in wide if _is_real(x)]).max()
        (result,) = bind(equation, _parts(wide, lambda x: x.at(top)))
        return [Wide(result, jnp.broadcast_to(top, result.shape))]
    if name in _LIKE_IDENTITY:
        tiny, (result,) = first.octave < _TINY, bind(equation, [_plain(first)])
        return [Wide(jnp.where(tiny, first.mantissa, result), jnp.where(tiny, first.octave, 0.0))]
    if name == "convert_element_type" and params["new_dtype"] == np.float64:
        return [first]
    if name in _RULES:
        return [_RULES[name](*wide, **{key: params[key] for key in _ARGUMENTS.get(name, ())})]
    return bind(equation, [*map(_plain, operands)])


def _power(base: Wide, exponent: Any) -> Wide:
    exponent = _plain(exponent)
    whole = jnp.rint(exponent * base.octave)
    return Wide(base.mantissa**exponent * jnp.exp2(exponent * base.octave - whole), whole)


def _whole_power(base: Wide, y: int) -> Wide:
    return Wide(base.mantissa**y, y * base.octave)


def _dot(left: Wide, right: Wide, dimension_numbers: Any) -> Wide:
    """Each term has its own octave, since a matrix may pass a rare state on alone."""
    summed, shared = dimension_numbers

    def arranged(array: Array, side: int) -> tuple[Array, list[int]]:
        free = [i for i in range(array.ndim) if i not in (*summed[side], *shared[side])]
        groups = shared[side], free, summed[side]
        sizes = [math.prod(array.shape[i] for i in group) for group in groups]
        moved = array.transpose([i for group in groups for i in group]).reshape(sizes)
        return jnp.expand_dims(moved, 2 - side), [array.shape[i] for i in free]

    parts = [[arranged(x, side) for x in each] for side, each in enumerate((left, right))]
    factors = (Wide(mantissa[0], octave[0]) for mantissa, octave in parts)
    shape = [*(left.mantissa.shape[i] for i in shared[0]), *parts[0][0][1], *parts[1][0][1]]
    return jax.tree.map(lambda x: x.reshape(shape), Wide.times(*factors).summed([3]))  # type: ignore[no-any-return]


_ARGUMENTS = {"integer_pow": ["y"], "reduce_sum": ["axes"], "dot_general": ["dimension_numbers"]}
_RULES: dict[str, Callable[..., Any]] = {
    "mul": Wide.times,
    "div": Wide.over,
    "log": Wide.log,
    "neg": lambda x: Wide(-x.mantissa, x.octave),
    "abs": lambda x: Wide(abs(x.mantissa), x.octave),
    "sign": lambda x: jnp.sign(x.mantissa),
    "pow": _power,
    "sqrt": partial(_power, exponent=0.5),
    "rsqrt": partial(_power, exponent=-0.5),
    "square": partial(_whole_power, y=2),
    "integer_pow": _whole_power,
    "reduce_sum": Wide.summed,
    "dot_general": _dot,
}


def _parts(operands: Sequence[Any], part: Callable[[Wide], Array]) -> list[Array]:
    return [part(x) if _is_real(x) else x for x in operands]
