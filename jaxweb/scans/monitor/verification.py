"""Takes a point through the checks of its proposals, at the end of a window or in mid-course."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxweb.scans.monitor import check_runs, checks, early_stopping, loose_runs
from jaxweb.scans.monitor.check_state import Check, Phase
from jaxweb.scans.monitor.readout import window_evidence
from jaxweb.scans.monitor.records import MonitorSpec, Point
from jaxweb.stepping.state import BLOCKS
from jaxweb.stepping.status import Status
from jaxweb.stepping.trees import choose, floats
from jaxweb.verdicts.classification import propose
from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.regimes import Regime


def is_checking(point: Point) -> Array:
    """Whether the point's lane is on one of a check's runs."""
    return jnp.asarray(point.monitor.check is not None and point.check.phase > Phase.REFUTED)


def advanced(spec: MonitorSpec, point: Point) -> Point:
    """For a point that has ended a window or a run of its check, or paused to be examined."""
    check = _following(spec, point)
    point = check_runs.without_traces(point, check).with_monitor(check=check)
    at_end = check.paused.status == Status.OK
    proposes = at_end & (check.phase == Phase.REFUTED)
    check = jax.lax.cond(proposes, lambda: floats(_proposed(spec, point)), lambda: check)
    point = point.with_monitor(check=check)
    ways: list[Callable[[Point], Point]] = [partial(check_runs.started, spec), _restored]
    if spec.stops_early:
        ways += [early_stopping.resumed, partial(early_stopping.concluded, spec)]
    way = jnp.where(at_end, 1, 2 + (check.phase == Phase.PROVED)) * (check.phase <= Phase.REFUTED)
    return jax.lax.switch(way, [lambda each=each: floats(each(point)) for each in ways])


def _following(spec: MonitorSpec, point: Point) -> Check:
    """The check after the run that has just ended, or a new one."""
    phase, arrived = point.check.phase, point.state.status == Status.OK

    def after(step: Callable[[checks.Run], Check]) -> Check:
        return step(checks.Run(spec, point))

    def after_part(run: checks.Run) -> Check:
        check = checks.after_part(run)
        if not spec.stops_early:
            return check
        skips = (check.phase == Phase.PROVED) & (check.attempt == 0)
        return jax.lax.cond(
            skips, lambda: floats(early_stopping.with_skip(run, check)), lambda: check
        )

    steps = [checks.after_velocity, checks.after_column, after_part]
    steps += [checks.after_later] * (not spec.autonomous)
    if spec.stops_early:
        steps += [early_stopping.after_turn_as_it_is, early_stopping.after_remainder]
        steps += [early_stopping.after_spectrum] * (len(point.state.growth.total) > 1)
    ways = [partial(check_runs.paused, point), *(partial(after, step) for step in steps)]
    ways += [partial(early_stopping.examined, spec, point)] * spec.stops_early
    # A turn and its further parts share a step, and an autonomous run has no later turns.
    way = phase - Phase.REFUTED - (phase >= Phase.PART) - (phase > Phase.LATER) * spec.autonomous
    way = jnp.where(phase > Phase.REFUTED, way, jnp.where(arrived, 0, len(ways) - 1))
    check = jax.lax.switch(way.astype(int), [lambda each=each: floats(each()) for each in ways])
    ended = (phase > Phase.REFUTED) & (check.phase != Phase.PART)
    check = check._replace(steps=check.steps + ended * point.state.steps)
    return loose_runs.after_check_run(point, check)


def _proposed(spec: MonitorSpec, point: Point) -> Check:
    """The check of the next proposal for the window that has ended, if there is one."""
    check, limits = point.check, point.limits
    state, settings = check.paused, check.settings
    point = point._replace(state=state, settings=settings)
    evidence = window_evidence(spec, point)
    attempt, proposal = propose(evidence, check.attempt)
    guess, step = proposal.verdict, state.dynamics.step_size
    cycling, fading = guess.regime == Regime.PERIODIC, (guess.fading > 0) & spec.positive

    # Newton's method needs long enough for the slowest approach to show.
    block = evidence.duration / BLOCKS
    wait = jnp.maximum(check_runs.RESTING_STEPS * step, (proposal.slack == 0).all() * block / 8)
    wait = jnp.where(evidence.forced, settings.forcing_period, jnp.minimum(wait, block))
    period = jnp.where(cycling, guess.period, wait)
    check = check_runs.opened(spec, point, evidence, proposal)
    check = check._replace(period=period, first_period=period)

    # Near rest, a solver's own jitter could pass for motion. It shrinks with the tolerance.
    jitter = check.noise * evidence.scale / jnp.maximum(evidence.size, 1e-3 * evidence.scale)
    faint = (
        ~cycling
        | ((evidence.late_width < criteria.faint_cycle * jitter) | fading | evidence.absent).all()
    )
    faint |= limits.rtol > criteria.loose_tolerance  # where no cycle would close tightly
    runs = (~fading & ~evidence.absent).sum() + 4
    # A loose run has no other proof, so it may spend as long again as it has run.
    room = jnp.where(point.is_loose, 2 * (state.time - limits.clock), evidence.duration)
    affordable = (proposal.linear > 0).any() & (evidence.final | (runs * period < room))
    sound = (guess.regime != Regime.UNDECIDED) & (affordable | (check.proposal.slack > 0).any())
    held_down = ~cycling & (step < block / 2)  # by its stability, and not by the blocks' edges
    return choose(faint, _finer(check, limits.finer_rtol, held_down), check)._replace(
        phase=jnp.where(sound, Phase.VELOCITY, Phase.REFUTED),
        attempt=attempt,
        affordable=affordable,
        start=state.position - criteria.rarer * fading,
    )


def _finer(check: Check, rtol: Array, resting: Array) -> Check:
    """At rest, an explicit solver's steps are at the edge of its stability."""
    shorter = jnp.minimum(check.max_step, check.paused.dynamics.step_size / 2)
    return check._replace(rtol=rtol, max_step=jnp.where(resting, shorter, check.max_step))


def _restored(point: Point) -> Point:
    """The point at the end of its window again, with the outcome in its check."""
    check = point.check
    point = point.with_monitor(check_steps=point.monitor.check_steps + check.steps)
    return point._replace(state=check.paused, settings=check.settings)
