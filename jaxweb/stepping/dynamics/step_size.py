"""Chooses each step's size, and decides when a trajectory cannot go on."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxweb.stepping.coordinates.flow import Flow
from jaxweb.stepping.methods.method import Attempt
from jaxweb.stepping.status import Status

# In logarithms a rare species grows linearly, and the error estimate sees nothing. Without a limit
# on that growth per step, the solver would step over the outbreak that follows.
MAX_LOG_CHANGE = 10.0

_SAFETY, _MOST_GROWTH, _MOST_SHRINKAGE = 0.75, 6.0, 0.2
_ROUNDING, _LOUDEST = 2.5, 0.5  # in ulps, and at most of the tolerance


class Proposal(NamedTuple):
    """The next size to try, and the size that would just have met the tolerance last time."""

    size: Array
    ideal: Array


def resolution(flow: Flow, time: Array) -> Array:
    """The shortest step that is tried."""
    return jnp.maximum(
        4 * flow.arithmetic.tick * jnp.abs(flow.arithmetic.to_stage_precision(time)), 1e-200
    )


def instant(flow: Flow, time: Array, end: Array) -> Array:
    """A time too short to matter to a run, yet clear of the rounding of its clock."""
    time, end = flow.arithmetic.to_stage_precision((time, end))
    return 64 * flow.arithmetic.tick * (jnp.abs(time) + 1e-3 * end)


def limited(flow: Flow, time: Array, size: Array, rates: Array) -> Array:
    if flow.positive.any():
        fastest = jnp.max(jnp.where(flow.positive, jnp.abs(rates), 0.0))
        size = jnp.minimum(size, MAX_LOG_CHANGE / fastest)
    if flow.periods.any():  # a steady rotation has no error either, yet its turns must be seen
        size = jnp.minimum(
            size, jnp.where(flow.periods > 0, flow.periods / 4 / abs(rates), jnp.inf).min()
        )
    return jnp.maximum(size, resolution(flow, time))


def propose(last: Proposal, size: Array, error: Array, accepted: Array, order: float) -> Proposal:
    """Gustafsson's predictive rule, damped: a falling ideal size will fall half as much again.

    `error` is the squared size of the error, and NaN after a trial that went astray.
    """
    ratio = jnp.minimum(1 / _root(error, 2 * order), _MOST_GROWTH)
    ideal = size * ratio
    trend = jnp.where(accepted, jnp.sqrt(jnp.minimum(ideal / last.ideal, 1.0)), 1.0)
    factor = _SAFETY * ratio * trend
    factor = jnp.where(factor > _MOST_SHRINKAGE, factor, _MOST_SHRINKAGE)
    return Proposal(size * factor, jnp.where(accepted, ideal, last.ideal))


def above_rounding(flow: Flow, attempt: Attempt, rtol: Array) -> tuple[Array, Array]:
    """The squared error by which a step is accepted, and that by which the next one is sized.

    Shorter steps gain nothing against the rounding in the estimate, which grows with the change
    in a logarithm. So that much is not held against a step, and no step aims below it.
    """
    if not flow.arithmetic.centred:
        return attempt.error, attempt.error
    offsets = flow.arithmetic.to_stage_precision(attempt.end[: len(flow.positive)])
    change = jnp.clip(jnp.where(flow.positive, abs(offsets), 0.0).max(), 1.0, MAX_LOG_CHANGE)
    noise = change**2 * jnp.minimum(_ROUNDING * flow.arithmetic.epsilon / rtol, _LOUDEST) ** 2
    return attempt.error / jnp.maximum(4 * noise, 1), attempt.error / (1 + noise / _SAFETY**16)


def _root(x: Array, degree: float) -> Array:
    """Square roots, where they will do, cost a tenth of a power."""
    if degree % 2:
        return x ** (1 / degree) if degree != 1 else x
    return _root(jnp.sqrt(x), degree / 2)


def allowed_fraction(flow: Flow, start: Array, end: Array, atol: Array) -> Array:
    """1, or how much of a step that went too far to try next.

    A positive state's offset must stay moderate, and a nonnegative state stops just below 0.
    """
    leaps = flow.positive & (jnp.abs(end) > 2 * MAX_LOG_CHANGE)
    overshoots = flow.nonnegative & (start >= -atol) & (end < -10 * atol)
    to_zero = jnp.maximum((start + 3 * atol) / (start - end), 0.01)
    return jnp.min(jnp.where(overshoots, to_zero, jnp.where(leaps, 0.5, 1.0)))


def state_fault(flow: Flow, states: Array, rates: Array, atol: Array) -> Array:
    """The status that the state itself calls for, or UNFINISHED."""
    negative = jnp.any(flow.nonnegative & (states < -atol) & (rates < 0))
    status = jnp.where(negative, float(Status.NEGATIVE), float(Status.UNFINISHED))
    huge = jnp.any(jnp.abs(states) > flow.arithmetic.largest)
    return jnp.where(huge, float(Status.BLOW_UP), status)


def step_fault(
    flow: Flow, time: Array, states: Array, peak: Array, slope: Array, stuck: Array, error: Array
) -> Array:
    """The status of a trajectory whose next step cannot succeed, or UNFINISHED.

    It is `stuck` if the shortest step was rejected. Until then, a NaN only shrinks the step.
    """
    rates = slope[: len(states)]
    # Near a finite-time blow-up, a state grows visibly even within the resolution of time.
    growth = jnp.where(flow.positive, rates, rates * states) * resolution(flow, time)
    exploding = jnp.any(growth > 1e-6 * jnp.where(flow.positive, 1.0, peak * peak))
    collapse = jnp.where(jnp.isnan(error), float(Status.NAN), float(Status.STEP_TOO_SMALL))
    collapse = jnp.where(exploding, float(Status.BLOW_UP), collapse)
    status = jnp.where(stuck, collapse, float(Status.UNFINISHED))
    return jnp.where(jnp.isfinite(jnp.sum(slope)), status, float(Status.NAN))
