"""Early stopping: ends a run in mid-course, once a check confirms a stable cycle or equilibrium.

A run's recent past cannot tell an attractor from a slow passage by a saddle, so here the check
always measures the return map. Its powers then give the state after many turns.
"""

from dataclasses import replace
from functools import partial

import jax.numpy as jnp
from jax import Array

from jaxweb.scans.monitor import check_runs, loose_runs
from jaxweb.scans.monitor.check_state import Check, Phase
from jaxweb.scans.monitor.checks import Run
from jaxweb.scans.monitor.readout import with_measures
from jaxweb.scans.monitor.records import MonitorSpec, Point, absolute_tolerances, evidence_of
from jaxweb.stepping.exponents import Estimate, descending
from jaxweb.stepping.state import BLOCKS, Settings, changed
from jaxweb.stepping.status import Status
from jaxweb.stepping.trees import choose
from jaxweb.verdicts.candidates import candidate
from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.evidence import Evidence
from jaxweb.verdicts.recurrence import BlockLog
from jaxweb.verdicts.regimes import Regime

_SPECTRUM_TURNS = 3
_FIRST_PAUSE = 1 / 8  # of the transient


def first_examination(spec: MonitorSpec, settings: Settings, clock: Array) -> Array:
    """In a transient that is longer than a block, unless a measure is about that transient."""
    block, transient = (settings.end - settings.begin) / BLOCKS, settings.begin - clock
    sooner = (transient > block) & (not any(each.of_first_run for each in spec.measures))
    return sooner * (clock + _FIRST_PAUSE * transient) + ~sooner * (settings.begin + block)


def _recent_evidence(spec: MonitorSpec, point: Point) -> Evidence:
    """In the transient, the run since its last examination stands for a block."""
    evidence, edge = evidence_of(spec, point), point.state.edge
    block = evidence.memory.block
    so_far = BlockLog(block.high, block, jnp.zeros(())).rows()
    logs = point.logs | {"blocks": jnp.where(edge == 0, so_far, point.logs["blocks"])}
    finished = jnp.maximum(edge.astype(int) - 1, 1)
    return replace(evidence, logs=logs, finished_blocks=finished, strobed=evidence.forced)


def examined(spec: MonitorSpec, point: Point) -> Check:
    state, settings, skips = point.state, point.settings, point.is_first_run
    evidence = _recent_evidence(spec, point)
    proposal = candidate(evidence, skips)
    guess, resting = proposal.verdict, check_runs.RESTING_STEPS * state.dynamics.step_size
    resting = jnp.where(evidence.forced, settings.forcing_period, resting)
    period = jnp.where(guess.regime == Regime.PERIODIC, guess.period, resting)
    runs = ((guess.fading == 0) & ~evidence.absent).sum() + 4 + 2 * (len(state.growth.total) > 1)
    # After the first run, a run is likely to be decided within as long again.
    ahead = jnp.where(skips, settings.end - state.time, state.time - point.limits.clock)
    worthwhile = (ahead > 2 * runs * period) & (guess.regime != Regime.UNDECIDED)
    # The range since the start says little, and a fading species' greatest value is still to come.
    in_transient = (state.edge == 0) & (_share_of_transient(point) > 1.5 * _FIRST_PAUSE)
    worthwhile &= (state.edge > 1) | (in_transient & ~(guess.fading.any() & bool(spec.averagers)))
    point = point.with_monitor(check=check_runs.paused(point))
    return check_runs.opened(spec, point, evidence, proposal)._replace(
        phase=jnp.where(worthwhile, Phase.AS_IT_IS, Phase.REFUTED),
        period=period,
        first_period=period,
        affordable=(guess.regime != Regime.PERIODIC) | (runs * period < 2 * point.limits.first_run),
    )


def _share_of_transient(point: Point) -> Array:
    """At which the examination was due."""
    settings, clock = point.settings, point.limits.clock
    return (settings.pause_after - clock) / (settings.begin - clock)


def _time_left(run: Run) -> Array:
    end = jnp.where(run.point.is_first_run, run.check.settings.end, run.point.limits.max_time)
    return end - run.check.paused.time


def after_turn_as_it_is(run: Run) -> Check:
    """The rest of the check has the fading species too rare to affect the others."""
    check = run.check
    future = check.start - criteria.rarer * run.fading
    # Chaos passes near many cycles, but the run's own tangent shows at once that they repel.
    invasion = jnp.where(run.watched, 0.0, run.change).max()
    repels = run.cycling & (
        run.point.state.growth.total[0] > criteria.repelling_turn + jnp.maximum(invasion, 0)
    )
    return run.following(~repels, Phase.VELOCITY, as_it_is=run.change, start=future)


def with_skip(run: Run, check: Check) -> Check:
    """Once the attractor is confirmed: the run from the last whole turn to the end."""
    watched, fading, positive = run.watched, run.fading, run.spec.positive
    noise, return_map, drift, shift = check.noise, check.return_map, check.drift, check.shift
    skips, rates = run.point.is_first_run, drift / check.period
    attractor, position = check.start, check.paused.position

    # What a fading species still does to the others, and to itself, adds up over all turns.
    margin = jnp.maximum(noise, check.proposal.linear)
    margin *= jnp.where(fading, -jnp.expm1(drift), 1.0).min()
    effect = abs(check.as_it_is - jnp.where(watched, check.miss, rates * check.first_period))
    cycling = check.proposal.verdict.regime == Regime.PERIODIC  # a forced turn may have shown rest
    size = jnp.where(cycling | positive | (run.spec.periods > 0), check.size, abs(attractor))
    lost = ~positive & (size <= noise)
    # A state below its tolerance may have settled at a small value, which the whole run tells.
    vanishes = lost & (abs(attractor) <= criteria.vanishing * abs(position) + 1e-100 * check.scale)
    apart = jnp.where(skips, 1e3, 100) * abs(shift) + 20 * noise
    fits = jnp.where(watched, positive | vanishes | (size > apart), jnp.isfinite(drift))
    fits &= watched | ~run.spec.fed  # its rate is that of its sources, once their ratios settle
    fits &= ((effect <= margin) | ~(watched | fading)) & (~fading | (drift < -noise))

    exponents, errors, known = _leading_exponents(run, check)
    sound = (
        fits.all()
        & (return_map.slowest < 1 - criteria.weakest_contraction)
        & known[0]
        & (return_map.trivial_miss < 1)
    )

    turns = jnp.floor(_time_left(run) / check.period)
    before, turn = check.paused.memories, run.point.state.memories
    for each in run.spec.averagers:
        sound &= each.allows_skip(before[each.name], turn[each.name], turns, check.rtol)
    if any(each.of_first_run for each in run.spec.averagers):  # they must see the run's end
        turns -= _time_left(run) <= turns * check.period
    # `end_state` must be on the attractor, though a loose run may stop further from it.
    left_over = abs(shift) * jnp.exp(turns * jnp.log(return_map.slowest + 1e-300))
    sound &= (left_over <= noise).all() | ~skips | (check.settings.rtol == run.point.limits.rtol)
    atol = absolute_tolerances(run.spec, check.paused, check.settings)
    attractor = jnp.where(lost & (abs(attractor) < atol), 0.0, attractor)
    leapt = attractor - jnp.where(watched, return_map.after(turns, shift), 0.0)
    leapt = jnp.where(fading, position + turns * drift, leapt)
    left = _time_left(run) - turns * check.period
    verdict = check.proposal.verdict._replace(fading=fading | lost)
    runs_on = skips & (left > 0)
    phase = jnp.where(runs_on | ~known.all(), Phase.REMAINDER, Phase.PROVED)
    averages = {
        each.name: each.on_attractor(before[each.name], turn[each.name], run.elapsed, fading)
        for each in run.spec.averagers
    }
    return check._replace(
        averages=averages,
        phase=jnp.where(sound, phase, Phase.REFUTED),
        start=jnp.where(skips, leapt, jnp.where(fading, position, attractor)),
        period=jnp.where(runs_on, left, check.period),
        first_period=check.period,
        proposal=check.proposal._replace(verdict=verdict),
        turns=jnp.where(known.all(), jnp.nan, 0.0),
        exponents=exponents,
        errors=errors,
    )


def _leading_exponents(run: Run, check: Check) -> tuple[Array, Array, Array]:
    """The exponents, their errors, and which of them the check has shown.

    It knows a cycle's zero, the largest other multiplier, and each rare species' growth. They are
    the leading exponents down to that multiplier, whose digits are lost if it is tiny.
    """
    return_map, count = check.return_map, len(check.exponents)
    error = (run.solver_error + 10 * check.off_attractor) * return_map.spread
    slowest = jnp.log(return_map.slowest)
    logs = jnp.stack([slowest, jnp.where(run.cycling & ~run.locked, 0.0, -jnp.inf)])
    logs = jnp.append(logs, jnp.where(run.watched, -jnp.inf, check.drift))
    order = descending(logs)[:count]
    errors = jnp.where(order == 0, error, run.solver_error)
    known = (errors < criteria.known_multiplier) & (
        (order == 0) | (logs[order] > jnp.fmax(slowest + jnp.log1p(error), -700))
    )
    return logs[order] / check.period, errors / check.period, known


def after_remainder(run: Run) -> Check:
    """A run that has nothing left, or skips nothing, has gone round once to align its tangents."""
    check, state, sound = run.check, run.point.state, jnp.array(True)
    for each in run.spec.averagers:
        sound &= each.allows_end(check.paused.memories[each.name], state.memories[each.name])
    return run.following(
        sound,
        jnp.where(check.turns == 0, Phase.SPECTRUM, Phase.PROVED),
        start=jnp.where(run.point.is_first_run, state.position, check.start),
        clock=state.time,
        period=check.first_period,
    )


def after_spectrum(run: Run) -> Check:
    """Tangents that have settled grow alike in every turn. Of a complex pair, only the sum does.

    The largest exponent is known from the check, and so is a pair that holds it. Two that nearly
    agree part so slowly that the change between turns is the square of the error.
    """
    check, state = run.check, run.point.state
    rates = state.growth.total / run.elapsed
    rates = rates[descending(rates)]
    known, place = check.exponents[0], jnp.arange(len(rates))
    pair = abs(rates[0] + rates[1] - 2 * known) <= check.errors[0]
    rates = jnp.where(pair & (place < 2), known, rates)
    change = abs(rates - check.exponents) * run.elapsed
    settled = (check.turns > 0) & (change <= run.solver_error).all()
    errors = (run.solver_error + jnp.sqrt(change)) / run.elapsed
    return run.following(
        settled | (check.turns < _SPECTRUM_TURNS),
        jnp.where(settled, Phase.PROVED, Phase.SPECTRUM),
        clock=state.time,
        turns=check.turns + 1,
        exponents=jnp.where(place == 0, known, jnp.minimum(rates, known)),
        errors=jnp.where((place == 0) | (pair & (place == 1)), check.errors[0], errors),
    )


def resumed(point: Point) -> Point:
    """Examinations grow rarer within a window, and after each check that fails.

    None can stop a run on a neutral set.
    """
    check = point.check
    state, settings = check.paused, check.settings
    failures = point.monitor.failed_checks + (check.steps > 0)
    block = (settings.end - settings.begin) / BLOCKS
    wait = jnp.where(state.time < settings.since + 4 * block, 1, 2) + 2 * failures
    later = settings.begin + (state.edge - 1 + wait) * block
    point = point._replace(state=state, settings=settings._replace(pause_after=later))
    point = point.where(state.edge == 0, partial(_on_in_transient, settings))
    never = changed(point.settings, pause_after=jnp.inf)
    point = point._replace(settings=choose(check.is_neutral, never, point.settings))
    return loose_runs.after_examination(point.with_monitor(failed_checks=failures))


def _on_in_transient(due: Settings, point: Point) -> Point:
    """It is examined at each quarter of the transient, and the range starts afresh each time."""
    state, clock = point.state, point.limits.clock
    share = jnp.floor(4.01 * (state.time - clock) / (due.begin - clock) + 1) / 4
    first_block = due.begin + (due.end - due.begin) / BLOCKS
    later = jnp.where(share < 1, clock + share * (due.begin - clock), first_block)
    memory = state.memories["regime"]
    memory = memory._replace(block=memory.block._replace(low=memory.level, high=memory.level))
    state = state._replace(memories=state.memories | {"regime": memory})
    return point._replace(state=state, settings=due._replace(pause_after=later))


def concluded(spec: MonitorSpec, point: Point) -> Point:
    check = point.check
    time = jnp.where(point.is_first_run, check.settings.end, check.paused.time)
    state = changed(check.paused, status=float(Status.OK), time=time, position=check.start)
    state = state._replace(memories=state.memories | check.averages)
    point = point.with_monitor(check_steps=point.monitor.check_steps + check.steps)
    point = point._replace(state=state, settings=check.settings).with_results(stopped_early=1.0)
    estimate = Estimate(check.exponents, check.errors)
    return with_measures(spec, point, estimate, check.proposal.verdict)
