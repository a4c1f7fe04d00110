"""Recognises the attractors that never repeat: chaos, tori and heteroclinic cycles."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxweb.models.angles import wrapped
from jaxweb.stepping.observers.observer import BLOCKS
from jaxweb.stepping.observers.recurrence import RETURNS
from jaxweb.verdicts.evidence import NEUTRAL_GROWTH, Evidence, Verdict, highest, states_at
from jaxweb.verdicts.regimes import Regime

# Nearby orbits must have parted by this many factors of e. A chaotic transient can last any time,
# but one that has lasted this long seldom ends soon.
_STRETCHING, _FINAL_STRETCHING = 37.0, 10.0

# Of the leg's length: a torus whose weighted exponents are 0 to within this needs no longer run.
EXACTLY_NEUTRAL = 3e-3


def aperiodic(evidence: Evidence, fading: Array, misses: Array) -> tuple[Verdict, Array]:
    """The verdict, and how much longer a run that looks chaotic must last, or NaN."""
    positive, present = evidence.positive, ~(fading | evidence.absent)
    # Neither chaos nor a torus fits in a smooth flow on a plane (Poincaré and Bendixson).
    in_a_plane = evidence.autonomous and not evidence.jumps and (evidence.periods > 0).sum() < 2
    roomy = present.sum() >= (3 if in_a_plane else 1)
    lasting = roomy & (_stationary(evidence) | ~present).all()
    cycling = _ever_deeper(evidence) if positive.any() else jnp.asarray(positive)
    heteroclinic = cycling.any() & evidence.final

    repeats = misses.min() < 1e-6  # on a cycle that repels, tangents grow as in chaos
    clearly, rate = _stretching(evidence)
    stretches = evidence.diverging & lasting & ~cycling.any() & ~repeats
    in_window = rate * evidence.duration
    lacking = _STRETCHING - jnp.maximum(in_window, evidence.parted)
    lacking = jnp.where(
        evidence.final, jnp.minimum(lacking, _FINAL_STRETCHING - in_window), lacking
    )
    torus = lasting & ~(evidence.drifting & present).any() & _filling_a_torus(evidence, misses)
    regime = jnp.where(
        torus, Regime.QUASIPERIODIC, (stretches & clearly & (lacking < 0)) * Regime.CHAOTIC
    )

    means = evidence.blocks.state_area / (evidence.duration / BLOCKS)
    mean, (low, high) = means.sum(0) / BLOCKS, (states_at(positive, x) for x in evidence.extent(0))
    error = 4 / BLOCKS * jnp.sqrt(((means - mean) ** 2).sum(0))
    error += 0.01 * (high - low) + 1e-3 * abs(high)
    verdict = Verdict.undecided(len(positive))._replace(
        regime=jnp.where(heteroclinic, Regime.HETEROCLINIC, regime),
        fading=jnp.where(
            heteroclinic, _left_behind(evidence, cycling), fading | evidence.lost_in_noise
        ),
        growth_rate=evidence.level_trend.rate,
        landmark=jnp.where(present & ~evidence.rotating, wrapped(evidence.periods, mean), 0.0),
        landmark_error=jnp.where(
            heteroclinic | evidence.rotating, jnp.inf, jnp.where(present, error, 0.0)
        ),
    )
    return verdict, jnp.where(stretches, jnp.maximum(lacking / rate, 0.0), jnp.nan)


def _stationary(evidence: Evidence) -> Array:
    """Each quarter of the window visits one common level, or the state hardly moves."""
    lows, highs = evidence.quarters
    comes_back = ~evidence.positive | (abs(highs[2:].max(0) - highs[:2].max(0)) < 3)
    still = evidence.late_width < 1e-3 * evidence.size + evidence.noise
    return ((highs.min(0) > lows.max(0)) & comes_back) | still | evidence.rotating


def _stretching(evidence: Evidence) -> tuple[Array, Array]:
    """Whether the leading tangent clearly grows, and to the end, and its rate."""
    slopes, rate, error = (values.T[0] for values in evidence.growth)
    to_the_end = (slopes[-2:].sum() > 0.25 * 2 * rate) & (slopes[-5:].sum() > 0.5 * 5 * rate)
    return (rate > 4 * error) & to_the_end & (evidence.return_count >= 8), rate


def _filling_a_torus(evidence: Evidence, misses: Array) -> Array:
    """No stretching, and returns that never repeat while their spread stays the same.

    Before the final window, that needs weighted averages that have converged to 0.
    """
    exponents, (rate, error) = evidence.growth.rate * evidence.duration, evidence.weighted
    span = evidence.end - evidence.settings.since
    zeros = (abs(rate) + error) * span < EXACTLY_NEUTRAL
    wanted = min(2, len(rate)) if evidence.autonomous else 1  # as far as they were computed
    # Chaos can pass through long quiet spells, in which a forced run's averages do not converge.
    roughly = ~jnp.asarray(evidence.strobed) | ((abs(rate[0]) + error[0]) * span < 1)
    neutral = ~evidence.diverging & ((evidence.final & roughly) | (zeros.sum() >= wanted))
    neutral &= (exponents > -NEUTRAL_GROWTH).sum() >= wanted
    # A run that follows two forcings has no zero exponent. Its weighted average converges only if
    # the torus is smooth, which tells it from a strange nonchaotic attractor (Sander and Meiss).
    driven = evidence.forgetful & (error[0] * span < EXACTLY_NEUTRAL)
    driven &= abs(rate[0] * evidence.duration - exponents[0]) < NEUTRAL_GROWTH  # all the window
    driven &= not evidence.autonomous
    compared = jnp.arange(RETURNS) < (evidence.tally.total - evidence.tally.earlier) / 2
    early, late = (
        highest(heights, compared) + highest(-heights, compared)
        for heights in (evidence.first_heights, evidence.heights)
    )
    # The closest return, added up over the window, must have crossed the gap to the next closest.
    # A cycle that drifts slowly misses itself too, but leaves those gaps empty.
    lag, closest = misses.argmin(), misses.min()
    gap = jnp.minimum(-highest(-misses, jnp.arange(len(misses)) < lag), 1.0)
    crossed = closest * evidence.all_returns / (gap * lag)
    # A forced run that is about to lock slows down, and its tangent shrinks with its speed.
    even = evidence.strobed & (lag > 1) & ((abs(rate[0]) + error[0]) * span < 5 * crossed**2)
    repeats = ((closest < 1e-4) | (crossed < 1)) & ~even
    blur = evidence.noise @ evidence.settings.scales.weights  # all may return at one height
    many = evidence.return_count >= RETURNS // 2
    # Returns that graze the section blur the spread, but exact zeros already rule out a spiral.
    kept = (abs(late - early) < 0.03 * early + blur) | (zeros.sum() > evidence.autonomous)
    found = (neutral | driven) & many & ~repeats & kept
    times = evidence.returns.times
    return jax.lax.cond(found, lambda: ~_doubling(misses, times), lambda: found)


def _doubling(misses: Array, times: Array) -> Array:
    """Whether the run is at the end of a doubling cascade, which also has two zero exponents.

    There a close return gets closer with each doubling of its age. On a torus it gets further.
    """
    ages = times[0] - times[: len(misses)]

    def off_double() -> Array:  # written twice, so that it is never stored
        return abs(jnp.where(ages > 0, ages, jnp.inf) / (2 * ages[:, None]) - 1)

    double = off_double().argmin(1)
    closer = (off_double().min(1) < 0.02) & (misses[double] < 0.7 * misses)
    return ((misses < 0.2) & closer & closer[double]).any()


def _ever_deeper(evidence: Evidence) -> Array:
    """The species that keep coming back from troughs that deepen without limit."""
    troughs = evidence.memory.troughs
    deepest = jnp.maximum(troughs.depth, troughs.rim - troughs.floor)
    streak = troughs.streak + (deepest > troughs.depth + abs(troughs.deepening))
    lap, waiting = troughs.ended - troughs.ended_before, evidence.end - troughs.ended
    # Chance gives chaos a short streak too, but never laps that take up much of the whole run.
    slowing = (streak >= 3) & (jnp.maximum(lap, waiting) > 0.05 * evidence.end)
    going_on = (waiting < 3 * lap) | (deepest > 2 * troughs.depth)
    return (slowing | (streak >= 10)) & going_on & (deepest > 30) & ~evidence.absent


def _left_behind(evidence: Evidence, cycling: Array) -> Array:
    """The species that stayed down while the others went through whole laps."""
    troughs = evidence.memory.troughs
    laps_ago = jnp.where(cycling, troughs.ended_before, jnp.inf).min()
    down = evidence.memory.record - evidence.memory.level > 30
    return evidence.positive & ~cycling & down & (troughs.ended < laps_ago)
