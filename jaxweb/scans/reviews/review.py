"""The life of a point, from its start to its verdict.

A point runs through a transient and a measured *stretch*. Whenever its steps pause it is reviewed:
it may prove to escape, be stopped early, or change solver. At the end any cycle or equilibrium
that its records suggest is checked, and it is measured and judged. If it is undecided, it runs a
further leg.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.scans.reviews import escapes, legs, proofs
from jaxweb.scans.reviews.readout import read_measures, result_shapes
from jaxweb.scans.reviews.records import (
    Allowance,
    Brief,
    Check,
    History,
    Notes,
    Phase,
    Point,
    Terms,
    is_final,
    is_first_stretch,
    noted,
    peaks,
    recorded,
    when,
)
from jaxweb.stepping.observers.observer import BLOCKS
from jaxweb.stepping.state import Settings, State
from jaxweb.stepping.status import Status
from jaxweb.verdicts.regimes import Regime

FAR_BELOW_PEAK = 1e-6


def review(brief: Brief, point: Point) -> tuple[Array, Point]:
    """Whether the point's life is over, and the point."""
    point = when(point.results["begun"] == 0, _begun, point)
    state, settings, checking = point.state, point.settings, proofs.is_checking(point)
    spent = (state.status == Status.UNFINISHED) & (state.steps >= settings.pause_at)
    point = when(spent & ~checking, partial(escapes.checked, brief), point)
    if brief.judges:
        status = point.state.status
        going = status == Status.UNFINISHED
        due = (status == Status.OK) | (going & (state.time > point.settings.pause_after))
        point = when(
            jnp.where(checking, spent | ~going, due), partial(proofs.advanced, brief), point
        )
    arrived = (point.state.status == Status.OK) & (point.results["proved"] == 0)
    point = when(point.state.status != Status.UNFINISHED, partial(_stopped, brief), point)
    point = when(arrived, partial(_arrived, brief), point)
    return point.state.status != Status.UNFINISHED, point


def _begun(point: Point) -> Point:
    """Notes start as anything. A check's and the history's are written before they are read."""
    terms, notes, sizes = point.terms, point.notes, point.settings.scales.sizes
    unknown = jnp.nan * sizes, jnp.nan * point.state.growth.total
    return noted(
        recorded(point, begun=1.0),
        allowance=Allowance(terms.steps, terms.clock, terms.steps, sizes, 0.0, *unknown),
        later=0.0,
        observed_since=point.settings.begin,
        failed_checks=0.0,
        check_steps=0.0,
        history=notes.history and notes.history._replace(blocks=0.0, streak_time=jnp.nan),
        check=notes.check and notes.check._replace(phase=float(Phase.REFUTED)),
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
        steps=state.steps + point.notes.check_steps,
        peak=peaks(brief, state),
        stiff=state.choice.ever_stiff,
    )


def _arrived(brief: Brief, point: Point) -> Point:
    final = is_final(point) if brief.judges else jnp.array(True)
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
    each, history, check = np.zeros(states), None, None
    if brief.judges:
        edges = np.zeros((BLOCKS, logs[0].shape[1] + logs[1].shape[1]))
        history = History(0.0, edges, 0.0, np.zeros(tangents))
        check = Check.example(state, settings, logs)
    allowance = Allowance(0.0, 0.0, 0.0, each, 0.0, each, np.zeros(tangents))
    notes = Notes(allowance, 0.0, 0.0, 0.0, 0.0, history, check)
    results = {
        **dict.fromkeys(("begun", "measured", "sound", "proved", "is_final", "begin"), 0.0),
        **dict.fromkeys(("status", "end_time", "steps", "stiff"), 0.0),
        **dict.fromkeys(("first_position", "last_position", "peak"), each),
        **result_shapes(brief, tangents),
    }
    return Point(state, settings, Terms._make(np.zeros(len(Terms._fields))), results, notes, logs)
