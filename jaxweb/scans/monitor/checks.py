"""Confirms a proposed cycle or equilibrium by short runs from the state where its point paused.

A cycle must return to its start after its period, and move by far more than the solver's noise on
the way. An equilibrium must stay put. The run stops at each whole fraction of the period, which
finds the least one. Species that seem to be dying out are made very rare, and must not grow.

If the run has not yet closed, each direction is sent once round, which gives the matrix of the
return map. Its eigenvalues decide stability, and Newton's method finds the attractor. For a model
that depends on time, the turn is then repeated at later times.

The point's own lane makes the runs. Each function here reads the run that has just ended, and
gives the `Check` with its next `Phase`. Every test is a comparison that NaN fails.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxweb.models.angles import wrapped
from jaxweb.scans.monitor.check_state import Check, Phase, levels_of
from jaxweb.scans.monitor.records import MonitorSpec, Point
from jaxweb.stepping.coordinates.flow import LN2
from jaxweb.stepping.dynamics.problem import TANGENT_SLACK
from jaxweb.stepping.state import BLOCKS, changed
from jaxweb.stepping.status import Status
from jaxweb.stepping.trees import floats
from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.equilibria import rests_at_zero
from jaxweb.verdicts.evidence import Verdict, states_at
from jaxweb.verdicts.recurrence import STROBE_PHASE, BlockLog
from jaxweb.verdicts.regimes import Regime
from jaxweb.verdicts.return_maps import ReturnMap, linear_reach
from jaxweb.verdicts.undecided import UndecidedReason

MOMENT = 1e-5  # of a period, over which the velocity is measured


class Run:
    """The run of a check that has just ended. `watched` states are neither absent nor fading."""

    def __init__(self, spec: MonitorSpec, point: Point) -> None:
        self.spec, self.point, self.check = spec, point, point.check
        check, state, guess = self.check, point.state, self.check.proposal.verdict
        self.cycling, self.locked = guess.regime == Regime.PERIODIC, check.proposal.locked > 0
        self.fading = (guess.fading > 0) & spec.positive
        self.watched = ~self.fading & (check.paused.position > -jnp.inf)
        change = wrapped(spec.periods, state.memories["regime"].level - levels_of(check.start))
        self.change = jnp.where(state.status == Status.OK, change, jnp.nan)
        self.miss = jnp.where(self.watched, self.change, 0.0)
        self.elapsed = point.settings.end - check.clock
        self.solver_error = state.steps * point.settings.rtol * TANGENT_SLACK

    @property
    def extremes(self) -> tuple[Array, Array]:
        """The lowest and the highest levels, which the run has logged as its only block."""
        block = BlockLog.of(self.point.logs["blocks"][BLOCKS]).block
        return block.low, block.high

    def extent(self, low: Array, high: Array) -> Array:
        """The greatest range, in units of the noise."""
        return jnp.where(self.watched, (high - low) / self.check.noise, 0.0).max()

    def following(self, sound: Array | bool, phase: Array | Phase, /, **changes: object) -> Check:
        """`change` is NaN after a run that failed."""
        check = changed(self.check, **changes)
        sound &= (self.change == self.change).all() & (check.start == check.start).all()
        sound &= (check.period > 0) & (check.period < jnp.inf)
        return check._replace(phase=jnp.where(sound, phase, Phase.REFUTED))


def after_velocity(run: Run) -> Check:
    """A forced cycle's period is known, so there the direction of the flow is like any other."""
    check = run.check
    velocity = jnp.where(run.cycling & ~run.locked, run.miss / run.elapsed, 0.0)
    return run.following(
        True,
        jnp.where((check.proposal.slack > 0).any(), Phase.TURN, Phase.COLUMN),
        return_map=ReturnMap.unknown(velocity, check.noise),
        column=run.watched.argmax(),
    )


def after_column(run: Run) -> Check:
    check, end = run.check, run.point.state
    logs = end.tangents.scale[0] * LN2 + end.growth.total[0]
    logs -= jnp.where(run.spec.positive, end.position, 0.0)
    entries = jnp.where(run.watched, end.tangents.value[0] * jnp.exp(logs), 0.0)
    number = jnp.arange(len(entries))
    matrix = jnp.where(number == check.column, entries[:, None], check.matrix)
    waiting = run.watched & (number > check.column)
    return jax.lax.cond(
        waiting.any(),
        lambda: floats(run.following(True, Phase.COLUMN, matrix=matrix, column=waiting.argmax())),
        lambda: floats(_corrected(run, matrix)),
    )


def _corrected(run: Run, matrix: Array) -> Check:
    """Newton's step. After a long one the matrix is measured again, now on the attractor.

    Unless the run is seen to converge, it must be drawn in about as strongly where it is as there.
    """
    check, again = run.check, run.check.corrections > 0
    # Off the attractor, a conserved quantity's multiplier is off 1 by as much.
    error = run.solver_error + (abs(run.miss) / check.scale).max()
    return_map = check.return_map.measured(matrix, error)
    step, delay = return_map.correction(run.miss)
    step = jnp.where(run.watched, step, 0.0)
    shift, error = check.shift + step, return_map.multiplier_error(error)
    neutral = return_map.slowest > 1 - error
    factor = jnp.where(neutral, return_map.contraction(shift), return_map.slowest)
    factor = jnp.where(
        return_map.slowest < 1 + error, jnp.where(factor < 1 - error, factor, 1), jnp.inf
    )
    alike = ~again | (abs(factor - check.contraction) < (1 - factor) * criteria.like_attraction)
    alike |= (abs(shift) <= check.proposal.radius).all()
    check = changed(
        check,
        return_map=return_map,
        miss=jnp.where(again, check.miss, run.miss),
        shift=shift,
        off_attractor=(abs(step) / check.scale).max(),
        contraction=factor,
        attracts=~neutral,
        corrections=1.0,
        closest_before=jnp.nan,
        column=run.watched.argmax(),
        start=check.start + step,
        period=check.period + delay,
    )
    loose = check.settings.rtol > run.point.limits.rtol
    noisy = float(UndecidedReason.SOLVER_NOISE)
    check = check._replace(reason=jnp.where(loose & check.is_neutral, noisy, check.reason))
    # The largest exponent of a cycle with its own period is 0, so a strong attraction is enough.
    spare = has_own_period(check) * criteria.newton_reach * jnp.maximum(1 - factor, 0) ** 2
    # A run that stops in its transient must give the exponents that the transient's end would.
    allowed = check.noise + criteria.far_step * check.scale
    allowed = jnp.where(check.paused.edge > 0, allowed, check.noise / criteria.motion)
    far = ~again & (abs(step) > allowed + spare * check.scale * (len(check.exponents) == 1)).any()
    # The solver's error acts as a change of the parameters, which may undo a weak attraction.
    # It may also make a cycle that repels weakly pass for a neutral one.
    doubtful = abs(return_map.slowest - 1) > criteria.weakest_contraction
    weak = run.cycling & (~neutral | doubtful) & (factor > criteria.weak_cycle)
    weak &= check.rtol > run.point.limits.finer_rtol
    check = check._replace(rtol=jnp.where(weak, run.point.limits.finer_rtol, check.rtol))
    phase = jnp.where(far | weak, Phase.COLUMN, Phase.TURN)
    return run.following(alike & _is_near(check, shift / 1.1), phase, **check._asdict())


def _is_near(check: Check, shift: Array) -> Array:
    """Whether the run would reach an attractor at this distance."""
    proposal, factor = check.proposal, check.contraction
    reach = jnp.maximum(linear_reach(proposal.linear, factor), proposal.radius)
    on_it = (abs(shift) <= check.noise).all() & (factor <= 1) & (check.attempt > 0)
    return on_it | ((factor < 1) & (abs(shift) <= reach).all())


def after_part(run: Run) -> Check:
    """A part of a turn, which ends at a whole fraction of the period."""
    check, (low, high) = run.check, run.extremes
    check = check._replace(low=jnp.minimum(check.low, low), high=jnp.maximum(check.high, high))
    extent = run.extent(check.low, check.high)
    gap = (abs(run.miss) / jnp.maximum(check.proposal.slack, check.noise)).max()
    returned = (gap <= 1) & (run.locked | (extent > criteria.motion))
    share = jnp.where(returned, jnp.minimum(check.share, part_of(check)), check.share)
    missed = (
        (share == 1)
        & (check.part < check.proposal.parts)
        & (run.locked | (extent > criteria.motion))
    )
    closest = jnp.where(missed, jnp.minimum(check.closest, gap), check.closest)
    run.check = check = check._replace(share=share, closest=closest)
    whole = (check.part >= check.proposal.parts) | (
        returned & run.locked & (check.corrections == 0)
    )
    return jax.lax.cond(
        whole,
        lambda: floats(_after_turn(run, extent)),
        lambda: floats(run.following(True, Phase.PART, part=check.part + 1)),
    )


def part_of(check: Check) -> Array:
    """The share of the period at which this part ends."""
    parts = check.proposal.parts
    return jnp.where(check.proposal.locked > 0, check.part / parts, 1 / (parts + 1 - check.part))


def _after_turn(run: Run, extent: Array) -> Check:
    check, slack, noise = run.check, run.check.proposal.slack, run.check.noise
    corrected = check.corrections > 0
    finer, delay = check.return_map.correction(run.miss)
    finer = jnp.where(run.watched, finer, 0.0)
    shift = check.shift + finer
    near = ~corrected | _is_near(check, shift)
    check = check._replace(shift=shift, start=check.start + finer, period=check.period + delay)

    resting = ((check.high - check.low <= jnp.maximum(slack, noise)) | ~run.watched).all()
    resting &= ~run.cycling | run.locked
    # Newton's method takes a faint spiral to its focus, which is further away than a turn is wide.
    turns = (extent > criteria.motion) & (
        (abs(shift) / noise).max() < criteria.spiral_shift * extent
    )
    sound = (resting | (run.cycling & (run.locked | turns))) & (~run.fading | (run.change <= noise))
    confirmed = changed(
        check,
        drift=run.change / part_of(check),
        proposal=check.proposal._replace(verdict=_verdict(run, check, resting)),
        later=0.0,
        knot=check.paused.dynamics.knot,
    )
    done = _later_or_proved(run, confirmed, sound.all() & near)

    # As it is, a run gets a second turn only with a better period, and then its matrix is measured.
    retimed = ~corrected & (check.retimed == 0) & (delay != 0)
    # Newton's second step, over its first, shows by how much the matrix differs on the attractor.
    drift = criteria.matrix_drift * (abs(finer) / check.scale).max() / check.off_attractor
    drift += criteria.trivial_gain * check.return_map.trivial_miss
    # That second step tells even when it is within the noise, as it is after a short first one.
    moved = (abs(shift) > noise * check.rtol / run.point.limits.rtol).any()
    stale = (check.corrections == 1) & (check.remeasured == 0) & moved
    stale &= (check.attracts > 0) & (check.contraction + drift > 1)
    check = changed(
        check,
        corrections=check.corrections + corrected,
        retimed=1.0,
        remeasured=check.remeasured + stale,
        closest_before=check.closest,
    )
    again = run.following(
        jnp.where(
            corrected,
            near & (check.corrections <= criteria.corrections),
            check.affordable + retimed > 0,
        ),
        jnp.where((corrected | retimed) & ~stale, Phase.TURN, Phase.COLUMN),
        **check._asdict(),
    )
    closed = _has_closed(run, extent) & _is_least(run, extent) & ~stale
    return jax.lax.cond(closed, lambda: floats(done), lambda: floats(again))


def _has_closed(run: Run, extent: Array) -> Array:
    """A torus or a spiral comes close too, so a cycle that need not attract must close tightly."""
    check, miss, pace = run.check, abs(run.miss), run.check.proposal.pace
    corrected = check.corrections > 0
    closed = (
        miss <= jnp.maximum(corrected * check.noise / criteria.closed_noise, check.proposal.slack)
    ).all()
    closed &= ((pace == 0) | (miss <= criteria.lost_pace * pace * run.elapsed)).all()
    tight = (miss / check.noise).max() <= criteria.closed_spiral * extent
    return closed & (tight | ~run.cycling | (check.attracts > 0))


def _is_least(run: Run, extent: Array) -> Array:
    """Whether the fractions of the period that the run has missed are missed for sure.

    A run that alternates on its way to a cycle looks doubled. Such a narrow miss shrinks with each
    of Newton's steps, down to the solver's error, which a weak attraction magnifies.
    """
    check = run.check
    steady = (check.corrections > 0) & (
        abs(check.closest / check.closest_before - 1) < criteria.steady_miss
    )
    conserved = check.return_map.slowest > 1 - run.solver_error - check.off_attractor
    steady &= conserved | (check.closest * (1 - check.contraction) > criteria.resolved_miss)
    searched = (check.attracts > 0) & (check.corrections == 0)
    return (check.closest > criteria.near * extent) | steady | searched


def _verdict(run: Run, check: Check, resting: Array) -> Verdict:
    spec, guess = run.spec, check.proposal.verdict
    forcing, period = check.settings.forcing_period, check.period * check.share
    periods = jnp.rint(period / forcing)
    # The window's rate stands for a species that fades like 1/t, and so has none when it is rare,
    # and for a forced one in a turn that is no whole number of periods.
    rates = jnp.where(run.fading & (run.change > -check.noise), jnp.nan, run.change / run.elapsed)
    rates = jnp.where(run.fading & ~run.locked & (forcing > 0), jnp.nan, rates)
    loops = jnp.maximum(jnp.rint(guess.loops * check.share), 1)
    cycle = guess._replace(
        period=jnp.where(run.locked, periods * forcing, period),
        loops=jnp.where(run.locked & (run.point.limits.declared > 0), periods, loops),
        growth_rate=jnp.where(rates == rates, rates, guess.growth_rate),
    )
    attractor = states_at(spec.positive, check.start)
    attractor = jnp.where(run.watched, wrapped(spec.periods, attractor), 0.0)
    error = 10 * check.noise + criteria.same * abs(check.shift)
    rest = changed(cycle, regime=float(Regime.EQUILIBRIUM), period=jnp.nan, loops=0.0)
    located = rest._replace(
        landmark=attractor,
        landmark_error=error * jnp.where(spec.positive, attractor, 1.0),
        fading=run.fading | rests_at_zero(spec.positive, spec.periods, attractor, error),
    )
    kind = resting.astype(int) + (resting & (run.cycling | (check.corrections > 0)))
    return jax.lax.switch(kind, [partial(floats, each) for each in (cycle, rest, located)])


def after_later(run: Run) -> Check:
    """A turn from the attractor at a later time, when a ramp or a pulse may have moved it.

    A cycle with a period of its own must not feel the time at all. So there the runs go on past
    the period, and must all end as the first of them does.
    """
    check, (low, high) = run.check, run.extremes
    cycling, free_running = check.proposal.verdict.regime == Regime.PERIODIC, has_own_period(check)
    expected = jnp.where(free_running, jnp.where(check.later == 1, run.miss, check.drift), 0.0)
    allowed = jnp.maximum(check.proposal.slack, check.noise)
    same = (abs(run.miss - expected) <= allowed) & (cycling | (high - low <= allowed))
    same &= ~cycling | (
        run.extent(low, high) > run.extent(check.low, check.high) * criteria.kept_range
    )
    same = jnp.where(
        run.watched, same, ~run.fading | free_running | (run.change <= check.noise)
    ).all()
    same &= (run.change == run.change).all()
    # A forced run that only looked like a cycle of its own is on a torus.
    changes = ~same & ~(free_running & (check.settings.forcing_period > 0))
    knot = jnp.where(_is_odd(check.later), run.point.state.dynamics.knot, check.knot)
    check = _later_or_proved(run, check._replace(knot=knot, drift=expected), same)
    return check._replace(
        reason=jnp.where(changes, float(UndecidedReason.TIME_DEPENDENT), check.reason)
    )


def has_own_period(check: Check) -> Array:
    return (check.proposal.verdict.regime == Regime.PERIODIC) & (check.proposal.locked == 0)


def _later_or_proved(run: Run, check: Check, sound: Array) -> Check:
    """Later turns are spread out up to `max_time`. Every other rest spans the model's next knot."""
    if run.spec.autonomous:
        return run.following(sound, Phase.PROVED, **check._asdict())
    now, turn, later = check.paused.time, check.period * check.share, check.later + 1
    horizon, free_running = (
        jnp.maximum(run.point.limits.max_time, 2 * now + turn),
        has_own_period(check),
    )
    resting = check.proposal.verdict.regime == Regime.EQUILIBRIUM
    count = jnp.where(
        resting, criteria.later_rests, jnp.where(free_running, criteria.later_turns, 1)
    )
    ahead = ((later - free_running) / (count - free_running)) ** 2 * (horizon - now)
    forcing = check.settings.forcing_period
    unit = jnp.where(check.proposal.locked > 0, turn, forcing)
    whole = unit * (jnp.ceil(ahead / unit) + free_running * (later - 1) * STROBE_PHASE)
    clock = now + jnp.where(forcing > 0, whole, ahead)
    at_knot = resting & _is_odd(later) & (check.knot < horizon)
    clock = jnp.where(at_knot, jnp.maximum(check.knot - turn / 2, now), clock)
    needless = (run.point.limits.periodic > 0) & (check.proposal.locked > 0)
    phase = jnp.where((later > count) | needless, Phase.PROVED, Phase.LATER)
    return run.following(sound, phase, **check._replace(later=later, clock=clock)._asdict())


def _is_odd(number: Array) -> Array:
    return number > 2 * jnp.floor(number / 2)
