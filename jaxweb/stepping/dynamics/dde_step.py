"""One trial step of a delay equation, by Dormand and Prince's method of order 5.

Its interpolant of order 4 has the same error as the step is allowed, and becomes the history.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Mask
from jaxweb.stepping.coordinates.flow import Flow
from jaxweb.stepping.history.past import Past, Seen

Integrand = Callable[[Array, Array], Array]  # of the states and their rates


class Stages(NamedTuple):
    """The solver's vector holds the offsets, the tangents' values and the observers' integrals."""

    change: Array
    curve: Array
    error: Array
    slopes: tuple[Array, Array]  # at the two ends
    seen: tuple[Seen, Seen]  # likewise
    pasts: tuple[list[Seen], list[Seen]]  # likewise


@dataclass(frozen=True, eq=False)
class DelayedSystem:
    """From a step's start. `gain` turns changes of the rates into those of the tangents' values.

    A positive state with an inflow has plain tangents, as its own past may be what feeds it.
    """

    flow: Flow
    logarithmic: Mask
    origin: Array
    value: Array
    weight: Array
    gain: Array
    params: Array
    pasts: Sequence[Past]
    integrands: Sequence[Integrand]

    def seen(self, change: Array) -> Seen:
        flow, count = self.flow, len(self.origin)
        factor = flow.factor(change[:count] * flow.excess_per_offset)
        states = jnp.where(flow.positive, self.origin * factor, self.origin + change[:count])
        value = self.value + change[count : count + self.value.size].reshape(self.value.shape)
        return Seen(states, value * self.weight * jnp.where(self.logarithmic, factor, 1.0))

    def slope(self, time: Array, change: Array, size: Array) -> tuple[Array, Seen, list[Seen]]:
        """The flow's point holds the states, the delayed states and the time."""
        flow, stage = self.flow, self.seen(change)
        pasts = [past.at(time, stage, size) for past in self.pasts]
        states, vectors = (jnp.concatenate(x, axis=-1) for x in zip(stage, *pasts, strict=True))
        rates, turning = flow.rates_and_turning(jnp.append(states, time), self.params, vectors)
        turning = turning.reshape(self.value.shape)  # an empty one has the vectors' width
        if (fed := flow.positive & ~self.logarithmic).any():
            turning = jnp.where(fed, stage.states * turning + rates * stage.components, turning)
        speed = jnp.where(flow.positive, 1 + change[: len(rates)] * flow.excess_per_offset, 1.0)
        integrals = [integrand(stage.states, rates) for integrand in self.integrands]
        return (
            jnp.concatenate([rates * speed, (self.gain * turning).ravel(), *integrals]),
            stage,
            pasts,
        )

    def stepped(self, time: Array, size: Array, slack: Array) -> Stages:
        """Every stage lies within the step, and so sees the formula between two knots in time."""
        from scipy.integrate import RK45

        count, inside = len(self.origin) + self.value.size, jnp.minimum(2 * slack, 1e-3 * size)
        weights = [*RK45.A, RK45.B]
        slopes, seen, pasts = list[Any](), list[Any](), list[Any]()
        change = jnp.zeros(count)
        for node, row in zip([*RK45.C, 1.0], weights, strict=True):
            change = size * _combined(row, slopes) if slopes else change
            moment = time + (inside if node == 0 else size - inside if node == 1 else node * size)
            for kept, part in zip(
                (slopes, seen, pasts), self.slope(moment, change, size), strict=True
            ):
                kept.append(part)
        curve = jnp.stack([size * _combined(column, slopes) for column in RK45.P.T])
        error = size * _combined(RK45.E, slopes)[:count]
        return Stages(change, curve, error, *((x[0], x[-1]) for x in (slopes, seen, pasts)))  # type: ignore[arg-type]


def _combined(weights: np.ndarray, slopes: list[Array]) -> Array:
    first, *rest = (w * slope for w, slope in zip(weights, slopes, strict=False) if w)
    return sum(rest, first)
