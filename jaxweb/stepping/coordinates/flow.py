"""A model in the coordinates that the solver uses.

A `position` holds the logarithm of each positive state, and the other states as they are. The
logarithm of an absent species is -inf. `rates` is the derivative of the position.

Within a step the solver moves an `offset` from the position. A positive state is then its value at
the start times (1 + excess)**64, where the excess is offset / 64. That change of variables is
exact, as smooth as the logarithm over a step, and takes six multiplications where exp takes twenty.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats, Mask
from jaxweb.models.cancellation import EPSILON
from jaxweb.models.structure import ModelStructure
from jaxweb.stepping.trees import Tree

LN2 = math.log(2)
_ROOT = 64


class Arithmetic(NamedTuple):
    """The precision of a step's stages, which begin at `narrow` and end at `widen`.

    The model sees a very rare species at exp(`log_floor`). Its per-capita rate f(x) / x has long
    reached its limit there, and the product of two such densities is still a normal number. A state
    beyond `largest` has blown up. Raising a sum to a power multiplies its rounding error, which
    `highest_power` limits. `centred` sums slopes by their differences from the first, so that the
    large weights of a high-order method, and their rounding, apply only to those. The time is
    rounded to within `tick` of itself, and powers of 2 up to `octaves` leave room for a product.
    `shared` compiles a function that a step calls many times, and `sparse` linear algebra.
    """

    narrow: Callable[[Array], Array] = jnp.asarray
    widen: Callable[[Array], Array] = jnp.asarray
    log_floor: float = -300.0
    largest: float = 1e100
    highest_power: int = _ROOT
    centred: bool = False
    epsilon: float = EPSILON
    tick: float = 2.0**-52
    octaves: int = 860
    shared: Callable[..., Any] = jax.jit
    sparse: Callable[..., Any] = lambda function, repeated=False: function

    def to_stage_precision(self, tree: Tree) -> Tree:
        """Rounds values that need no more digits than a stage has."""
        return jax.tree.map(lambda leaf: self.widen(self.narrow(leaf)), tree)


@dataclass(frozen=True, eq=False)
class Flow:
    """`rates` takes the states with the time appended, and the parameters followed by any modes.

    `linearised` gives a cheaper form of `rates_and_turning`, where one is known. `knots` gives a
    function of the same arguments as `rates`: the time until the model next changes its formula.

    A flow with `sensitivities` has these in place of unit tangents. Each is the derivative of the
    run along a change of its start and of the `varied` parameters. The last one is driven by the
    motion itself, as the solver's error is, and so shows how much that error has grown.
    """

    rates: Callable[[Array, Array], Array]
    positive: Mask
    nonnegative: Mask
    arithmetic: Arithmetic
    structure: ModelStructure
    periods: Floats  # of the angles, and 0 for other states. An angle is never wrapped in a run.
    sensitivities: int = 0
    varied: tuple[int, ...] = ()
    linearised: Callable[[], Callable[..., tuple[Array, Array]] | None] = lambda: None
    knots: Callable[[], Callable[[Array, Array], Array] | None] = lambda: None

    def extended(self, point: Array, params: Array) -> Array:
        """The point with the varied parameters between its states and its time."""
        if not self.varied:
            return point
        return jnp.concatenate([point[:-1], params[np.array(self.varied)], point[-1:]])

    def split(self, extended: Array, params: Array) -> tuple[Array, Array]:
        """The point and the parameters that an extended point stands for."""
        if not self.varied:
            return extended, params
        count, places = len(self.positive), np.arange(len(params))
        places[list(self.varied)] = len(params) + np.arange(len(self.varied))
        point = jnp.append(extended[:count], extended[-1])
        return point, jnp.concatenate([params, extended[count:-1]])[places]

    def with_directions(self, vectors: Array, directions: Array) -> Array:
        """Changes of the states, each followed by its change of the varied parameters."""
        if not self.varied:
            return vectors
        return jnp.hstack([vectors, jnp.pad(directions, ((0, 1), (0, 0)))])

    def rates_and_turning(self, point: Array, params: Array, vectors: Array) -> tuple[Array, Array]:
        """The rates, and their derivatives along each vector, which is `with_directions`."""
        if len(vectors) and (linearised := self.linearised()):
            return linearised(self.extended(point, params), params, vectors)
        return self.derivatives_of(self.rates, point, params, vectors)

    def derivatives_of(
        self, function: Callable[[Array, Array], Array], point: Array, params: Array, vectors: Array
    ) -> tuple[Array, Array]:
        """The same for any function that takes what `rates` does."""
        if not len(vectors):
            return function(point, params), vectors
        point = self.extended(point, params)

        def at(varying: Array) -> Array:
            return function(*self.split(jnp.append(varying, point[-1]), params))

        return jax.vmap(lambda v: jax.jvp(at, (point[:-1],), (v,)), out_axes=(None, 0))(vectors)

    def states(self, position: Array) -> Array:
        mantissa, octave = split_exp(position, self.arithmetic)
        lowest = round(self.arithmetic.log_floor / LN2)
        return jnp.where(self.positive, mantissa * power_of_two(octave, lowest), position)

    def velocity(self, states: Array, rates: Array) -> Array:
        """The derivative of the states."""
        return jnp.where(self.positive, states * rates, rates)

    @property
    def excess_per_offset(self) -> Floats:
        return np.where(self.positive, 1 / _ROOT, 1.0)

    def factor(self, excess: Array) -> Array:
        """How many times larger each positive state is than at the start of the step."""
        excess, power = jnp.where(self.positive, excess, 0.0), _ROOT
        while power > self.arithmetic.highest_power:
            excess, power = excess * (excess + 2), power // 2
        return (1 + excess) ** power

    def displacement(self, offset: Array) -> Array:
        return displacement(self.positive, offset)


def displacement(positive: Mask, offset: Array) -> Array:
    """The change in the position: 64 log(1 + offset / 64), within the range of a step."""
    ratio = offset / (2 * _ROOT + offset)
    series = horner(2 * _ROOT / np.arange(1.0, 20, 2), ratio * ratio)
    return jnp.where(positive, ratio * series, offset)


def horner(coefficients: Array | Floats, x: Array | float) -> Array:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _clip(x: Array, low: float, high: float) -> Array:
    """The kernel compiler sees these bounds, and leaves out what they make needless."""
    return jnp.minimum(jnp.maximum(x, low), high)


def split_exp(x: Array, arithmetic: Arithmetic) -> tuple[Array, Array]:
    """exp(x) as a number near 1 and a whole power of 2, which may be far beyond a float's range."""
    octave = arithmetic.widen(jnp.rint(jnp.maximum(arithmetic.narrow(x), -1e18) * (1 / LN2)))
    return jnp.exp(_clip(x - octave * LN2, -0.3466, 0.3466)), octave


def power_of_two(whole: Array, low: int = -1000, high: int = 1000) -> Array:
    return jnp.exp2(_clip(whole, low, high))


def to_position(positive: Mask, states: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(positive, np.log(states), states)


def to_states(positive: Mask, position: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.where(positive, np.exp(position), position)
