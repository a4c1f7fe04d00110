"""Recognises the attractors that never repeat: chaos, tori and heteroclinic cycles."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxweb.models.angles import wrapped
from jaxweb.stepping.exponents import chaotic_bound
from jaxweb.stepping.state import BLOCKS
from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.evidence import Evidence, Verdict, highest, states_at
from jaxweb.verdicts.recurrence import RETURNS
from jaxweb.verdicts.regimes import Regime


def aperiodic(evidence: Evidence, fading: Array, misses: Array) -> tuple[Verdict, Array]:
    """The verdict, and how much longer a run that looks chaotic must last, or NaN."""
    positive, present = evidence.positive, ~(fading | evidence.absent)
    # Neither chaos nor a torus fits in a smooth flow on a plane (Poincaré and Bendixson).
    in_a_plane = (
        evidence.autonomous
        and not (evidence.jumps or evidence.delayed)
        and (evidence.periods > 0).sum() < 2
    )
    roomy = present.sum() >= (3 if in_a_plane else 1)
    lasting = roomy & (_stationary(evidence) | ~present).all()
    cycling = _ever_deeper(evidence) if positive.any() else jnp.asarray(positive)
    heteroclinic = cycling.any() & evidence.final

    repeats = (
        misses.min() < criteria.exact_repeat
    )  # on a cycle that repels, tangents grow as in chaos
    clearly, rate = _growing(evidence)
    separates = evidence.diverging & lasting & ~cycling.any() & ~repeats
    in_window = rate * evidence.duration
    # The longer a run has kept its chaos, the less likely is that to be a transient.
    needed = criteria.chaos_growth * jnp.sqrt(
        jnp.minimum(criteria.lasting_chaos / evidence.first_runs, 1)
    )
    lacking = needed - jnp.maximum(in_window, evidence.chaotic_growth)
    lacking = jnp.where(
        evidence.final, jnp.minimum(lacking, criteria.final_chaos_growth - in_window), lacking
    )
    torus = lasting & ~(evidence.drifting & present).any() & _filling_a_torus(evidence, misses)
    regime = jnp.where(
        torus, Regime.QUASIPERIODIC, (separates & clearly & (lacking < 0)) * Regime.CHAOTIC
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
    return verdict, jnp.where(separates, jnp.maximum(lacking / rate, 0.0), jnp.nan)


def _stationary(evidence: Evidence) -> Array:
    """Each quarter of the window visits one common level, or the state hardly moves."""
    lows, highs = evidence.quarters
    comes_back = ~evidence.positive | (
        abs(highs[2:].max(0) - highs[:2].max(0)) < criteria.same_height
    )
    still = evidence.late_width < criteria.same * evidence.size + evidence.noise
    return ((highs.min(0) > lows.max(0)) & comes_back) | still | evidence.rotating


def _growing(evidence: Evidence) -> tuple[Array, Array]:
    """Whether the leading tangent clearly grows, and to the end, and its rate."""
    slopes, rate, _ = (values.T[0] for values in evidence.growth)
    longer = evidence.chaotic_time > evidence.duration
    span = jnp.where(longer, evidence.chaotic_time, evidence.duration)
    mean = jnp.where(longer, evidence.chaotic_growth / span, rate)
    significant = mean > chaotic_bound(evidence.growth, evidence.duration / span)[0]
    to_the_end = (slopes[-2:].sum() > criteria.last_growth * 2 * rate) & (
        slopes[-5:].sum() > criteria.late_growth * 5 * rate
    )
    return significant & to_the_end & (evidence.return_count >= criteria.fewest_returns), rate


def _filling_a_torus(evidence: Evidence, misses: Array) -> Array:
    """No stretching, and returns that never repeat while their spread stays the same.

    Before the final window, that needs weighted averages that have converged to 0.
    """
    exponents, (rate, error) = evidence.growth.rate * evidence.duration, evidence.weighted
    span = evidence.end - evidence.settings.since
    zeros = (abs(rate) + error) * span < criteria.exact_zero
    wanted = min(2, len(rate)) if evidence.autonomous else 1  # as far as they were computed
    # Chaos can pass through long quiet spells, in which a forced run's averages do not converge.
    roughly = ~jnp.asarray(evidence.strobed) | (
        (abs(rate[0]) + error[0]) * span < criteria.rough_zero
    )
    # Beside a resonance they converge slowly on a torus too, but there a tangent never grows.
    wander = jnp.where(evidence.strobed, abs(evidence.separation).max(), jnp.inf)
    roughly |= (wander < criteria.rough_zero) & (evidence.all_growth < criteria.transient_growth)
    # Where nearby tori turn at other rates, as in a conservative model, a tangent grows like t.
    times = evidence.settings.begin + evidence.duration * jnp.arange(1, BLOCKS) / BLOCKS
    roughly |= (abs(evidence.growth.slopes[:, 0] * times - 1) < criteria.shear).all()
    neutral = ~evidence.diverging & ((evidence.final & roughly) | (zeros.sum() >= wanted))
    neutral &= (exponents > -criteria.neutral_growth).sum() >= wanted
    # A run that follows two forcings has no zero exponent. Its weighted average converges only if
    # the torus is smooth, which tells it from a strange nonchaotic attractor (Sander and Meiss).
    driven = evidence.contracted & (error[0] * span < criteria.exact_zero)
    driven &= (
        abs(rate[0] * evidence.duration - exponents[0]) < criteria.neutral_growth
    )  # all the window
    driven &= evidence.uses_time and not evidence.autonomous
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
    even = (
        evidence.strobed
        & (lag > 1)
        & ((abs(rate[0]) + error[0]) * span < criteria.even_pace * crossed**2)
    )
    repeats = ((closest < criteria.torus_miss) | (crossed < 1)) & ~even
    blur = evidence.noise @ evidence.settings.scales.weights  # all may return at one height
    many = evidence.return_count >= RETURNS // 2
    # Returns that graze the section blur the spread, but exact zeros already rule out a spiral.
    kept = (abs(late - early) < criteria.kept_spread * early + blur) | (
        zeros.sum() > evidence.autonomous
    )
    # The kept returns cover too little of a slow turn. A forced spiral's tangent shrinks with it.
    kept |= evidence.strobed & (
        jnp.minimum(wander, (abs(rate[0]) + error[0]) * span) < criteria.kept_spread
    )
    filling = (neutral | driven) & many & ~repeats & kept
    times = evidence.returns.times
    return jax.lax.cond(filling, lambda: ~_doubling(misses, times), lambda: filling)


def _doubling(misses: Array, times: Array) -> Array:
    """Whether the run is at the end of a doubling cascade, which also has two zero exponents.

    There a close return gets closer with each doubling of its age. On a torus it gets further.
    """
    ages = times[0] - times[: len(misses)]

    def off_double() -> Array:  # written twice, so that it is never stored
        return abs(jnp.where(ages > 0, ages, jnp.inf) / (2 * ages[:, None]) - 1)

    double = off_double().argmin(1)
    closer = (off_double().min(1) < criteria.doubled_age) & (
        misses[double] < criteria.closer_return * misses
    )
    return ((misses < criteria.close_return) & closer & closer[double]).any()


def _ever_deeper(evidence: Evidence) -> Array:
    """The species that keep coming back from troughs that deepen without limit."""
    troughs = evidence.memory.troughs
    deepest = jnp.maximum(troughs.depth, troughs.rim - troughs.floor)
    streak = troughs.streak + (deepest > troughs.depth + abs(troughs.deepening))
    lap, waiting = troughs.ended - troughs.ended_before, evidence.end - troughs.ended
    # Chance gives chaos a short streak too, but never laps that take up much of the whole run.
    slowing = (streak >= criteria.short_streak) & (
        jnp.maximum(lap, waiting) > criteria.long_lap * evidence.end
    )
    going_on = (waiting < criteria.overdue_lap * lap) | (
        deepest > criteria.deeper_trough * troughs.depth
    )
    return (
        (slowing | (streak >= criteria.long_streak))
        & going_on
        & (deepest > criteria.heteroclinic_depth)
        & ~evidence.absent
    )


def _left_behind(evidence: Evidence, cycling: Array) -> Array:
    """The species that stayed down while the others went through whole laps."""
    troughs = evidence.memory.troughs
    laps_ago = jnp.where(cycling, troughs.ended_before, jnp.inf).min()
    down = evidence.memory.record - evidence.memory.level > criteria.heteroclinic_depth
    return ~cycling & evidence.positive & down & (troughs.ended < laps_ago)
