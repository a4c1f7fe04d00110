"""The step budget, and the runs that would spend it in vain: those that escape, or are at rest."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxweb.scans.reviews.records import (
    Allowance,
    Brief,
    Point,
    absolute_tolerances,
    noted,
    of_each_state,
    when,
)
from jaxweb.stepping.status import Status
from jaxweb.verdicts.evidence import NOISE, states_at

FIRST_CHECK = 30_000  # steps; each later check comes after twice as many

_FAR = 1e4  # times a state's first size
_CHANGE = 1.25  # between two checks, of a state's size and of the mean step
_TEDIOUS = 4  # times the steps so far


def _sizes(brief: Brief, point: Point) -> Array:
    return of_each_state(brief, point.state.peak, states_at(brief.positive, point.state.position))


def with_budget(brief: Brief, point: Point, budget: Array) -> Point:
    """For a leg that begins now."""
    state = point.state
    pause_at = state.steps + jnp.minimum(budget, FIRST_CHECK)
    point = point._replace(settings=point.settings._replace(budget=budget, pause_at=pause_at))
    here = state.position, state.growth.total
    allowance = Allowance(state.steps, state.time, state.steps, _sizes(brief, point), 0.0, *here)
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
    here = state.position, state.growth.total
    now = Allowance(last.first_steps, state.time, state.steps, sizes, far * mean_step, *here)
    skips = _rests(brief, point) & (settings.end - state.time > _TEDIOUS * spent * mean_step)
    point = noted(point, allowance=now)._replace(
        state=state._replace(status=status), settings=settings._replace(pause_at=pause_at)
    )
    if not (brief.autonomous and len(state.growth.total)):
        return point
    return when(skips, partial(_near_its_end, brief, state.time - last.time), point)


def _rests(brief: Brief, point: Point) -> Array:
    """Whether the run has not moved since the last check, and has drawn in all runs near it."""
    state, settings, last = point.state, point.settings, point.notes.allowance
    size = jnp.where(brief.positive, 1.0, abs(state.position))
    noise = NOISE * (settings.rtol * size + absolute_tolerances(brief, state, settings))
    still = (abs(state.position - last.position) <= noise) | (state.position == -jnp.inf)
    return still.all() & (state.growth.total - last.growth < -1).all()


def _near_its_end(brief: Brief, span: Array, point: Point) -> Point:
    """No step is long while a fast exponent is measured. At rest, a short window will do."""
    state, begin = point.state, point.settings.end - span
    pairs = zip(brief.observers, state.memories, strict=True)
    state = state._replace(
        time=begin,
        edge=0.0,
        growth=jax.tree.map(jnp.zeros_like, state.growth),
        memories=tuple(observer.restart(memory, True) for (_, observer), memory in pairs),
    )
    settings = point.settings._replace(begin=begin, since=begin, pause_after=jnp.inf)
    return noted(point._replace(state=state, settings=settings), observed_since=begin)
