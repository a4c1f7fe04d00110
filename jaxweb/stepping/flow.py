"""A model in the coordinates that the solver uses.

A `position` holds the logarithm of each positive state, and the other states as they are. The
logarithm of an absent species is -inf. `rates` is the derivative of the position.

Within a step the solver moves an `offset` from the position. A positive state is then its value at
the start times (1 + offset / 64)**64. That change of variables is exact, is as smooth as the
logarithm over the range of a step, and takes six multiplications where exp takes twenty.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxweb.models import Model

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_ROOT = 64


class Arithmetic(NamedTuple):
    """The precision of a step's stages, which begin at `narrow` and end at `widen`.

    The model sees a very rare species at exp(`log_floor`). Its per-capita rate f(x) / x has long
    reached its limit there, and the product of two such densities is still a normal number. A state
    beyond `largest` has blown up. Raising a sum to a power multiplies its rounding error, which
    `highest_power` limits. `centred` sums slopes by their differences from the first, so that the
    large weights of a high-order method, and their rounding, apply only to those.
    """

    narrow: Callable[[Array], Array] = jnp.asarray
    widen: Callable[[Array], Array] = jnp.asarray
    log_floor: float = -300.0
    largest: float = 1e100
    highest_power: int = _ROOT
    centred: bool = False


@dataclass(frozen=True, eq=False)
class Flow:
    """`rates` takes the states with the time appended, and the parameter values."""

    rates: Callable[[Array, Array], Array]
    positive: Mask
    nonnegative: Mask
    arithmetic: Arithmetic

    def states(self, position: Array) -> Array:
        return jnp.where(self.positive, bounded_exp(position, self.arithmetic.log_floor), position)

    def velocity(self, states: Array, rates: Array) -> Array:
        """The derivative of the states."""
        return jnp.where(self.positive, states * rates, rates)

    def factor(self, offset: Array) -> Array:
        """How many times larger each positive state is than at the start of the step."""
        excess, power = jnp.where(self.positive, offset * (1 / _ROOT), 0.0), _ROOT
        while power > self.arithmetic.highest_power:
            excess, power = excess * (excess + 2), power // 2
        return (1 + excess) ** power

    def offset_per_position(self, offset: Array) -> Array:
        return jnp.where(self.positive, 1 + offset * (1 / _ROOT), 1.0)

    def displacement(self, offset: Array) -> Array:
        """The change in the position."""
        return jnp.where(self.positive, _ROOT * jnp.log(self.offset_per_position(offset)), offset)


def flow_of(model: Model, *, backward: bool = False) -> Flow:
    """A backward flow runs in the time -t."""
    positive, sign = model.mask(model.positive), -1.0 if backward else 1.0

    def rates(point: Array, params: Array) -> Array:
        states, time = point[:-1], point[-1]
        derivative = model(sign * time, states, model.named(params))
        return sign * derivative / jnp.where(positive, states, 1.0)

    return Flow(rates, positive, model.mask(model.nonnegative), Arithmetic())


def bounded_exp(x: Array, low: float = -700.0, high: float = 700.0) -> Array:
    """exp of a clipped argument, which also compiles to fewer instructions."""
    return jnp.exp(jnp.minimum(jnp.maximum(x, low), high))


def to_position(positive: Mask, states: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(positive, np.log(states), states)


def to_states(positive: Mask, position: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.where(positive, np.exp(position), position)
