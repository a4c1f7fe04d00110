"""Recognises a cycle by its returns to the section, and finds its period and loops."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxweb.stepping.flow import Floats, Mask
from jaxweb.stepping.observers.observer import BLOCKS
from jaxweb.stepping.observers.recurrence import RETURNS
from jaxweb.verdicts.evidence import Evidence, Verdict
from jaxweb.verdicts.fading import fading_irregularly, fading_regularly
from jaxweb.verdicts.regimes import Regime

Counts = NDArray[np.intp]

_CANDIDATES = 4
_NEAR = 0.02  # of each state's amplitude: a return this close makes its lag a candidate
SAME = 1e-3  # and a run this close to a cycle is on it
_HELD = 40.0  # factors of e: only an exact symmetry keeps a run on a cycle that repels so much
_PERIOD_DRIFT = 1e-5  # over the last third of the returns; more than this calls for a longer run


def on_cycle(evidence: Evidence) -> Verdict:
    """The returns repeat after some lag, or converge geometrically to returns that do."""
    verdict = Verdict.undecided(*evidence.absent.shape)
    misses = latest_misses(evidence)
    closest_before = np.minimum.accumulate(misses, axis=1)[:, :-1]
    candidates = misses < _NEAR
    candidates[:, 1:] &= misses[:, 1:] < 0.5 * closest_before
    for _ in range(_CANDIDATES):
        rows = np.flatnonzero(candidates.any(axis=1) & (verdict.regime == Regime.UNDECIDED))
        lags = candidates[rows].argmax(axis=1)
        candidates[rows, lags] = False
        if len(rows):
            verdict.adopt(rows, _with_lag(evidence.take(rows), lags, misses[rows]))
    return verdict


def latest_misses(evidence: Evidence) -> Floats:
    """By lag: how far the two newest returns are from earlier ones, in amplitudes."""
    levels = evidence.returns.levels
    weights = ~(evidence.absent | fading_irregularly(evidence)) / amplitude_of(evidence)
    newest = np.abs(levels[:, :, :-1] - levels[:, :, :1])
    gaps = np.maximum(newest, np.abs(levels[:, :, 1:] - levels[:, :, 1:2]), out=newest)
    misses = (gaps * weights[:, :, None]).max(axis=1)
    misses[:, 0] = np.inf
    return np.fmin(misses, np.inf)


def amplitude_of(evidence: Evidence) -> Floats:
    """Each level's range, but large against the noise in a state that hardly moves."""
    return np.maximum(evidence.late_width, 100 * evidence.noise)


def _with_lag(evidence: Evidence, lag: Counts, misses: Floats) -> Verdict:
    times, levels, maxima = evidence.returns
    points, count = np.arange(len(lag)), evidence.return_count
    periods = (count - 1) // (3 * lag)
    stride = lag * np.where(periods > 1, periods - periods % 2, periods)
    snapshots = levels[points[:, None], :, stride[:, None] * np.arange(3, -1, -1)]
    fading = fading_regularly(evidence, snapshots)
    watched = ~(fading | evidence.absent)
    amplitude = amplitude_of(evidence)
    remaining = _remaining(evidence, lag, watched / amplitude)
    scatter = np.minimum(10 * misses[points, lag], SAME)
    floor = np.max(watched * evidence.noise / amplitude, axis=1) + scatter

    share = _least_share(evidence, lag, watched / amplitude, 3 * remaining + floor)
    period = times[:, 0] - times[points, lag]
    recent = evidence.end - times[:, 0] < 1.1 * period
    # A faint spiral loses less than the noise in a turn, but is seen to shrink over many.
    dwindling = (evidence.late_width < 1e3 * evidence.noise) & (8 * period < evidence.duration)[
        :, None
    ]
    dwindling &= evidence.width(3 * BLOCKS // 4) < 0.85 * evidence.late_width
    moving = watched & (evidence.late_width > 10 * evidence.noise) & ~dwindling
    span = np.maximum(stride, lag)
    elapsed = times[:, 0] - times[points, span]
    growth_rate = (levels[:, :, 0] - levels[points, :, span]) / elapsed[:, None]
    # A longer run sharpens the period, unless a species that fades like 1/t holds it back.
    lingering = (fading & (growth_rate * evidence.end[:, None] > -2)).any(axis=1)
    earlier_period = times[points, stride] - times[points, stride + lag]
    sharp = (remaining < SAME / 10) & (np.abs(earlier_period / period - 1) < _PERIOD_DRIFT)
    close = (remaining == 0) | sharp | (remaining < (_NEAR if evidence.final else SAME * lingering))
    # Tangents that grow tell of a transient, unless the run was on this cycle from first to last.
    highest = evidence.first_heights.max(
        1, initial=-np.inf, where=np.arange(RETURNS) < lag[:, None]
    )
    latest = evidence.heights(evidence.states(levels[:, :, : lag.max()].swapaxes(1, 2)))
    latest = latest.max(1, initial=-np.inf, where=np.arange(lag.max()) < lag[:, None])
    throughout = (np.abs(latest / highest - 1) < 1e-5) & (evidence.stretching[:, -1] > _HELD)
    stable = ~evidence.troubled | ((evidence.final | throughout) & (remaining == 0))
    # At a saddle, rounding makes returns, and a rare species' climb is small beside its range.
    climbing = (maxima[:, 0] == maxima[points, span]) & (
        np.abs(growth_rate) * elapsed[:, None] > _NEAR * evidence.size + evidence.noise
    )
    found = close & recent & moving.any(axis=1) & stable & ~(watched & climbing).any(axis=1)

    verdict = Verdict.undecided(*fading.shape)
    verdict.regime[found] = Regime.PERIODIC
    verdict.fading = fading | (~evidence.positive & (evidence.size <= evidence.noise))
    verdict.growth_rate = growth_rate
    verdict.period = period * share
    peaks = np.round((maxima[:, 0] - maxima[points, span]) * (lag * share / span)[:, None])
    verdict.loops = np.maximum(np.where(moving, peaks, np.inf).min(axis=1), 1)
    _lock_to_forcing(verdict, evidence.forcing_period)
    add_landmark(
        verdict, evidence, lag, watched, (3 * remaining + floor + SAME)[:, None] * amplitude
    )
    return verdict


def _least_share(evidence: Evidence, lag: Counts, weights: Floats, within: Floats) -> Floats:
    """The least period, as a share 1/k of the time of `lag` returns.

    A cycle approached from alternate sides looks doubled until the two sides have met. Times are
    compared, and not counts, since a step may pass over a shallow peak on some turns.
    """
    times, levels, _ = evidence.returns
    last = lag.max() + 2
    whole = times[:, 0] - times[np.arange(len(lag)), lag]
    most = np.ones(len(lag))
    for newest in (0, 1):
        gaps = np.abs(levels[:, :, newest + 1 : last] - levels[:, :, newest, None])
        alike = (gaps * weights[:, :, None]).max(axis=1) <= within[:, None]
        turns = whole[:, None] / (times[:, newest, None] - times[:, newest + 1 : last])
        divides = np.abs(turns - np.round(turns)) < 0.02
        most = np.maximum(most, np.round(turns).max(axis=1, initial=1, where=alike & divides))
    return 1 / most


def _remaining(evidence: Evidence, lag: Counts, weights: Floats) -> Floats:
    """The distance still to go to the cycle, in amplitudes: 0 once on it, and inf if unsure."""
    levels, age = evidence.returns.levels * weights[:, :, None], np.arange(RETURNS)
    pairs = evidence.return_count - lag
    periods = pairs // 3 // lag  # in each of three windows
    window, zero = periods * lag, np.zeros_like(lag)

    def largest(values: ArrayLike, first: Counts, last: Counts) -> Floats:
        return np.where((age >= first[:, None]) & (age < last[:, None]), values, 0).max(axis=1)

    gaps = _gaps(levels, lag)
    miss = gaps.max(axis=1)
    late, middle, early = (largest(miss, i * window, (i + 1) * window) for i in range(3))
    shrinkage = np.maximum(late / middle, middle / early)
    to_go = np.where(shrinkage < 1, late * periods * shrinkage / (1 - shrinkage), np.inf)

    audible = (gaps > (weights * evidence.noise)[:, :, None]).any(axis=1)
    repeats = largest(audible, zero, np.minimum(np.maximum(2 * lag, window // 2), pairs)) == 0
    # A sensitive cycle magnifies the solver's error, but such misses neither change nor add up.
    worst = np.maximum(np.maximum(late, middle), early)
    rows = np.flatnonzero(~repeats & (worst < SAME) & (late > 0.3 * early) & (late < 3 * early))
    far_miss = np.zeros_like(miss)
    far_miss[rows] = _gaps(levels[rows], 2 * window[rows]).max(axis=1)
    repeats[rows] = (largest(far_miss, zero, window) <= worst * np.minimum(2, 0.6 * periods))[rows]
    # Within the noise, misses that keep growing mean that the run is leaving an unstable cycle.
    leaving = (late > 3 * middle) & (middle > 3 * early) & (early > 0)
    return np.where(repeats & ~leaving, 0.0, to_go)


def _gaps(levels: Floats, lag: Counts) -> Floats:
    """How far each return is from the one that came `lag` before it."""
    gaps = np.zeros_like(levels)
    for shift in np.unique(lag):
        rows = lag == shift
        gaps[rows, :, :-shift] = np.abs(levels[rows, :, :-shift] - levels[rows, :, shift:])
    return gaps


def _lock_to_forcing(verdict: Verdict, forcing_period: Floats) -> None:
    """A forced cycle lasts a whole number of forcing periods, and those are its loops."""
    ratio = verdict.period / forcing_period
    locked = np.abs(ratio - np.round(ratio)) < 1e-3 * np.round(ratio)
    verdict.loops = np.where(locked, np.round(ratio), verdict.loops)
    verdict.period = np.where(locked, np.round(ratio) * forcing_period, verdict.period)


def add_landmark(
    verdict: Verdict, evidence: Evidence, lag: Counts, watched: Mask, level_error: Floats
) -> None:
    """The highest return is the same point of a cycle, whichever phase the run ended in."""
    levels = evidence.returns.levels[:, :, : lag.max()].swapaxes(1, 2)
    states = evidence.states(levels) * watched[:, None]
    heights = evidence.heights(states)
    highest = np.where(np.arange(lag.max()) < lag[:, None], heights, -np.inf).argmax(axis=1)
    verdict.landmark = states[np.arange(len(lag)), highest]
    verdict.landmark_error = level_error * np.where(evidence.positive, verdict.landmark, 1)
