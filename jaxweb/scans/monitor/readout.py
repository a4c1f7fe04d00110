"""Judges a run that has reached the end of its window, and has its measures read."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.errors import InputError
from jaxweb.models.tracing import explained
from jaxweb.scans.measures.measure import Measure, Reading, Results
from jaxweb.scans.monitor import loose_runs, whole_history
from jaxweb.scans.monitor.check_state import Phase
from jaxweb.scans.monitor.records import MonitorSpec, Point, evidence_of
from jaxweb.stepping import exponents
from jaxweb.stepping.dynamics.problem import TANGENT_SLACK
from jaxweb.stepping.exponents import Estimate, Trend
from jaxweb.stepping.state import GrowthLog, changed
from jaxweb.stepping.status import Status
from jaxweb.stepping.trees import choose
from jaxweb.verdicts.classification import judge
from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.evidence import Evidence, Verdict
from jaxweb.verdicts.regimes import Regime


class Outcome(NamedTuple):
    """`lacking` is how much longer a run that looks chaotic must last to prove it, or NaN.

    The `notes` are further results, by which the host decides on second runs.
    """

    exponents: Estimate | None
    verdict: Verdict | None
    lacking: Array
    notes: Results


def result_shapes(spec: MonitorSpec, tangents: int) -> dict[str, Floats]:
    """Zeros for all that `with_measures` gives."""
    states = len(spec.positive)
    zeros = {"trend": np.zeros(tangents), "steady_size": np.zeros(states * spec.judges)}
    for measure in spec.measures:
        sizes = {dim: len(values) for dim, values in measure.coordinates().items()}
        sizes |= {"variable": states, "exponent": tangents}
        for name, variable in measure.variables.items():
            if not variable.grouped:
                zeros[name] = np.zeros([sizes[dim] for dim in variable.dims])
    return zeros


def with_measures(
    spec: MonitorSpec,
    point: Point,
    estimate: Estimate | None,
    verdict: Verdict | None,
    *,
    of_first_run: bool = False,
) -> Point:
    model = spec.positive, spec.fed, spec.periods, spec.autonomous
    run = point.state, point.settings, point.logs, point.monitor.observed_since
    reading = Reading(*model, *run, point.limits.weighted > 0, estimate, verdict)
    for measure in (each for each in spec.measures if each.of_first_run == of_first_run):
        point = point.with_results(**_read(measure, reading, point))
    return point


def _read(measure: Measure, reading: Reading, point: Point) -> Results:
    """A measure may be a user's own, whose mistakes need explaining."""
    with explained(f"Reading the measure {measure.name}"):
        read = dict(measure.read(reading))
    for name, value in read.items():
        if name not in measure.variables or np.shape(value) != np.shape(point.results[name]):
            raise InputError(
                f"The measure {measure.name} gives '{name}' with the shape {np.shape(value)}, "
                "which is not among its variables."
            )
    return read


def outcome_of(spec: MonitorSpec, point: Point) -> Outcome:
    state, settings, lacking, verdict = point.state, point.settings, jnp.asarray(jnp.nan), None
    if not len(state.growth.total):
        return Outcome(None, None, lacking, {})
    totals, trend = GrowthLog.of(point.logs["growth"]).total, _growth_trend(point)
    plain = exponents.plain_estimate(totals, trend, settings)
    weighted, converged = exponents.weighted_estimate(state.growth, plain, settings)
    best = exponents.better(plain, weighted, converged)
    rate, error = choose(point.limits.weighted > 0, best, plain)
    notes: Results = {"trend": trend.rate}
    if spec.judges:
        history, check = point.history, point.check
        since_chaotic, duration = totals[-1] - history.growth_then, settings.end - settings.begin
        chaotic_time = jnp.where(
            history.chaotic_since >= 0, settings.end - history.chaotic_since, 0.0
        )
        evidence = replace(
            window_evidence(spec, point),
            weighted=Estimate(weighted.rate, jnp.where(converged, weighted.error, jnp.inf)),
            all_growth=totals[-1, 0],
            chaotic_growth=jnp.where(history.chaotic_since >= 0, since_chaotic[0], 0.0),
            chaotic_time=chaotic_time,
            first_runs=(settings.end - point.limits.clock) / point.limits.first_run,
        )
        proved, proposed = check.phase == Phase.PROVED, check.proposal.verdict
        unproved = changed(Verdict.undecided(len(spec.positive)), reason=check.reason)
        checked = choose(proved, proposed, unproved)
        if spec.ring:
            checked, too_short = whole_history.confirmed(spec, point, evidence)
            notes["status"] = jnp.where(
                too_short, float(Status.HISTORY_FULL), point.results["status"]
            )
        verdict, lacking = judge(evidence, checked)
        still = (evidence.late_width < criteria.motion * evidence.noise).all()
        verdict = loose_runs.admitted(point, verdict, still)
        on_attractor = proved & ~(spec.positive & (proposed.fading > 0))
        notes["last_position"] = jnp.where(on_attractor, check.start, state.position)
        # At rest, what is left of a loose run's distance from its equilibrium is the solver's.
        arrived = (abs(check.shift) < evidence.noise / criteria.motion).all() & point.is_loose
        arrived &= point.is_first_run & (verdict.regime == Regime.EQUILIBRIUM)
        first = point.results["first_position"]
        notes["first_position"] = jnp.where(arrived, notes["last_position"], first)
        notes["attracts"] = proved & (check.attracts > 0) & (check.corrections > 0)
        notes["steady_size"] = _steady_sizes(evidence)
        span = jnp.maximum(chaotic_time, duration)
        mean = jnp.where(chaotic_time > duration, since_chaotic / span, plain.rate)
        offset = abs(plain.rate - trend.rate) * duration / span  # from the run's two ends
        bound = jnp.sqrt(exponents.chaotic_bound(trend, duration / span) ** 2 + (2 * offset) ** 2)
        rate, error = choose(verdict.regime == Regime.CHAOTIC, (mean, bound), (rate, error))
    error += state.steps * settings.rtol * TANGENT_SLACK / (settings.end - settings.begin)
    if (removed := state.dynamics.removed_tangents(settings.begin)) is not None:
        rate, error = choose(removed, (-jnp.inf, 0.0), (rate, error))
    order = exponents.descending(rate)
    return Outcome(Estimate(rate[order], error[order]), verdict, lacking, notes)


def window_evidence(spec: MonitorSpec, point: Point) -> Evidence:
    """Of a point at the end of its window."""
    return replace(evidence_of(spec, point), final=point.is_final, growth=_growth_trend(point))


def _growth_trend(point: Point) -> Trend:
    return exponents.trend(GrowthLog.of(point.logs["growth"]).area[1:], point.settings)


def _steady_sizes(evidence: Evidence) -> Array:
    """Each state's size late in the window, or NaN if it is still shrinking."""
    early, late = jnp.maximum(*map(abs, evidence.quarters))[2:]
    return jnp.where((late > criteria.steady_pace * early) & ~evidence.positive, late, jnp.nan)
