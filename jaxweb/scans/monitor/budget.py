"""The step budget, and the runs that would spend it in vain: those that blow up, or are at rest."""

from functools import partial

import jax.numpy as jnp
from jax import Array

from jaxweb.scans.monitor.records import (
    BudgetState,
    MonitorSpec,
    Point,
    absolute_tolerances,
    of_each_state,
    restarted_memories,
)
from jaxweb.stepping.state import changed
from jaxweb.stepping.status import Status
from jaxweb.stepping.trees import zeroed
from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.evidence import states_at

FIRST_LOOK = 30_000  # steps; each later look at the budget comes after twice as many

_TEDIOUS = 4  # times the steps so far


def _sizes(spec: MonitorSpec, point: Point) -> Array:
    return of_each_state(
        spec, point.state.dynamics.peak, states_at(spec.positive, point.state.position)
    )


def with_budget(spec: MonitorSpec, point: Point, budget: Array) -> Point:
    """For a run or an extension that begins now."""
    state = point.state
    pause_at = state.steps + jnp.minimum(budget, FIRST_LOOK)
    point = point._replace(settings=point.settings._replace(budget=budget, pause_at=pause_at))
    here = state.position, state.growth.total
    now = [state.steps, state.time, state.steps, _sizes(spec, point), 0.0, *here]
    return point.with_monitor(budget=BudgetState._make(now))


def renewed(spec: MonitorSpec, point: Point) -> Point:
    """A point that has spent its share of the budget fails, or gets twice as much."""
    state, settings, last = point.state, point.settings, point.monitor.budget
    sizes, spent = _sizes(spec, point), settings.pause_at - last.first_steps
    far = (
        sizes
        > jnp.maximum(
            criteria.escape_size * settings.scales.sizes, criteria.escape_change * last.sizes
        )
    ).any()
    mean_step = (state.time - last.time) / (state.steps - last.steps)
    out_of_reach = settings.end - state.time > settings.budget * mean_step
    escaped = far & out_of_reach & (last.mean_step > criteria.escape_change * mean_step)
    status = jnp.where(escaped, float(Status.BLOW_UP), state.status)
    status = jnp.where(spent >= settings.budget, float(Status.MAX_STEPS), status)
    pause_at = last.first_steps + jnp.minimum(2 * spent, settings.budget)
    here = state.position, state.growth.total
    now = BudgetState(last.first_steps, state.time, state.steps, sizes, far * mean_step, *here)
    skips = _rests(spec, point) & (settings.end - state.time > _TEDIOUS * spent * mean_step)
    point = point.with_monitor(budget=now)._replace(
        state=state._replace(status=status), settings=settings._replace(pause_at=pause_at)
    )
    if spec.ring or not (spec.autonomous and len(state.growth.total)):
        return point
    return point.where(skips, partial(_near_its_end, spec, state.time - last.time))


def _rests(spec: MonitorSpec, point: Point) -> Array:
    """Whether the run has not moved since the last look, and has drawn in all runs near it."""
    state, settings, last = point.state, point.settings, point.monitor.budget
    size = jnp.where(spec.positive, 1.0, abs(state.position))
    noise = criteria.noise * (settings.rtol * size + absolute_tolerances(spec, state, settings))
    still = (abs(state.position - last.position) <= noise) | (state.position == -jnp.inf)
    return still.all() & (state.growth.total - last.growth < -1).all()


def _near_its_end(spec: MonitorSpec, span: Array, point: Point) -> Point:
    """No step is long while a fast exponent is measured. At rest, a short window will do."""
    state, begin = point.state, point.settings.end - span
    state = changed(
        state,
        time=begin,
        edge=0.0,
        growth=zeroed(state.growth),
        memories=restarted_memories(spec, state, True),
    )
    settings = changed(point.settings, begin=begin, since=begin, pause_after=jnp.inf)
    return point._replace(state=state, settings=settings).with_monitor(observed_since=begin)
