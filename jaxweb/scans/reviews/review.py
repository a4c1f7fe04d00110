"""The life of a point, from its start to its verdict.

A point runs through a transient and a measured *stretch*. Whenever its steps pause it is reviewed:
it may prove to escape, be stopped early, or change solver. At the end it is measured and judged.
If it is undecided, it runs a further leg.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.scans.reviews import early_stopping, escapes, legs
from jaxweb.scans.reviews.readout import read_measures, result_shapes
from jaxweb.scans.reviews.records import (
    Allowance,
    Brief,
    History,
    Notes,
    Point,
    Terms,
    Trial,
    is_first_stretch,
    noted,
    peaks,
    recorded,
    when,
)
from jaxweb.stepping.observers.observer import BLOCKS
from jaxweb.stepping.state import Settings, State
from jaxweb.stepping.status import Status
from jaxweb.verdicts.evidence import Verdict
from jaxweb.verdicts.regimes import Regime
from jaxweb.verdicts.return_maps import ReturnMap

FAR_BELOW_PEAK = 1e-6


def review(brief: Brief, point: Point) -> tuple[Array, Point]:
    """Whether the point's life is over, and the point."""
    point = when(point.results["begun"] == 0, _begun, point)
    state, settings, trial = point.state, point.settings, point.notes.trial
    on_trial = jnp.array(False) if trial is None else trial.phase > 0
    spent = (state.status == Status.UNFINISHED) & (state.steps >= settings.pause_at)
    arrived = (state.status == Status.OK) & ~on_trial
    point = when(spent & ~on_trial, partial(escapes.checked, brief), point)
    if trial is not None:
        going = point.state.status == Status.UNFINISHED
        due = going & (state.time > settings.pause_after)
        advanced = partial(early_stopping.advanced, brief)
        point = when(jnp.where(on_trial, spent | ~going, due), advanced, point)
    point = when(point.state.status != Status.UNFINISHED, partial(_stopped, brief), point)
    point = when(arrived, partial(_arrived, brief), point)
    return point.state.status != Status.UNFINISHED, point


def _begun(point: Point) -> Point:
    """Notes start as anything. A trial's and the history's are written before they are read."""
    terms, notes = point.terms, point.notes
    return noted(
        recorded(point, begun=1.0),
        allowance=Allowance(
            terms.steps, terms.clock, terms.steps, point.settings.scales.sizes, 0.0
        ),
        later=0.0,
        observed_since=point.settings.begin,
        failed_trials=0.0,
        trial_steps=0.0,
        history=notes.history and notes.history._replace(blocks=0.0, streak_time=jnp.nan),
        trial=notes.trial and notes.trial._replace(phase=0.0),
    )


def _stopped(brief: Brief, point: Point) -> Point:
    """`status` and `first_position` belong to the first stretch.

    A later leg that fails leaves the point undecided, with its last sound measures.
    """
    state, results, first = point.state, point.results, is_first_stretch(point)
    sound = state.status == Status.OK
    return recorded(
        point,
        status=jnp.where(first, state.status, results["status"]),
        first_position=jnp.where(first, state.position, results["first_position"]),
        end_time=jnp.where(first | sound, state.time, results["end_time"]),
        last_position=jnp.where(sound, state.position, results["last_position"]),
        measured=sound | (results["measured"] > 0),
        sound=sound,
        steps=state.steps + point.notes.trial_steps,
        peak=peaks(brief, state),
        stiff=state.choice.ever_stiff,
    )


def _arrived(brief: Brief, point: Point) -> Point:
    final = legs.is_final(point) if brief.judges else jnp.array(True)
    results, lacking = read_measures(brief, point, final)
    point = recorded(point, **results)
    if not brief.judges:
        return point
    regime, settings = results["regime"], point.settings
    goes_on = regime == Regime.UNDECIDED
    if len(brief.observers) > 1:  # their measures must not cover the chaos that came before
        goes_on |= (regime != Regime.CHAOTIC) & (point.notes.observed_since < settings.since)
    # The host looks into a state that stays far below its peak, whose tolerance may be too coarse.
    faint = is_faint(results["steady_size"], point.results["peak"]).any() & (
        settings.peak_share > 0
    )
    return when(goes_on & ~final & ~faint, lambda own: legs.next_leg(brief, own, lacking), point)


def is_faint(sizes: Any, peak: Any) -> Any:
    return (sizes < FAR_BELOW_PEAK * peak) & (sizes > 1e-100 * peak)


def example(brief: Brief, state: State, settings: Settings, logs: list[Any]) -> Point:
    """A point with the right shapes, from those of its state, settings and logs."""
    states, tangents = len(brief.positive), len(state.growth.total)
    each, square, history, trial = np.zeros(states), np.zeros((states, states)), None, None
    verdict = Verdict.undecided(states)
    if brief.judges:
        edges = np.zeros((BLOCKS, logs[0].shape[1] + logs[1].shape[1]))
        history = History(0.0, edges, 0.0, np.zeros(tangents))
    if brief.stops_early:
        turning = ReturnMap(square, np.zeros((states + 1,) * 2), each, *np.zeros(4))
        run = 0.0, 0.0, each, state, settings, verdict, each, each, each, 0.0, each, each
        trial = Trial(*run, square, each, turning, each, np.zeros(2))
    notes = Notes(Allowance(0.0, 0.0, 0.0, each, 0.0), 0.0, 0.0, 0.0, 0.0, history, trial)
    results = {
        **dict.fromkeys(("begun", "measured", "sound", "proved", "is_final", "begin"), 0.0),
        **dict.fromkeys(("status", "end_time", "steps", "stiff"), 0.0),
        **dict.fromkeys(("first_position", "last_position", "peak"), each),
        **result_shapes(brief, tangents),
    }
    return Point(state, settings, Terms._make(np.zeros(len(Terms._fields))), results, notes, logs)
