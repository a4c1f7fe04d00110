"""Turns the states and logs of finished runs into the values of the measures."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxweb.scans.plans.plan import Plan
from jaxweb.stepping import exponents
from jaxweb.stepping.flow import Floats, Mask, to_states
from jaxweb.stepping.observers.observer import newest_first
from jaxweb.stepping.problem import TANGENT_SLACK
from jaxweb.stepping.state import Settings, State
from jaxweb.verdicts.classification import judge
from jaxweb.verdicts.evidence import Evidence, Verdict

Values = dict[str, NDArray[Any]]


def read_measures(
    plan: Plan, state: State, logs: list[Floats], settings: Settings, *, final: bool, threads: int
) -> Values:
    measures, positive = plan.measures, plan.positive
    growth_log, *rest = logs
    duration = settings.end - settings.begin
    values: Values = {}
    with np.errstate(all="ignore"):
        if measures.tangents:
            tolerance = state.steps * settings.rtol * TANGENT_SLACK
            rates, errors = exponents.exponents(growth_log, settings.begin, settings.end, tolerance)
            values["lyapunov"] = rates[:, : measures.exponents]
            values["lyapunov_error"] = errors[:, : measures.exponents]
            values["leading"] = np.column_stack([rates[:, 0], errors[:, 0]])
            values["kaplan_yorke"] = exponents.kaplan_yorke(rates, errors)
        for (name, observer), memory in zip(
            measures.observers.items(), state.memories, strict=True
        ):
            own = [rest.pop(0) for _ in observer.log_rows()]
            if name == "regime":
                evidence = evidence_of(plan, state, settings, [growth_log, *own], final=final)
                values |= regime_values(judge(evidence, threads), positive, evidence.absent)
                values["steady_size"] = _steady_sizes(evidence)
                # An absent state with an inflow can only invade together with its sources.
                values["growth_rate"][evidence.absent & evidence.fed] = np.nan
            elif name == "statistics":
                values |= _statistics(positive, state.position, memory, duration)
            elif name == "sali":
                values["sali"], values["sali_time"] = memory.latest, memory.aligned_at
                flow = memory.flow_integral / duration
                values["sali_flow"] = np.where(plan.autonomous, flow, np.nan)
            elif name == "maxima":
                series = [
                    _in_order(log, count) for log, count in zip(own, memory[0].T, strict=True)
                ]
                values["maxima_time"], heights = np.stack(series, axis=2).transpose(3, 0, 1, 2)
                values["maxima"] = to_states(positive, heights)
            else:
                entries = _in_order(own[0], memory[0])
                values[f"{name}_time"] = entries[:, :, 0]
                values[name] = to_states(positive, entries[:, :, 1:])
    if "maxima" in values:  # an absent species has peaks only in its per-capita growth
        absent = np.isneginf(state.position)[:, None]
        values |= {key: np.where(absent, np.nan, values[key]) for key in ("maxima", "maxima_time")}
    return values


def _steady_sizes(evidence: Evidence) -> Floats:
    """Each state's size late in the stretch, or NaN if it is still shrinking."""
    early, late = (np.abs(evidence.extent(*blocks)).max(axis=0) for blocks in ((8, 12), (12, 16)))
    return np.where(late > 0.9 * early, late, np.nan)


def peaks(plan: Plan, state: State) -> Floats:
    """Each state's greatest size so far. A positive state's is known if regimes are measured."""
    levels = state.memories[0].record if "regime" in plan.measures.names else state.position
    sizes = to_states(plan.positive, np.where(np.isneginf(state.position), -np.inf, levels))
    sizes[:, ~plan.positive] = state.peak
    return sizes


def absolute_tolerances(plan: Plan, state: State, settings: Settings) -> Floats:
    atol = np.zeros_like(state.position)
    atol[:, ~plan.positive] = settings.atol[:, None] + settings.peak_share[:, None] * state.peak
    return atol


def settled_positions(plan: Plan, values: Values) -> Floats:
    """Where each point's longest run ended, with the species that are dying out as absent."""
    return np.where(plan.positive & ~values["survives"], -np.inf, values["last_position"])


def _in_order(log: Floats, count: Floats) -> Floats:
    """The kept entries from the oldest, and then NaN."""
    rows = log.shape[1]
    return np.where((count >= rows)[:, None, None], newest_first(log, count)[:, ::-1], log)


def _statistics(positive: Mask, position: Floats, extent: Any, duration: Floats) -> Values:
    low, high = to_states(positive, extent.low), to_states(positive, extent.high)
    return {
        "state_min": low,
        "state_max": high,
        "state_mean": np.clip(extent.integral / duration[:, None], low, high),
        "log_state_min": np.where(positive, extent.low, np.nan),
    }


def evidence_of(
    plan: Plan, state: State, settings: Settings, all_logs: list[Floats], *, final: bool
) -> Evidence:
    """The recurrence observer is always a scan's first."""
    growth_log, *logs = all_logs
    return Evidence(
        positive=plan.positive,
        autonomous=plan.autonomous,
        rtol=plan.tolerances.rtol,
        atol=absolute_tolerances(plan, state, settings),
        weights=settings.scales.weights,
        fed=np.isin(np.arange(len(plan.positive)), plan.faces.fed),
        final=final,
        begin=settings.begin,
        end=settings.end,
        forcing_period=plan.inputs.forcing_periods(settings.params),
        absent=np.isneginf(state.position),
        growth=exponents.growth_trend(growth_log, settings.begin, settings.end),
        memory=state.memories[0],
        block_log=logs[0],
        return_log=logs[1],
        first_heights=logs[2][:, :, 0],
    )


def regime_values(verdict: Verdict, positive: Mask, absent: Mask) -> Values:
    return {
        "regime": verdict.regime,
        "period": verdict.period,
        "loops": np.nan_to_num(verdict.loops, posinf=0).clip(0, 2**15 - 1).astype(np.int16),
        "unstable": verdict.unstable,
        "undecided_reason": verdict.doubt,
        "suggested_duration": verdict.needed,
        "survives": ~(verdict.fading | absent),
        "growth_rate": np.where(positive, verdict.growth_rate, np.nan),
        "landmark": verdict.landmark,
        "landmark_error": verdict.landmark_error,
    }
