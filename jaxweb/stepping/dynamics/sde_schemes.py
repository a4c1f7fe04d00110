"""One step of a stochastic differential equation, with its tangents, by the noise's structure.

Each scheme is the classical Runge-Kutta method on an ordinary equation, in which the white noise is
constant at its mean over the step (Wong and Zakai 1965). So weak noise costs no accuracy.

- **Additive noise**, which environmental noise is in logarithms: the two middle stages are shifted
  by the path's Lévy area. The strong order is 1.5 and the weak order 2.
- **Other smooth noise**: strong order 1 and weak order 2 if the sources commute, as one source or
  a source for each state's own term does. Otherwise the orders are 1/2 and 1.
- **Demographic noise**: half of the noise, the drift, and the other half. See `demographic`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping import tangents as frames
from jaxweb.stepping.coordinates import rare_states
from jaxweb.stepping.coordinates.flow import Flow
from jaxweb.stepping.dynamics.demographic import quadratic_exponential
from jaxweb.stepping.dynamics.sde_model import FLOOR, NoisyModel
from jaxweb.stepping.noise.brownian import Piece
from jaxweb.stepping.tangents import Tangents

_INSIDE = 1e-7  # of a step, so that every stage sees the formula between two knots in time
_NODES, _WEIGHTS = (0.0, 0.5, 0.5, 1.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)
# With the weights, these have the mean 1 and the mean square 2, which the orders need.
_AREA_SHIFTS = (0.0, (3 - math.sqrt(3)) / 2, (3 + math.sqrt(3)) / 2, 0.0)
_FADING = 0.1  # of a tangent's component along an absorbed species, in each half of a step


class Phase(NamedTuple):
    """`leap` is the change in the position so far, and for an absent species that of its level."""

    position: Array
    tangents: Tangents
    colours: Array
    leap: Array


class _Seen(NamedTuple):
    """A phase as the model sees it. `gain` turns changes of the rates into tangent values."""

    states: Array
    weight: Array
    gain: Array


@dataclass(frozen=True, eq=False)
class Scheme:
    """The flow's rates are the model's `drift`, or its `stratonovich` form if `holds_noise`."""

    flow: Flow
    noisy: NoisyModel

    @staticmethod
    def holds_noise(noisy: NoisyModel) -> bool:
        return not (noisy.is_additive or noisy.noise.demographic)

    def step(self, phase: Phase, time: Array, piece: Piece, params: Array) -> Phase:
        if not self.noisy.noise.demographic:
            return self._runge_kutta(phase, time, piece, params)
        # The two halves are independent, and together have the piece's increment and area.
        white = slice(self.noisy.whites)
        half, tilt = piece.increment[white] / 2, math.sqrt(3) * piece.area[white]
        phase = self._kicked(phase, time, half + tilt, piece.length / 2, params)
        phase = self._runge_kutta(phase, time, piece, params)
        return self._kicked(phase, time + piece.length, half - tilt, piece.length / 2, params)

    def seen(self, phase: Phase) -> _Seen:
        flow, position, frame = self.flow, phase.position, phase.tangents
        if flow.structure.linked:
            position, frame = rare_states.lifted(flow, position, frame)
        weight = frames.weights(frame, flow.positive)
        gain = jnp.where(
            self.noisy.logarithmic, frames.couplings(frame, flow, position), 1 / weight
        )
        return _Seen(flow.states(position), weight, gain)

    def _runge_kutta(self, phase: Phase, time: Array, piece: Piece, params: Array) -> Phase:
        noisy, size, white = self.noisy, piece.length, slice(self.noisy.whites)
        logarithmic, (origin, weight, gain) = noisy.logarithmic, self.seen(phase)
        forcing, shift, last = self._additive(origin, phase, time, piece, params)
        decay = 1 / noisy.correlation_times(params)
        jitter = jnp.sqrt(2 * decay)
        pushes, tilts = (jitter * part[noisy.whites :] for part in (piece.increment, piece.area))
        mean_noise = piece.increment[white] / size if self.holds_noise(noisy) else None

        start = jnp.zeros_like(origin), phase.tangents.value, phase.colours
        slopes: tuple[Array, ...] = ()
        total: tuple[Array, ...] = start
        for node, share, area in zip(_NODES, _WEIGHTS, _AREA_SHIFTS, strict=True):
            offset, value, colours = _added(start, node, slopes) if slopes else start
            if area:
                offset, colours = offset + area * shift, colours + area * tilts
            factor = _factor(logarithmic, offset) if slopes else 1.0
            states = jnp.where(logarithmic, origin * factor, origin + offset)
            point, inputs = (
                jnp.append(states, time + np.clip(node, _INSIDE, 1 - _INSIDE) * size),
                noisy.inputs(params, colours, mean_noise),
            )
            rates, turning = self.flow.rates_and_turning(point, inputs, value * weight * factor)
            slopes = size * rates + forcing, size * gain * turning, pushes - size * decay * colours
            total = _added(total, share, slopes)
        return self._moved(phase._replace(colours=total[2]), origin, total[0] + last, total[1])

    def _additive(
        self, states: Array, phase: Phase, time: Array, piece: Piece, params: Array
    ) -> tuple[Array | float, Array | float, Array | float]:
        """What the noise adds in the step, the stages' shift, and a term for its drift in time."""
        noisy, white = self.noisy, slice(self.noisy.whites)
        if not (noisy.is_additive and noisy.whites):
            return 0.0, 0.0, 0.0
        inputs = noisy.inputs(params, phase.colours)
        start, middle, end = (
            jnp.append(states, time + x * piece.length) for x in (_INSIDE, 0.5, 1 - _INSIDE)
        )
        forcing = noisy.diffusion(middle, inputs, piece.increment[white])
        if noisy.model.calculus == "ito" and noisy.logarithmic.any():
            forcing -= jnp.where(
                noisy.logarithmic, piece.length / 2 * noisy.variance(middle, inputs), 0
            )
        early, late = (noisy.diffusion(point, inputs, piece.area[white]) for point in (start, end))
        return forcing, early, early - late

    def _moved(self, phase: Phase, origin: Array, offset: Array, value: Array) -> Phase:
        """By an offset in the logarithm, or else in the state that the model has seen."""
        logarithmic, position = self.noisy.logarithmic, phase.position
        value, leap = value * _factor(logarithmic, offset), offset
        following = position + offset
        if (fed := self.flow.positive & ~logarithmic).any():
            absent = position == -jnp.inf
            reached = jnp.where(absent, 0.0, origin) + offset
            level = jnp.log(jnp.where(absent, reached, reached / origin))
            following = jnp.where(fed, jnp.where(absent, level, position + level), following)
            leap = jnp.where(fed, jnp.where(absent | (reached == 0), 0.0, level), leap)
        return Phase(
            following, phase.tangents._replace(value=value), phase.colours, phase.leap + leap
        )

    def _kicked(self, phase: Phase, time: Array, white: Array, size: Array, params: Array) -> Phase:
        """By the noise alone, which includes Itô's drift of a logarithm."""
        noisy, (origin, weight, gain) = self.noisy, self.seen(phase)
        inputs, logarithmic = noisy.inputs(params, phase.colours), noisy.logarithmic
        demographic = noisy.mask(noisy.noise.demographic)

        def kick(states: Array) -> tuple[Array, Array]:
            point = jnp.append(states, time)
            change, variance = (
                noisy.diffusion(point, inputs, white),
                size * noisy.variance(point, inputs),
            )
            unit = jnp.where(logarithmic, 1.0, jnp.maximum(states, FLOOR))
            ratio = quadratic_exponential(change / unit, variance / unit / unit)
            lost = (ratio == 0) & demographic
            in_logs = jnp.where(
                demographic, jnp.log(jnp.where(lost, 1.0, ratio)), change - variance / 2
            )
            plain = jnp.where(demographic, states * (ratio - 1), change)
            return jnp.where(logarithmic, in_logs, plain), lost

        offset, linear, lost = jax.linearize(kick, origin, has_aux=True)
        value = phase.tangents.value
        absent = phase.position == -jnp.inf
        lost |= demographic & absent
        if len(value):
            turned = value + gain * jax.vmap(linear)(value * weight)
            value = jnp.where(lost, _FADING * value, turned)
        moved = self._moved(phase, origin, jnp.where(absent & demographic, 0.0, offset), value)
        zero = np.where(self.flow.positive, -np.inf, 0.0)
        return moved._replace(position=jnp.where(lost, zero, moved.position))


def _factor(logarithmic: np.ndarray, offset: Array) -> Array | float:
    return jnp.where(logarithmic, jnp.exp(offset), 1.0) if logarithmic.any() else 1.0


def _added(base: tuple[Array, ...], share: float, slopes: tuple[Array, ...]) -> tuple[Array, ...]:
    return tuple(x + share * slope for x, slope in zip(base, slopes, strict=True))
