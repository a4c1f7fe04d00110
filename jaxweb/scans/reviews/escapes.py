"""The step budget, and orbits that escape while their steps shrink, long before it is spent."""

import jax.numpy as jnp
from jax import Array

from jaxweb.scans.reviews.records import Allowance, Brief, Point, noted, of_each_state
from jaxweb.stepping.status import Status
from jaxweb.verdicts.evidence import states_at

FIRST_CHECK = 30_000  # steps; each later check comes after twice as many

_FAR = 1e4  # times a state's first size
_CHANGE = 1.25  # between two checks, of a state's size and of the mean step


def _sizes(brief: Brief, point: Point) -> Array:
    return of_each_state(brief, point.state.peak, states_at(brief.positive, point.state.position))


def with_budget(brief: Brief, point: Point, budget: Array) -> Point:
    """For a leg that begins now."""
    state = point.state
    pause_at = state.steps + jnp.minimum(budget, FIRST_CHECK)
    point = point._replace(settings=point.settings._replace(budget=budget, pause_at=pause_at))
    allowance = Allowance(state.steps, state.time, state.steps, _sizes(brief, point), 0.0)
    return noted(point, allowance=allowance)


def checked(brief: Brief, point: Point) -> Point:
    """A point that has spent its allowance fails, or gets twice as much."""
    state, settings, last = point.state, point.settings, point.notes.allowance
    sizes, spent = _sizes(brief, point), settings.pause_at - last.first_steps
    far = (sizes > jnp.maximum(_FAR * settings.scales.sizes, _CHANGE * last.sizes)).any()
    mean_step = (state.time - last.time) / (state.steps - last.steps)
    out_of_reach = settings.end - state.time > settings.budget * mean_step
    escaped = far & out_of_reach & (last.mean_step > _CHANGE * mean_step)
    status = jnp.where(escaped, float(Status.BLOW_UP), state.status)
    status = jnp.where(spent >= settings.budget, float(Status.MAX_STEPS), status)
    pause_at = last.first_steps + jnp.minimum(2 * spent, settings.budget)
    now = Allowance(last.first_steps, state.time, state.steps, sizes, far * mean_step)
    return noted(point, allowance=now)._replace(
        state=state._replace(status=status), settings=settings._replace(pause_at=pause_at)
    )
