"""Recognises a cycle by its returns to the section, and finds its period and loops."""

from copy import copy
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxweb.models.angles import wrapped
from jaxweb.stepping.observers.observer import choose
from jaxweb.stepping.observers.recurrence import RETURNS
from jaxweb.verdicts.evidence import Evidence, Verdict, highest
from jaxweb.verdicts.fading import fading_regularly
from jaxweb.verdicts.regimes import Regime

_CANDIDATES = 4
_NEAR = 0.02  # of each state's amplitude: a return this close makes its lag a candidate
SAME = 1e-3  # and a run this close to a cycle is on it
_HELD = 40.0  # factors of e: only an exact symmetry keeps a run on a cycle that repels so much
_PERIOD_DRIFT = 1e-5  # over the last third of the returns; more than this calls for a longer run


def on_cycle(evidence: Evidence, misses: Array, otherwise: Verdict, wanted: Array) -> Verdict:
    """The returns repeat after some lag, or converge geometrically to returns that do."""
    closest_before = jnp.append(jnp.inf, jax.lax.cummin(misses)[:-1])
    candidates = (misses < _NEAR) & (misses < 0.5 * closest_before) & wanted
    rank = jnp.where(candidates, candidates.cumsum(), 0)
    count = jnp.minimum(rank.max(), _CANDIDATES)

    def try_next(loop: tuple[Any, Verdict]) -> tuple[Any, Verdict]:
        found, verdict = _with_lag(copy(evidence), (rank == loop[0] + 1).argmax(), misses)
        return jnp.where(found, count, loop[0] + 1), choose(found, verdict.as_floats(), loop[1])

    return jax.lax.while_loop(lambda loop: loop[0] < count, try_next, (0 * count, otherwise))[1]


def latest_misses(evidence: Evidence, fading: Array) -> Array:
    """By lag: how far the two newest returns are from earlier ones, in amplitudes."""
    weights = ~(evidence.absent | fading) / evidence.amplitude
    misses = jnp.maximum(
        evidence.apart(lambda x: x[:-1], lambda x: x[0], weights),
        evidence.apart(lambda x: x[1:], lambda x: x[1], weights),
    )
    return jnp.where((jnp.arange(len(misses)) > 0) & (misses >= 0), misses, jnp.inf)


def _with_lag(evidence: Evidence, lag: Array, misses: Array) -> tuple[Array, Verdict]:
    (times, levels, maxima), amplitude = evidence.returns, evidence.amplitude
    periods = jax.lax.div(evidence.return_count - 1, 3 * lag)
    stride = lag * jnp.where(periods > 1, periods - (periods & 1), periods)
    fading = fading_regularly(evidence, levels[stride * jnp.arange(3, -1, -1)])
    watched = ~(fading | evidence.absent)
    weights = watched / amplitude
    remaining = _remaining(evidence, lag, weights)
    within = 3 * remaining + (evidence.noise * weights).max() + jnp.minimum(10 * misses[lag], SAME)

    period = times[0] - times[lag]
    recent = evidence.end - times[0] < 1.1 * period
    # A faint spiral loses less than the noise in a turn, but is seen to shrink over many.
    dwindling = (evidence.late_width < 1e3 * evidence.noise) & (8 * period < evidence.duration)
    dwindling &= evidence.quarters[1][-1] - evidence.quarters[0][-1] < 0.85 * evidence.late_width
    moving = watched & (evidence.late_width > 10 * evidence.noise) & ~dwindling
    span = jnp.maximum(stride, lag)
    rise, peaks = wrapped(evidence.periods, levels[0] - levels[span]), maxima[0] - maxima[span]
    growth_rate = rise / (times[0] - times[span])
    # A longer run sharpens the period, unless a species that fades like 1/t holds it back.
    lingering = (fading & (growth_rate * evidence.end > -2)).any()
    earlier_period = times[stride] - times[stride + lag]
    sharp = (remaining < SAME / 10) & (abs(earlier_period / period - 1) < _PERIOD_DRIFT)
    # Misses also shrink for a while on a torus, but only a forced cycle draws its neighbours in.
    attracts = evidence.autonomous | lingering | (evidence.stretching[-1] < -1)
    near = remaining < jnp.where(evidence.final, _NEAR * attracts, SAME * lingering)
    # Tangents that grow tell of a transient, unless the run was on this cycle from first to last.
    turn = jnp.arange(RETURNS) < lag
    kept = abs(highest(evidence.heights, turn) / highest(evidence.first_heights, turn) - 1) < 1e-5
    throughout = kept & (evidence.stretching[-1] > _HELD)
    stable = ~evidence.troubled | ((evidence.final | throughout) & (remaining == 0))
    # At a saddle, rounding makes returns, and a rare species' climb is small beside its range.
    climbing = watched & (peaks == 0) & (abs(rise) > _NEAR * evidence.size + evidence.noise)
    found = ((remaining == 0) | sharp | near) & recent & moving.any() & stable & ~climbing.any()

    share = _least_share(evidence, lag, weights, within)
    each = jnp.where(moving & ~(evidence.rotating & (peaks == 0)), peaks, jnp.inf).min()
    loops = jnp.where(each < jnp.inf, jnp.maximum(jnp.rint(each * (lag * share / span)), 1), 1)
    # A forced cycle lasts a whole number of forcing periods, and those are its loops.
    ratio = period * share / evidence.forcing_period
    locked = abs(ratio - jnp.rint(ratio)) < 1e-3 * jnp.rint(ratio)
    return found, Verdict(
        float(Regime.PERIODIC),
        jnp.where(locked, jnp.rint(ratio) * evidence.forcing_period, period * share),
        jnp.where(locked, jnp.rint(ratio), loops),
        fading | evidence.lost_in_noise,
        growth_rate,
        *landmark(evidence, levels, lag, watched, (within + SAME) * amplitude),
    )


def _least_share(evidence: Evidence, lag: Array, weights: Array, within: Array) -> Array:
    """The least period, as a share 1/k of the time of `lag` returns.

    A cycle approached from alternate sides looks doubled until the two sides have met. Times are
    compared, and not counts, since a step may pass over a shallow peak on some turns.
    """
    times, age, newest = evidence.returns.times, jnp.arange(RETURNS), jnp.arange(2)[:, None]
    alike = evidence.apart(lambda x: x, lambda x: x[:2, None], weights) <= within
    turns = (times[0] - times[lag]) / (times[:2, None] - times)
    divides = (abs(turns - jnp.rint(turns)) < 0.02) & (age > newest) & (age < lag + 2)
    return 1 / jnp.maximum(highest(jnp.rint(turns), alike & divides), 1)


def _remaining(evidence: Evidence, lag: Array, weights: Array) -> Array:
    """The distance still to go to the cycle, in amplitudes: 0 once on it, and inf if unsure."""
    age = jnp.arange(RETURNS)
    pairs = evidence.return_count - lag
    periods = jax.lax.div(pairs, 3 * lag)  # in each of three parts
    part = periods * lag

    def gaps(shift: Array, weights: Array = weights) -> Array:
        """How far each return is from the one that came so many before it."""
        return evidence.apart(lambda x: x, lambda x: x.at[age + shift].get(mode="clip"), weights)

    near, firsts = gaps(lag), part * jnp.arange(3)[:, None]
    late, middle, early = jnp.where((age >= firsts) & (age < firsts + part), near, 0).max(1)
    shrinkage = jnp.maximum(late / middle, middle / early)
    to_go = jnp.where(shrinkage < 1, late * periods * shrinkage / (1 - shrinkage), jnp.inf)

    audible = gaps(lag, (weights > 0) / evidence.noise) > 1
    repeats = ~(audible & (age < jnp.minimum(jnp.maximum(2 * lag, part / 2 - 0.5), pairs))).any()
    # A sensitive cycle magnifies the solver's error, but such misses neither change nor add up.
    worst = jnp.maximum(jnp.maximum(late, middle), early)
    level = (worst < SAME) & (late > 0.3 * early) & (late < 3 * early)
    far_miss = highest(gaps(2 * part), age < part)
    repeats |= level & (far_miss <= worst * jnp.minimum(2, 0.6 * periods))
    # Within the noise, misses that keep growing mean that the run is leaving an unstable cycle.
    leaving = (late > 3 * middle) & (middle > 3 * early) & (early > 0)
    return jnp.where(repeats & ~leaving, 0.0, to_go)


def landmark(
    evidence: Evidence, levels: Array, lag: Array, watched: Array, level_error: Array
) -> tuple[Array, Array]:
    """The highest return, and its error. It is the same whichever phase the run ended in."""
    states = evidence.states(levels) * watched
    heights = evidence.height(states)
    mark = states[jnp.where(jnp.arange(len(levels)) < lag, heights, -jnp.inf).argmax()]
    return mark, level_error * jnp.where(evidence.positive, mark, 1.0)
