"""Follows a point from its start to its verdict.

Its *first run* is the transient and the measured time. Whenever its steps pause, the monitor looks
at it: it may prove to blow up, be stopped early, or change solver. At the end, any cycle or
equilibrium that its records suggest is checked, and it is judged and measured. If it is undecided,
its run is extended. `loose_runs` says what differs at a loose tolerance.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats, Mask
from jaxweb.scans.monitor import budget, extensions, loose_runs, verification, whole_history
from jaxweb.scans.monitor.check_state import EDGE_LOGS, Check, Phase
from jaxweb.scans.monitor.readout import outcome_of, result_shapes, with_measures
from jaxweb.scans.monitor.records import (
    BudgetState,
    History,
    MonitorSpec,
    MonitorState,
    Point,
    RunLimits,
    peaks,
)
from jaxweb.stepping.state import Settings, State, changed
from jaxweb.stepping.status import Status
from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.regimes import Regime


def monitor_point(spec: MonitorSpec, point: Point) -> tuple[Array, Point]:
    """Whether the point is finished, and the point."""
    point = point.where(point.results["begun"] == 0, _begun)
    state, settings, checking = point.state, point.settings, verification.is_checking(point)
    spent = (state.status == Status.UNFINISHED) & (state.steps >= settings.pause_at)
    point = point.where(spent & ~checking, partial(budget.renewed, spec))
    if spec.judges and not spec.ring:
        status = point.state.status
        going = status == Status.UNFINISHED
        due = (status == Status.OK) | (going & (state.time > point.settings.pause_after))
        due = jnp.where(checking, spent | ~going, due)
        point = point.where(due, partial(verification.advanced, spec))
        turns_stiff = (point.limits.mixed > 0) & point.state.dynamics.choice.stiff
        point = point.where(turns_stiff, Point.given_up)
    ended_sooner = point.results["stopped_early"] + point.results["given_up"] > 0
    arrived = (point.state.status == Status.OK) & ~ended_sooner
    point = point.where(point.state.status != Status.UNFINISHED, partial(_stopped, spec))
    point = point.where(arrived, partial(_arrived, spec))
    return point.state.status != Status.UNFINISHED, point


def _begun(point: Point) -> Point:
    """Its state starts as anything. The check and the history are written before they are read."""
    limits, sizes = point.limits, point.settings.scales.sizes
    history, check = point.monitor.history, point.monitor.check
    unknown = jnp.nan * sizes, jnp.nan * point.state.growth.total
    return point.with_results(begun=1.0).with_monitor(
        budget=BudgetState._make([limits.steps, limits.clock, limits.steps, sizes, 0.0, *unknown]),
        extended=0.0,
        observed_since=point.settings.begin,
        failed_checks=0.0,
        check_steps=0.0,
        history=history and changed(history, blocks=0.0, chaotic_since=jnp.nan),
        check=check and changed(check, phase=float(Phase.REFUTED)),
    )


def _stopped(spec: MonitorSpec, point: Point) -> Point:
    """`status` and `first_position` belong to the first run.

    An extension that fails leaves the point undecided, with its last sound measures.
    """
    state, results, first = point.state, point.results, point.is_first_run
    sound = state.status == Status.OK
    if any(measure.of_first_run for measure in spec.measures):
        read = partial(with_measures, spec, estimate=None, verdict=None, of_first_run=True)
        point = point.where(first, read)
    fails = first | (state.status == Status.HISTORY_FULL)  # the host then starts it again
    return point.with_results(
        status=jnp.where(fails, state.status, results["status"]),
        first_position=jnp.where(first, state.position, results["first_position"]),
        end_time=jnp.where(first | sound, state.time, results["end_time"]),
        last_position=jnp.where(sound, state.position, results["last_position"]),
        measured=sound | (results["measured"] > 0),
        sound=sound,
        rtol=point.settings.rtol,
        steps=state.steps + point.monitor.check_steps,
        peak=peaks(spec, state),
        stiff=state.dynamics.choice.ever_stiff,
    )


def _arrived(spec: MonitorSpec, point: Point) -> Point:
    settings, final = point.settings, point.is_final if spec.judges else jnp.array(True)
    estimate, verdict, lacking, notes = outcome_of(spec, point)
    if spec.ring and spec.ring.resumes:
        notes["last_history"] = whole_history.last_history(spec, point)
    point = with_measures(spec, point, estimate, verdict)
    point = point.with_results(begin=settings.begin, is_final=final, **notes)
    if not verdict:
        return point
    goes_on = verdict.regime == Regime.UNDECIDED
    if len(spec.observers) > 1:  # their measures must not cover the chaos that came before
        regular = verdict.regime != Regime.CHAOTIC
        goes_on |= regular & (point.monitor.observed_since < settings.since)
    # The host looks into a state that stays far below its peak, whose tolerance may be too coarse.
    faint = is_faint(point.results["steady_size"], point.results["peak"]).any()
    goes_on &= ~final & ~(faint & (settings.peak_share > 0) & (spec.ring is None))
    goes_on &= point.results["status"] != Status.HISTORY_FULL
    gives_up, tightens = loose_runs.next_step(point, verdict, lacking)
    extended = partial(extensions.extended, spec, lacking=lacking, tightens=tightens)
    return point.with_results(given_up=gives_up).where(goes_on & ~gives_up, extended)


def is_faint(sizes: Array | Floats, peak: Array | Floats) -> Array | Mask:
    return (sizes < criteria.faint_state * peak) & (sizes > 1e-100 * peak)


def example(spec: MonitorSpec, state: State, settings: Settings, logs: dict[str, Array]) -> Point:
    """A point with the right shapes, from those of its state, settings and logs."""
    each, growth, history, check = np.zeros(len(spec.positive)), state.growth.total, None, None
    if spec.judges:
        history = History._make([0.0, {name: logs[name][1:] for name in EDGE_LOGS}, 0.0, growth])
        check = Check.example(state, settings, logs, [a.name for a in spec.averagers])
    allowance = BudgetState._make([0.0, 0.0, 0.0, each, 0.0, each, growth])
    monitor = MonitorState._make([allowance, 0.0, 0.0, 0.0, 0.0, history, check])
    results = {
        **dict.fromkeys(("begun", "measured", "sound", "stopped_early", "is_final", "begin"), 0.0),
        **dict.fromkeys(
            ("status", "end_time", "steps", "stiff", "given_up", "rtol", "attracts"), 0.0
        ),
        **dict.fromkeys(("first_position", "last_position", "peak"), each),
        **result_shapes(spec, len(growth)),
    }
    if spec.ring and spec.ring.resumes:
        results["last_history"] = np.zeros(spec.ring.path_size - 1)
    limits = RunLimits._make(np.zeros(len(RunLimits._fields)))
    return Point._make([state, settings, limits, results, monitor, logs])
