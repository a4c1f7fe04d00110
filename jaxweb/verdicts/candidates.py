"""Picks out, in mid-run, a point that seems to be on a cycle or at rest. It proves nothing."""

import jax.numpy as jnp
from jax import Array

from jaxweb.models.angles import wrapped
from jaxweb.stepping.trees import floats
from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.cycles import landmark
from jaxweb.verdicts.evidence import Evidence, Proposal, Verdict
from jaxweb.verdicts.regimes import Regime
from jaxweb.verdicts.return_maps import linear_reach

_LONGEST_LAG = 48


def candidate(evidence: Evidence, skips: Array) -> Proposal:
    """For a run that `skips` to its end, nonlinear terms must be below the tolerance there."""
    memory, last = evidence.memory, evidence.finished_blocks
    # A later window may have a new section, and have missed the return at which it changed.
    kept = jnp.where(skips, evidence.tally.total, evidence.all_returns)
    times, levels, maxima = evidence.latest_returns(kept, _LONGEST_LAG + 1)
    amplitude, noise, absent = evidence.amplitude, evidence.noise, evidence.absent
    low = (
        ~absent & evidence.positive & (memory.record - evidence.late_extent[1] > criteria.far_below)
    )
    share = jnp.where(
        skips, criteria.leap_reach * jnp.sqrt(evidence.settings.rtol), criteria.newton_reach
    )
    linear = share * jnp.minimum(evidence.size, amplitude) + noise / 10
    # Two sides of a cycle that are within `linear` of it must count as one.
    close = jnp.maximum(criteria.same * amplitude, criteria.distance_margin * linear)

    # A fall that is large beside the level's own range is a decline, and not a miss.
    gaps = wrapped(evidence.periods, levels[0] - levels[1:])
    declining = low & (gaps < -criteria.same * amplitude)
    ignored, moving = declining | absent, evidence.late_width > criteria.motion * noise
    closes = (ignored | (abs(gaps) < close)).all(1)
    turns = (maxima[0] > maxima[1:]) | evidence.rotating
    closes &= (turns & ~ignored & moving).any(1) | evidence.strobed
    lag = closes.argmax() + 1
    fading = declining[lag - 1]
    watched = ~(fading | absent)
    linear = jnp.where(fading.any() & skips, noise, linear)
    # A check costs many turns, so it waits until the shrinking gaps put the cycle within reach.
    earlier = evidence.latest_returns(kept, 1, skipped=2 * lag).levels[0]
    gap = watched * abs(gaps[lag - 1])
    before = watched * abs(wrapped(evidence.periods, levels[lag] - earlier))
    ratio = (gap / amplitude).max() / (before / amplitude).max()
    ratio = jnp.where((ratio == ratio) & (gap > noise / 10).any(), ratio, 0.0)
    reach = linear_reach(linear, ratio) * (1 - ratio)
    cycling = closes.any() & (ratio < 1) & (gap <= reach).all()

    sinking = low & (evidence.edges.level[last - 1] - memory.level > criteria.motion * noise)
    resting = (sinking | absent | (evidence.width(last - 1, last) < criteria.motion * noise)).all()
    peaks = maxima[0] - maxima[lag]
    peaks = jnp.where(watched & moving & ~(evidence.rotating & (peaks == 0)), peaks, jnp.inf).min()
    period = jnp.where(
        evidence.strobed, lag * evidence.settings.forcing_period, times[0] - times[lag]
    )
    guess = Verdict.of(
        jnp.where(resting, Regime.EQUILIBRIUM, cycling * Regime.PERIODIC),
        jnp.where(resting, jnp.nan, period),
        jnp.where(resting, 0, jnp.where(peaks < jnp.inf, jnp.maximum(peaks, 1), 1)),
        jnp.where(resting, sinking, fading),
        jnp.zeros_like(noise),
        *landmark(evidence, levels, lag, watched, 2 * close + noise),
    )
    parts, linear = jnp.where(resting, 1, lag), jnp.where(resting, noise, linear)
    zeros = 0 * noise
    return floats(Proposal._make([guess, evidence.strobed, parts, zeros, linear, zeros, zeros]))
