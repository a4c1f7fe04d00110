"""Whether and when a noisy path crosses a surface between the ends of a step.

Across the surface the path is taken to be a Brownian bridge. That is exact for a plane and a
constant drift and noise. Testing the steps' ends alone would bias a time by the root of the step.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxweb.stepping.coordinates.flow import Flow
from jaxweb.stepping.noise.draws import Address, PathSettings, Purpose, uniforms

Surface = Callable[[Array, Array], Array]  # of the time and the states

_OVERSHOOT, _FURTHEST = 1.5, 50.0  # of a distance, where the surface must be passed; in a logarithm


class Diffusion(NamedTuple):
    """Of one step. `columns` are the white sources' effects on the position, by (source, state)."""

    columns: Array
    path: PathSettings
    address: Address


class Crossing(NamedTuple):
    happens: Array
    time: Array
    position: Array


class Ends(NamedTuple):
    """Of a step."""

    times: tuple[Array, Array]
    positions: tuple[Array, Array]


def exact_states(flow: Flow, position: Array) -> Array:
    """With a true 0 for an absent species."""
    return jnp.where(position == -jnp.inf, 0.0, flow.states(position))


def crossing(
    flow: Flow, surface: Surface, direction: int, ends: Ends, diffusion: Diffusion, purpose: Purpose
) -> Crossing:
    """The first one in that direction, or in either for 0."""
    (begin, end), (first, last) = ends
    size = end - begin
    states = [exact_states(flow, position) for position in ends.positions]
    before, after = surface(begin, states[0]), surface(end, states[1])
    stretch = jnp.where(flow.positive, states[0], 1.0)
    slopes = jnp.zeros(0)
    if len(diffusion.columns):
        slopes = jax.vmap(lambda v: jax.jvp(lambda y: surface(begin, y), (states[0],), (v,))[1])(
            diffusion.columns * stretch
        )
    speed = jnp.sqrt((slopes**2).sum())
    across = jnp.where(speed > 0, slopes @ diffusion.columns / speed, 0.0)
    near, far = (
        _distance(flow, surface, time, y, across)
        for time, y in zip(ends.times, states, strict=True)
    )
    chance, pick, *pair = uniforms(diffusion.path, diffusion.address, purpose, 4)
    passed = (before * after < 0) | ((after == 0) & (before != 0))
    grazed = (before * after > 0) & (jnp.log(chance) * size < -2 * abs(near * far))
    happens = (passed | grazed) & (before * direction <= 0)

    # The odds of the first passage's fraction have an inverse Gaussian distribution, which is
    # drawn as by Michael, Schucany and Haas (1976).
    square = -2 * jnp.log(pair[0]) * jnp.cos(jnp.pi * jnp.clip(pair[1], 0, 1)) ** 2
    term = square * size / (2 * abs(near * far))
    root = 1 + term + jnp.sqrt(term * (term + 2))
    odds = abs(near / far) * jnp.where(pick * (1 + root) < root, 1 / root, root)
    known = (odds >= 0) & (odds < jnp.inf)
    plain = jnp.where(after == 0, 0.5, before / (before - after))
    fraction = jnp.where(known, odds / (1 + odds), jnp.clip(plain, 0, 1))
    absent = (first == -jnp.inf) | (last == -jnp.inf)
    position = jnp.where(absent, last, first + fraction * (last - first))
    time = begin + fraction * size
    left = _distance(flow, surface, time, exact_states(flow, position), across)
    return Crossing(happens, time, position + jnp.where(abs(left) < jnp.inf, left * across, 0.0))


def _distance(flow: Flow, surface: Surface, time: Array, states: Array, across: Array) -> Array:
    """So many times `across` lead to the surface, or inf if it is out of the noise's reach."""

    def height(amount: Array) -> Array:
        moved = jnp.clip(amount * across, -_FURTHEST, _FURTHEST)
        return surface(
            time, jnp.where(flow.positive, states * jnp.exp(moved), states + amount * across)
        )

    velocity = across * jnp.where(flow.positive, states, 1.0)
    here, slope = jax.jvp(lambda y: surface(time, y), (states,), (velocity,))
    tangent = -here / slope
    secant = tangent * here / (here - height(tangent))
    reached = height(_OVERSHOOT * secant) * here <= 0
    return jnp.where(here == 0, 0.0, jnp.where(reached, secant, jnp.inf))
