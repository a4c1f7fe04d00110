"""Turns the state and logs of a run that has reached the end of a leg into its measures."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.models.angles import wrapped
from jaxweb.scans.plans.variables import MEASURES, VARIABLES
from jaxweb.scans.reviews.records import Brief, Phase, Point, evidence_of, is_final
from jaxweb.stepping import averages, exponents
from jaxweb.stepping.exponents import Estimate
from jaxweb.stepping.observers.observer import choose, newest_first
from jaxweb.stepping.problem import TANGENT_SLACK
from jaxweb.verdicts.classification import judge
from jaxweb.verdicts.evidence import Evidence, Verdict, states_at
from jaxweb.verdicts.regimes import Regime

Results = dict[str, Any]

_CONVERGED_MEAN = 1e-4  # of a state's range


def result_shapes(brief: Brief, tangents: int) -> Results:
    """Zeros for all that `read_measures` gives of the measures."""
    sizes = {"variable": len(brief.positive), "exponent": tangents}
    names = [*MEASURES["lyapunov"]] * bool(tangents)
    names += MEASURES["kaplan_yorke"] * (tangents == len(brief.positive))
    for name, observer in brief.observers:
        names += MEASURES[name]
        sizes["sample"] = getattr(observer, "rows", sizes.get("sample", 0))
    names += ["landmark", "landmark_error"] * brief.judges
    names = [name for name in names if "end_state" not in name]  # the host has the position
    zeros = {name: np.zeros([sizes[dim] for dim in VARIABLES[name].dims]) for name in names}
    zeros["trend"] = np.zeros(tangents)
    return zeros | ({"steady_size": zeros["landmark"]} if brief.judges else {})


def read_measures(brief: Brief, point: Point, final: Array) -> tuple[Results, Array]:
    """Also how much longer a run that looks chaotic must last to prove it, or NaN."""
    state, settings, logs = point.state, point.settings, point.logs[1:]
    results: Results = {"begin": settings.begin, "is_final": final}
    lacking = jnp.asarray(jnp.nan)
    if len(state.growth.total):
        results, lacking = _growth_and_verdict(brief, point, results)
    for (name, observer), memory in zip(brief.observers, state.memories, strict=True):
        own = [logs.pop(0) for _ in observer.log_rows()]
        if name == "statistics":
            results |= _statistics(brief, point, memory)
        elif name == "rotation":
            results[name] = _rotation(brief, point, memory, results)
        elif name == "sali":
            flow = memory.flow_integral / (settings.end - point.notes.observed_since)
            results["sali"], results["sali_time"] = memory.latest, memory.aligned_at
            results["sali_flow"] = flow if brief.autonomous else jnp.nan
        elif name == "maxima":  # an absent species has peaks only in its per-capita growth
            series = jnp.stack([*map(_in_order, own, memory[0])], axis=2)
            series = jnp.where(state.position == -jnp.inf, jnp.nan, series)
            results["maxima_time"] = series[:, 0]
            results["maxima"] = wrapped(brief.periods, states_at(brief.positive, series[:, 1]))
        elif name != "regime":
            entries = _in_order(own[0], memory[0])
            results[f"{name}_time"] = entries[:, 0]
            results[name] = wrapped(brief.periods, states_at(brief.positive, entries[:, 1:]))
    return results, lacking


def _growth_and_verdict(brief: Brief, point: Point, results: Results) -> tuple[Results, Array]:
    state, settings, lacking = point.state, point.settings, jnp.asarray(jnp.nan)
    totals, areas = jnp.split(point.logs[0], 2, axis=1)
    smooth = exponents.trend(areas[1:], settings)
    plain = exponents.plain_estimate(totals, smooth, settings)
    weighted, converged = exponents.weighted_estimate(state.growth, plain, settings)
    rate, error = choose(
        point.terms.weighted > 0, exponents.better(plain, weighted, converged), plain
    )
    if (history := point.notes.history) and (check := point.notes.check):
        streak = totals[-1] - history.streak_growth
        evidence = replace(
            window_evidence(brief, point),
            weighted=Estimate(weighted.rate, jnp.where(converged, weighted.error, jnp.inf)),
            parted=jnp.where(history.streak_time >= 0, streak[0], 0.0),
        )
        proved, guess = check.phase == Phase.PROVED, check.proposal.verdict
        unproved = Verdict.undecided(len(brief.positive))._replace(doubt=check.doubt)
        verdict, lacking = judge(evidence, choose(proved, guess, unproved))
        on_it = proved & ~(brief.positive & (guess.fading > 0))
        results["last_position"] = jnp.where(on_it, check.start, state.position)
        results |= verdict_results(brief, verdict, evidence.absent)
        results["steady_size"] = _steady_sizes(evidence)
        longer = (verdict.regime == Regime.CHAOTIC) & (history.streak_time < settings.begin)
        rate = jnp.where(longer, streak / (settings.end - history.streak_time), rate)
    error += state.steps * settings.rtol * TANGENT_SLACK / (settings.end - settings.begin)
    if state.held:  # a direction that a reset or a slide removes shrinks infinitely fast
        collapsed, slides = state.held.collapsed, state.held.sliding.sum() > 0
        gone = collapsed >= jnp.where(slides, 0.0, settings.begin)
        rate, error = choose(gone, (-jnp.inf, 0.0), (rate, error))
    order = exponents.descending(rate)
    results |= {"lyapunov": rate[order], "lyapunov_error": error[order], "trend": smooth.rate}
    if len(rate) == len(brief.positive):
        results["kaplan_yorke"] = exponents.kaplan_yorke(rate, error)
    return results, lacking


def window_evidence(brief: Brief, point: Point) -> Evidence:
    """Of a point at the end of a leg."""
    areas = jnp.split(point.logs[0], 2, axis=1)[1]
    growth = exponents.trend(areas[1:], point.settings)
    return evidence_of(brief, point, final=is_final(point), growth=growth)


def verdict_results(brief: Brief, verdict: Verdict, absent: Array) -> Results:
    # An absent state with an inflow can only invade together with its sources.
    has_rate = brief.positive & ~(absent & np.isin(np.arange(len(absent)), brief.fed))
    return {
        "regime": verdict.regime,
        "period": verdict.period,
        "loops": jnp.where(verdict.loops < jnp.inf, jnp.minimum(verdict.loops, 2**15 - 1), 0.0),
        "unstable": verdict.unstable,
        "undecided_reason": verdict.doubt,
        "suggested_duration": verdict.needed,
        "survives": (verdict.fading == 0) & ~absent,
        "growth_rate": jnp.where(has_rate, verdict.growth_rate, jnp.nan),
        "landmark": verdict.landmark,
        "landmark_error": verdict.landmark_error,
    }


def _steady_sizes(evidence: Evidence) -> Array:
    """Each state's size late in the window, or NaN if it is still shrinking."""
    early, late = jnp.maximum(*map(abs, evidence.quarters))[2:]
    return jnp.where((late > 0.9 * early) & ~evidence.positive, late, jnp.nan)


def _in_order(log: Array, count: Array) -> Array:
    """The kept entries from the oldest, and then NaN."""
    written = jnp.where((jnp.arange(len(log)) < count)[:, None], log, jnp.nan)
    return jnp.where(count >= len(log), newest_first(log, count, count)[::-1], written)


def _statistics(brief: Brief, point: Point, extent: Any) -> Results:
    positive, settings = brief.positive, point.settings
    low, high = states_at(positive, extent.low), states_at(positive, extent.high)
    plain = extent.integral / (settings.end - point.notes.observed_since)
    weighted, error = averages.average(extent.weighted[:, :-1], settings, extent.weighted[:, -1])
    converged = (error < _CONVERGED_MEAN * (high - low)) & (point.terms.weighted > 0)
    mean = jnp.where(converged, weighted, plain)
    noise = 100 * settings.rtol * jnp.maximum(abs(low), abs(high))
    error = jnp.minimum(error + abs(mean - weighted), high - low) + noise
    # An angle's range is given around its wrapped mean. One that goes all round has no mean.
    mean, half = jnp.clip(mean, low, high), brief.periods / 2
    turns, round_ = mean - wrapped(brief.periods, mean), (half > 0) & (high - low >= 2 * half)
    return {
        "state_min": jnp.where(round_, -half, low - turns) if half.any() else low,
        "state_max": jnp.where(round_, half, high - turns) if half.any() else high,
        "state_mean": jnp.where(round_, jnp.nan, wrapped(brief.periods, mean)),
        "state_mean_error": jnp.where(round_, jnp.nan, error),
        "log_state_min": jnp.where(positive, extent.low, jnp.nan),
    }


def _rotation(brief: Brief, point: Point, turning: Any, results: Results) -> Array:
    """On a cycle it is a whole number of turns in a period."""
    settings, angular = point.settings, brief.periods > 0
    periods, span = brief.periods[angular], settings.end - point.notes.observed_since
    weighted, error = averages.average(turning.weighted[:, :-1], settings, turning.weighted[:, -1])
    converged = (error < 0.1 * periods / span) & (point.terms.weighted > 0)
    turns = jnp.where(converged, weighted, turning.change / span) / periods
    if brief.judges:
        whole = jnp.rint(turns * results["period"]) / results["period"]
        turns = jnp.where(results["regime"] == Regime.PERIODIC, whole, turns)
        turns = jnp.where(results["regime"] == Regime.EQUILIBRIUM, 0.0, turns)
    return jnp.where(angular, turns[np.cumsum(angular) - 1] + 0.0, jnp.nan)
