"""Early stopping: proves that a paused run is on a stable cycle or at rest, and ends it.

A run's recent past cannot tell an attractor from a slow passage by a saddle. So each direction is
sent once round the supposed cycle, which gives the matrix of the return map. Its eigenvalues decide
stability, Newton's method gives the cycle, and its powers give the state after many turns.

The point's own lane makes these short runs, one in each `Phase`. Every test is a comparison that
NaN fails, so a trial that goes wrong settles nothing, and the paused run goes on.
"""

from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxweb.scans.reviews.readout import verdict_results
from jaxweb.scans.reviews.records import (
    Brief,
    Point,
    Trial,
    absolute_tolerances,
    evidence_of,
    floats,
    is_first_stretch,
    noted,
    recorded,
)
from jaxweb.stepping.flow import LN2
from jaxweb.stepping.observers.observer import BLOCKS, choose
from jaxweb.stepping.problem import TANGENT_SLACK
from jaxweb.stepping.status import Status
from jaxweb.stepping.tangents import Tangents, orthonormalise
from jaxweb.verdicts.candidates import candidate
from jaxweb.verdicts.evidence import states_at
from jaxweb.verdicts.regimes import Regime
from jaxweb.verdicts.return_maps import ReturnMap

_RESTING_STEPS = 16  # the "turn" of an equilibrium
_MOST_STEPS = 20_000  # in a turn
_WEAKEST = 0.999  # multiplier that counts as stable
_SLIVER = 1e-5  # of a period, over which the velocity is measured
_CORRECTIONS = 4
_REPELS = 0.1  # growth of the logarithm of a tangent in a turn


class Phase(IntEnum):
    NONE = 0
    TURN = 1  # as the run would go on
    COLUMN = 2  # of the return map
    SLIVER = 3
    CORRECTED = 4  # a turn from where Newton's method puts the attractor
    REST = 5  # from the last whole turn to the end of the first stretch
    PROVED = 6


class _Order(NamedTuple):
    """The trial, and the run that its phase needs."""

    trial: Trial
    position: Any
    length: Any


def advanced(brief: Brief, point: Point) -> Point:
    """For a point that has paused to be examined, or has finished a run of its trial."""
    phases = _examined, _after_turn, _after_column, _after_sliver, _after_correction, _after_rest
    view = _View(brief, point)
    order = jax.lax.switch(
        view.trial.phase.astype(int), [lambda f=f: floats(f(view)) for f in phases]
    )
    # A trial that fails leaves no trace in the results.
    steps = (point.notes.trial_steps + point.state.steps) * (
        view.trial.phase * order.trial.phase > 0
    )
    failures = point.notes.failed_trials + ((view.trial.phase > 0) & (order.trial.phase == 0))
    point = noted(point, trial=order.trial, trial_steps=steps, failed_trials=failures)
    way = (order.trial.phase > Phase.NONE).astype(int) + (order.trial.phase == Phase.PROVED)
    ways = _resumed, partial(_started, brief), partial(_concluded, brief)
    return jax.lax.switch(way, [lambda f=f: floats(f(point, order)) for f in ways])


class _View:
    """What every phase reads. `watched` states are neither absent nor fading."""

    def __init__(self, brief: Brief, point: Point) -> None:
        assert point.notes.trial
        self.brief, self.point, self.trial = brief, point, point.notes.trial
        self.leaps, trial, state = is_first_stretch(point), self.trial, point.state
        self.cycling, self.fading = trial.guess.regime == Regime.PERIODIC, trial.guess.fading > 0
        self.watched = ~self.fading & (trial.paused.position > -jnp.inf)
        self.left = self.end(trial.settings) - trial.paused.time
        change = state.memories[0].level - _levels(trial.start)
        self.change = jnp.where(state.status == Status.OK, change, jnp.nan)

    def end(self, settings: Any) -> Array:
        return jnp.where(self.leaps, settings.end, self.point.terms.max_time)

    def order(
        self, sound: Any, phase: Any, position: Array, length: Array, /, **found: Any
    ) -> _Order:
        sound &= (length >= 0) & (length < jnp.inf) & (position == position).all()
        return _Order(
            self.trial._replace(phase=sound * phase, start=position, **found), position, length
        )


def _levels(position: Array) -> Array:
    return jnp.where(position == -jnp.inf, 0.0, position)


def _examined(view: _View) -> _Order:
    state, settings = view.point.state, view.point.settings
    evidence = evidence_of(view.brief, view.point, finished_blocks=state.edge.astype(int) - 1)
    guess, linear = candidate(evidence, view.leaps)
    turn = jnp.where(
        guess.regime == Regime.PERIODIC, guess.period, _RESTING_STEPS * state.proposal.size
    )
    runs = ((guess.fading == 0) & ~evidence.absent).sum() + 4
    # After the first stretch, a run is likely to be decided within as long again.
    ahead = jnp.where(view.leaps, settings.end - state.time, state.time - view.point.terms.clock)
    worthwhile = (ahead > 2 * runs * turn) & (state.edge > 1)
    return view.order(
        worthwhile & (guess.regime != Regime.UNDECIDED),
        Phase.TURN,
        state.position,
        turn,
        paused=state,
        settings=settings,
        guess=guess,
        linear=linear,
        noise=evidence.noise,
        size=evidence.size,
        turn=turn,
    )


def _next_column(view: _View, after: Any, position: Array, /, **found: Any) -> _Order:
    waiting = view.watched & (jnp.arange(len(position)) > after)
    phase = jnp.where(waiting.any(), Phase.COLUMN, Phase.SLIVER)
    length = jnp.where(waiting.any(), 1.0, _SLIVER) * view.trial.turn
    sound = (view.change == view.change).all()
    return view.order(sound, phase, position, length, count=waiting.argmax(), **found)


def _after_turn(view: _View) -> _Order:
    trial = view.trial
    future = trial.paused.position + jnp.where(view.fading, view.change * view.left / trial.turn, 0)
    empty = {"matrix": jnp.zeros_like(trial.matrix), "miss": jnp.zeros_like(trial.miss)}
    order = _next_column(view, -1, future, as_it_is=view.change, position=future, **empty)
    # Chaos passes near many cycles, but the run's own tangent shows at once that they repel.
    invasion = jnp.where(view.watched, 0.0, view.change).max()
    repels = view.cycling & (view.point.state.growth.total[0] > _REPELS + jnp.maximum(invasion, 0))
    return order._replace(trial=order.trial._replace(phase=order.trial.phase * ~repels))


def _after_column(view: _View) -> _Order:
    trial, end = view.trial, view.point.state
    logs = end.tangents.scale[0] * LN2 + end.growth.total[0]
    logs -= jnp.where(view.brief.positive, end.position, 0.0)
    entries = jnp.where(view.watched, end.tangents.value[0] * jnp.exp(logs), 0.0)
    column = jnp.arange(len(entries)) == trial.count
    matrix, miss = (
        jnp.where(column, entries[:, None], trial.matrix),
        jnp.where(column, view.change, trial.miss),
    )
    return _next_column(view, trial.count, trial.position, matrix=matrix, miss=miss)


def _is_near(view: _View, turning: ReturnMap, shift: Array) -> Array:
    nearness = jnp.minimum(30 * (1 - turning.slowest), 1)
    return (turning.slowest < _WEAKEST) & (abs(shift) <= view.trial.linear * nearness).all()


def _after_sliver(view: _View) -> _Order:
    trial = view.trial
    velocity = jnp.where(view.watched & view.cycling, view.change / (_SLIVER * trial.turn), 0.0)
    turning = ReturnMap.of(trial.matrix, velocity, trial.noise)
    shift, delay = turning.correction(trial.miss)
    shift = jnp.where(view.watched, shift, 0.0)
    return view.order(
        _is_near(view, turning, shift / 1.1),
        Phase.CORRECTED,
        trial.position + shift,
        trial.turn + delay,
        turning=turning,
        shift=shift,
        count=1.0,
    )


def _after_correction(view: _View) -> _Order:
    trial, drift, positive = view.trial, view.change, view.brief.positive
    watched, fading, noise, turning = view.watched, view.fading, trial.noise, trial.turning
    finer, later = turning.correction(jnp.where(watched, drift, 0.0))
    shift, period = trial.shift + jnp.where(watched, finer, 0.0), view.point.settings.end + later
    rates, attractor = drift / period, trial.position + shift

    # What a fading species still does to the others, and to itself, adds up over all turns.
    margin = jnp.where(view.leaps, noise, trial.linear)
    margin *= jnp.where(fading, -jnp.expm1(drift), 1.0).min()
    effect = abs(trial.as_it_is - jnp.where(watched, trial.miss, rates * trial.turn))
    size = jnp.where(view.cycling | positive, trial.size, abs(attractor))
    lost = ~positive & (size <= noise)
    # A state below its tolerance may have settled at a small value, which the whole run tells.
    vanishes = lost & (abs(attractor) <= 1e-6 * noise + 0.1 * abs(trial.position))
    apart = jnp.where(view.leaps, 1e3, 100) * abs(shift) + 20 * noise
    fits = jnp.where(watched, positive | vanishes | (size > apart), jnp.isfinite(drift))
    fits &= ((effect <= margin) | ~(watched | fading)) & (~fading | (drift < -noise))

    solver_error = view.point.state.steps * trial.settings.rtol * TANGENT_SLACK
    error = jnp.where(
        view.cycling, turning.trivial_miss + solver_error, solver_error * turning.spread
    )
    own = jnp.where(view.cycling, 0.0, jnp.log(turning.slowest) / period)
    exponent = jnp.maximum(own, jnp.where(watched, -jnp.inf, rates).max())
    closed = ((abs(drift) <= noise / 3) | ~watched).all()
    sound = fits.all() & _is_near(view, turning, shift) & (error < 1e-3)

    turns = jnp.floor(view.left / period)
    atol = absolute_tolerances(view.brief, trial.paused, trial.settings)
    attractor = jnp.where(lost & (abs(attractor) < atol), 0.0, attractor)
    leapt = attractor - jnp.where(watched, turning.after(turns, shift), 0.0)
    leapt = jnp.where(fading, trial.paused.position + turns * drift, leapt)
    settled = jnp.where(fading, trial.paused.position, attractor)
    at_rest = jnp.where(watched, states_at(positive, attractor), 0.0)
    vagueness = 10 * noise * jnp.where(positive, at_rest, 1.0)
    verdict = trial.guess._replace(
        period=jnp.where(view.cycling, period, jnp.nan),
        growth_rate=rates,
        fading=fading | (lost & closed),
        landmark=jnp.where(view.cycling, trial.guess.landmark, at_rest),
        landmark_error=jnp.where(view.cycling, trial.guess.landmark_error, vagueness),
    )
    return view.order(
        sound & (closed | (trial.count < _CORRECTIONS)),
        jnp.where(closed, jnp.where(view.leaps, Phase.REST, Phase.PROVED), Phase.CORRECTED),
        jnp.where(closed, jnp.where(view.leaps, leapt, settled), trial.position + shift),
        jnp.where(closed, jnp.maximum(view.left - turns * period, 0.0), period),
        guess=verdict,
        shift=shift,
        count=trial.count + 1,
        exponent=jnp.stack([exponent, error / period]),
    )


def _after_rest(view: _View) -> _Order:
    state = view.point.state
    return view.order(state.status == Status.OK, Phase.PROVED, state.position, state.time)


def _started(brief: Brief, point: Point, order: _Order) -> Point:
    """The tangent starts as a change of 1 in one entry of the position. Nothing is logged."""
    (trial, position, length), paused = order, order.trial.paused
    octaves = jnp.where(brief.positive, jnp.maximum(position / LN2, -1e15), 0.0)
    along, scale = jnp.arange(len(position)) == trial.count, jnp.rint(octaves)
    column = Tangents((along * jnp.exp2(octaves - scale))[None], scale[None])
    own, _ = orthonormalise(paused.tangents, brief.positive, 1)
    tangents = choose(trial.phase == Phase.COLUMN, column, own)
    state = paused._replace(
        time=0.0,
        position=position,
        steps=0.0,
        edge=float(BLOCKS),
        tangents=tangents,
        growth=jax.tree.map(jnp.zeros_like, paused.growth),
        memories=(paused.memories[0]._replace(level=_levels(position), returns=jnp.nan),),
    )
    times = {"begin": 0.0, "end": length, "pause_at": _MOST_STEPS, "pause_after": jnp.inf}
    return point._replace(state=state, settings=trial.settings._replace(**times))


def _resumed(point: Point, order: _Order) -> Point:
    """Examinations grow rarer within a leg, and after each trial that fails."""
    state, settings = order.trial.paused, order.trial.settings
    block = (settings.end - settings.begin) / BLOCKS
    wait = jnp.where(state.time < settings.since + 4 * block, 1, 2) + 2 * point.notes.failed_trials
    later = settings.begin + (state.edge - 1 + wait) * block
    return point._replace(state=state, settings=settings._replace(pause_after=later))


def _concluded(brief: Brief, point: Point, order: _Order) -> Point:
    trial, paused = order.trial, order.trial.paused
    time = jnp.where(is_first_stretch(point), trial.settings.end, paused.time)
    state = paused._replace(status=float(Status.OK), time=time, position=order.position)
    return recorded(
        point._replace(state=state, settings=trial.settings),
        **verdict_results(brief, trial.guess, paused.position == -jnp.inf),
        lyapunov=trial.exponent[:1],
        lyapunov_error=trial.exponent[1:],
        proved=1.0,
    )
