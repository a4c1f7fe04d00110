"""Recognises the attractors that never repeat: chaos, tori and heteroclinic cycles."""

import numpy as np

from jaxweb.stepping.flow import Floats, Mask, to_states
from jaxweb.stepping.observers.observer import BLOCKS
from jaxweb.stepping.observers.recurrence import RETURNS
from jaxweb.verdicts.cycles import latest_misses
from jaxweb.verdicts.evidence import NEUTRAL_GROWTH, Evidence, Verdict
from jaxweb.verdicts.fading import fading_irregularly
from jaxweb.verdicts.regimes import Regime

_QUARTER = BLOCKS // 4

# Nearby orbits must have parted by this many factors of e. A chaotic transient can last any time,
# but one that has lasted this long seldom ends soon.
_STRETCHING, _FINAL_STRETCHING = 30.0, 10.0


def aperiodic(evidence: Evidence) -> Verdict:
    fading = fading_irregularly(evidence)
    present = ~(fading | evidence.absent)
    # Neither chaos nor a torus fits in a plane (Poincaré and Bendixson).
    roomy = present.sum(axis=1) + (0 if evidence.autonomous else 2) >= 3
    lasting = roomy & (_stationary(evidence) | ~present).all(axis=1)
    cycling = _ever_deeper(evidence)
    heteroclinic = np.asarray(cycling.any(axis=1))

    verdict = Verdict.undecided(*fading.shape)
    misses = latest_misses(evidence)
    repeats = misses.min(axis=1) < 1e-6  # on a cycle that repels, tangents grow as in chaos
    verdict.regime[lasting & ~heteroclinic & ~repeats & _stretching(evidence)] = Regime.CHAOTIC
    if evidence.final:
        steady = ~(evidence.drifting & present).any(axis=1)
        verdict.regime[lasting & steady & _filling_a_torus(evidence, misses)] = Regime.QUASIPERIODIC
        verdict.regime[heteroclinic] = Regime.HETEROCLINIC
    fading |= ~evidence.positive & (evidence.size <= evidence.noise)
    verdict.fading = np.where(heteroclinic[:, None], _left_behind(evidence, cycling), fading)
    verdict.growth_rate = evidence.level_trend.rate

    means = evidence.blocks.state_area / (evidence.duration / BLOCKS)[:, None, None]
    low, high = (to_states(evidence.positive, level) for level in evidence.extent(0))
    error = 4 * means.std(axis=1) / np.sqrt(BLOCKS) + 0.01 * (high - low) + 1e-3 * np.abs(high)
    verdict.landmark = np.where(present, means.mean(axis=1), 0.0)
    verdict.landmark_error = np.where(heteroclinic[:, None], np.inf, np.where(present, error, 0.0))
    return verdict


def _stationary(evidence: Evidence) -> Mask:
    """Each quarter of the run visits one common level, or the state hardly moves."""
    lows, highs = np.array(
        [evidence.extent(q, q + _QUARTER) for q in range(0, BLOCKS, _QUARTER)]
    ).swapaxes(0, 1)
    recurs = highs.min(axis=0) > lows.max(axis=0)
    comes_back = ~evidence.positive | (np.abs(highs[2:].max(axis=0) - highs[:2].max(axis=0)) < 3)
    return (recurs & comes_back) | (evidence.late_width < 1e-3 * evidence.size + evidence.noise)


def _leading(evidence: Evidence, values: Floats) -> Floats:
    """The column of the fastest-growing tangent."""
    return values[np.arange(len(values)), ..., evidence.growth.rate.argmax(axis=1)]


def _stretching(evidence: Evidence) -> Mask:
    slopes, rate, error = (_leading(evidence, values) for values in evidence.growth)
    enough = rate * evidence.duration > (_FINAL_STRETCHING if evidence.final else _STRETCHING)
    to_the_end = (slopes[:, -2:].mean(axis=1) > 0.25 * rate) & (
        slopes[:, -5:].mean(axis=1) > 0.5 * rate
    )
    return (
        evidence.diverging & enough & (rate > 4 * error) & to_the_end & (evidence.return_count >= 8)
    )


def _filling_a_torus(evidence: Evidence, misses: Floats) -> Mask:
    """No stretching, and returns that never repeat while their spread stays the same."""
    growth = np.sort(evidence.growth.rate, axis=1)[:, ::-1] * evidence.duration[:, None]
    neutral = ~evidence.diverging
    if evidence.autonomous:  # then two exponents are 0, as far as they were computed
        neutral &= (growth[:, :2] > -NEUTRAL_GROWTH).all(axis=1)
    last_heights = evidence.heights(evidence.states(evidence.returns.levels.swapaxes(1, 2)))
    compared = np.arange(RETURNS) < evidence.memory.returns[:, None] / 2
    early, late = (
        heights.max(1, initial=-np.inf, where=compared)
        - heights.min(1, initial=np.inf, where=compared)
        for heights in (evidence.first_heights, last_heights)
    )
    # The closest return, added up over the stretch, must have crossed the gap to the next closest.
    # A cycle that drifts slowly misses itself too, but leaves those gaps empty.
    lag, closest = misses.argmin(axis=1), misses.min(axis=1)
    gap = misses.min(axis=1, initial=1.0, where=np.arange(misses.shape[1]) < lag[:, None])
    repeats = (closest < 1e-4) | (closest * evidence.memory.returns < gap * lag)
    many = evidence.return_count >= RETURNS // 2
    found = neutral & many & ~repeats & (np.abs(late / early - 1) < 0.03)
    for point in np.flatnonzero(found):
        found[point] = not _doubling(misses[point], evidence.returns.times[point])
    return found


def _doubling(misses: Floats, times: Floats) -> bool:
    """Whether one point is at the end of a doubling cascade, which also has two zero exponents.

    There a close return gets closer with each doubling of its age. On a torus it gets further.
    """
    ages = times[0] - times[: len(misses)]
    off_double = np.nan_to_num(np.abs(ages / (2 * ages[:, None]) - 1), nan=np.inf)
    double = off_double.argmin(axis=1)
    closer = (off_double.min(axis=1) < 0.02) & (misses[double] < 0.7 * misses)
    return bool(((misses < 0.2) & closer & closer[double]).any())


def _ever_deeper(evidence: Evidence) -> Mask:
    """The species that keep coming back from troughs that deepen without limit."""
    troughs = evidence.memory.troughs
    deepest = np.maximum(troughs.depth, troughs.rim - troughs.floor)
    streak = troughs.streak + (deepest > troughs.depth + np.abs(troughs.deepening))
    lap, end = troughs.ended - troughs.ended_before, evidence.end[:, None]
    waiting = end - troughs.ended
    # Chance gives chaos a short streak too, but never laps that take up much of the whole run.
    slowing = (streak >= 3) & (np.maximum(lap, waiting) > 0.05 * end)
    going_on = (waiting < 3 * lap) | (deepest > 2 * troughs.depth)
    return (slowing | (streak >= 10)) & going_on & (deepest > 30) & ~evidence.absent


def _left_behind(evidence: Evidence, cycling: Mask) -> Mask:
    """The species that stayed down while the others went through whole laps."""
    troughs = evidence.memory.troughs
    laps_ago = np.where(cycling, troughs.ended_before, np.inf).min(axis=1, keepdims=True)
    down = evidence.memory.record - evidence.memory.level > 30
    return evidence.positive & ~cycling & down & (troughs.ended < laps_ago)
