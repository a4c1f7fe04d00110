"""The limits of one step: each state's absolute tolerance, and the next knot in time."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping.coordinates import rare_states
from jaxweb.stepping.coordinates.flow import Flow
from jaxweb.stepping.dynamics import step_size
from jaxweb.stepping.methods.method import Attempt
from jaxweb.stepping.state import Settings, State

# A step this many instants short is at a jump or a singularity, where a state at 0 has no scale.
_CRAMPED, _CRAMPED_SHARE = 16, 1e3


class Limits(NamedTuple):
    """Of one step: the states' absolute tolerances, and the next knot of the model in time."""

    atol: Array
    instant: Array
    cramped: Array
    knot: Array | None


def step_limits(flow: Flow, state: State, settings: Settings) -> Limits:
    instant = step_size.instant(flow, state.time, settings.end)
    peak, cramped = (
        for_each_state(flow, state.dynamics.peak),
        state.dynamics.step_size < _CRAMPED * instant,
    )
    # A closed group may grow back from any depth, so its tolerance sinks with it.
    depth = rare_states.depths(flow, state.position, peak, settings.scales.closed)
    share = settings.peak_share * jnp.where(cramped, _CRAMPED_SHARE, depth)
    if flow.structure.closed:
        share = jnp.maximum(share, 1e3 * math.exp(flow.arithmetic.log_floor))
    knot = None
    if time_to_knot := flow.knots():
        soon = state.time + instant
        knot = soon + time_to_knot(jnp.append(state.position, soon), settings.params)
    return Limits(settings.atol + share * peak, instant, cramped, knot)


def for_each_state(flow: Flow, peak: Array) -> Array:
    """From the peaks of the states that are not positive."""
    if not flow.positive.any():
        return peak
    return jnp.append(peak, 0.0)[np.where(flow.positive, len(peak), np.cumsum(~flow.positive) - 1)]


def next_peak(flow: Flow, peak: Array, position: Array, trial: Attempt, limits: Limits) -> Array:
    """A state that has no size yet, and is switched on, takes one from its first rate."""
    plain = np.flatnonzero(~flow.positive)
    size = jnp.abs(trial.end[plain]) * 2.0**32  # its change in a thousandth of the time
    switched_on = limits.cramped & (peak == 0) & (size < jnp.inf)
    reached = jnp.where(flow.periods[plain] > 0, 0.0, jnp.abs(position[plain]))
    return jnp.where(switched_on, size, jnp.maximum(peak, reached))
