"""Proposes a cycle from the returns to the section, or from the stroboscopic samples."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxweb.models.angles import wrapped
from jaxweb.stepping.state import changed
from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.evidence import Evidence, Proposal, Verdict, highest
from jaxweb.verdicts.fading import fading_regularly
from jaxweb.verdicts.recurrence import RETURNS
from jaxweb.verdicts.regimes import Regime


def candidate_lags(misses: Array) -> Array:
    """By lag: its rank among those whose returns are far closer than any before, or 0."""
    closest_before = jnp.append(jnp.inf, jax.lax.cummin(misses)[:-1])
    candidates = (misses < criteria.near) & (misses < criteria.better_lag * closest_before)
    return jnp.where(candidates, candidates.cumsum(), 0)


def latest_misses(evidence: Evidence, fading: Array) -> Array:
    """By lag: how far the two newest returns are from earlier ones, in amplitudes."""
    weights = ~(evidence.absent | fading) / evidence.amplitude
    misses = jnp.maximum(
        evidence.apart(lambda x: x[:-1], lambda x: x[0], weights),
        evidence.apart(lambda x: x[1:], lambda x: x[1], weights),
    )
    return jnp.where((jnp.arange(len(misses)) > 0) & (misses >= 0), misses, jnp.inf)


def with_lag(evidence: Evidence, lag: Array, miss: Array) -> Proposal:
    """The returns repeat after this lag, or converge to returns that do."""
    # While a longer run can follow, this one must be so close that its measures are the cycle's.
    reach = jnp.where(evidence.final, criteria.near, criteria.settled)
    (times, levels, maxima), amplitude = evidence.returns, evidence.amplitude
    periods = jax.lax.div(evidence.return_count - 1, 3 * lag)
    stride = lag * jnp.where(periods > 1, periods - (periods & 1), periods)
    fading = fading_regularly(evidence, levels[stride * jnp.arange(3, -1, -1)])
    watched = ~(fading | evidence.absent)
    remaining = _remaining(evidence, lag, watched / amplitude)
    repeats = (remaining == 0) & ~(evidence.drifting & watched).any()

    period = times[0] - times[lag]
    recent = evidence.end - times[0] < (1 + criteria.overdue_return) * period
    moving = watched & (evidence.late_width > criteria.motion * evidence.noise)
    # Tangents that grow tell of a transient, unless the run was on this cycle from first to last.
    turn = jnp.arange(RETURNS) < lag
    kept = (
        abs(highest(evidence.heights, turn) / highest(evidence.first_heights, turn) - 1)
        < criteria.unchanged_height
    )
    throughout = kept & (evidence.separation[-1] > criteria.symmetry_growth)
    stable = ~evidence.holds_transient | ((evidence.final | throughout) & repeats)
    near = (remaining < criteria.distance_margin * reach) | (
        (miss < criteria.same) & (evidence.final | (remaining == jnp.inf))
    )
    suggested = near & recent & stable & (moving.any() | evidence.strobed)

    span = jnp.maximum(stride, lag)
    rise, peaks = wrapped(evidence.periods, levels[0] - levels[span]), maxima[0] - maxima[span]
    fewest = jnp.where(moving & ~(evidence.rotating & (peaks == 0)), peaks, jnp.inf).min()
    error = (
        3 * jnp.minimum(remaining, reach) + jnp.minimum(10 * miss, criteria.same) + criteria.same
    ) * amplitude
    any_phase = jnp.asarray(evidence.forced) & ~jnp.asarray(evidence.strobed)  # of the forcing
    verdict = Verdict.of(
        suggested * float(Regime.PERIODIC),
        jnp.where(evidence.strobed, lag * evidence.settings.forcing_period, period),
        jnp.where(fewest < jnp.inf, fewest * lag / span, 1),
        fading | evidence.lost_in_noise,
        jnp.where(any_phase, evidence.level_trend.rate, rise / (times[0] - times[span])),
        *landmark(evidence, levels, lag, watched, error + evidence.noise),
    )
    return changed(
        Proposal.none(len(watched)),
        verdict=verdict,
        locked=evidence.strobed,
        parts=lag,
        slack=repeats * evidence.noise,
        linear=jnp.clip(reach, criteria.same, criteria.newton_reach) * amplitude + evidence.noise,
        radius=jnp.where(
            remaining < jnp.inf, jnp.minimum(criteria.distance_margin * remaining, reach), 0
        )
        * amplitude,
        pace=0 * amplitude,
    )


def beyond_the_records(evidence: Evidence, fading: Array) -> Proposal:
    """A forced run that draws in its neighbours may repeat after more periods than are kept."""
    suggested = evidence.strobed & evidence.contracted & (evidence.all_returns >= RETURNS // 2)
    parts, zeros = jnp.minimum(evidence.all_returns, criteria.longest_search), 0 * evidence.noise
    watched, error = ~(fading | evidence.absent), 5 * criteria.near * evidence.amplitude
    verdict = Verdict.of(
        suggested * float(Regime.PERIODIC),
        parts * evidence.settings.forcing_period,
        parts,
        fading | evidence.lost_in_noise,
        evidence.level_trend.rate,
        *landmark(evidence, evidence.returns.levels, evidence.return_count, watched, error),
    )
    return Proposal._make([verdict, True, parts, evidence.noise, zeros, zeros, zeros])


def _remaining(evidence: Evidence, lag: Array, weights: Array) -> Array:
    """The distance still to go to the cycle, in amplitudes: 0 once on it, and inf if unsure."""
    age = jnp.arange(RETURNS)
    pairs = evidence.return_count - lag
    periods = jax.lax.div(pairs, 3 * lag)  # in each of three parts
    part = periods * lag

    def gaps(weights: Array) -> Array:
        """How far each return is from the one a lag before it."""
        return evidence.apart(lambda x: x, lambda x: x.at[age + lag].get(mode="clip"), weights)

    near, firsts = gaps(weights), part * jnp.arange(3)[:, None]
    late, middle, early = jnp.where((age >= firsts) & (age < firsts + part), near, 0).max(1)
    shrinkage = jnp.maximum(late / middle, middle / early)
    to_go = jnp.where(shrinkage < 1, late * periods * shrinkage / (1 - shrinkage), jnp.inf)

    above_noise = gaps((weights > 0) / evidence.noise) > 1
    repeats = ~(
        above_noise & (age < jnp.minimum(jnp.maximum(2 * lag, part / 2 - 0.5), pairs))
    ).any()
    # Within the noise, misses that keep growing mean that the run is leaving an unstable cycle.
    ratio = criteria.leaving_ratio
    leaving = (late > ratio * middle) & (middle > ratio * early) & (early > 0)
    return jnp.where(repeats & ~leaving, 0.0, to_go)


def landmark(
    evidence: Evidence, levels: Array, lag: Array, watched: Array, level_error: Array
) -> tuple[Array, Array]:
    """The highest return, and its error. It is the same whichever phase the run ended in."""
    states = evidence.states(levels) * watched
    heights = evidence.height(states)
    mark = states[jnp.where(jnp.arange(len(levels)) < lag, heights, -jnp.inf).argmax()]
    return mark, level_error * jnp.where(evidence.positive, mark, 1.0)
