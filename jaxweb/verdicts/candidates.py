"""Picks out, in mid-run, a point that seems to be on a cycle or at rest. It proves nothing."""

import jax.numpy as jnp
from jax import Array

from jaxweb.verdicts.cycles import NEWTON, SAME, landmark
from jaxweb.verdicts.evidence import Evidence, Proposal, Verdict
from jaxweb.verdicts.fading import FAR_BELOW
from jaxweb.verdicts.regimes import Regime
from jaxweb.verdicts.return_maps import linear_reach

_LONGEST_LAG = 48


def candidate(evidence: Evidence, leaps: Array) -> Proposal:
    """For a run that `leaps` to its end, nonlinear terms must be below the tolerance there."""
    memory, last = evidence.memory, evidence.finished_blocks
    # A later window may have a new section, and have missed the return at which it changed.
    kept = jnp.where(leaps, evidence.tally.total, evidence.all_returns)
    times, levels, maxima = evidence.latest_returns(kept, _LONGEST_LAG + 1)
    amplitude, noise, absent = evidence.amplitude, evidence.noise, evidence.absent
    low = evidence.positive & ~absent & (memory.record - evidence.late_extent[1] > FAR_BELOW)
    share = jnp.where(leaps, 0.3 * jnp.sqrt(evidence.settings.rtol), NEWTON)
    linear = share * jnp.minimum(evidence.size, amplitude) + noise / 10
    # Two sides of a cycle that are within `linear` of it must count as one.
    close = jnp.maximum(SAME * amplitude, 3 * linear)

    # A fall that is large beside the level's own range is a decline, and not a miss.
    gaps = levels[0] - levels[1:]
    declining = low & (gaps < -SAME * amplitude)
    ignored, moving = declining | absent, evidence.late_width > 10 * noise
    closes = (ignored | (abs(gaps) < close)).all(1)
    closes &= ((maxima[0] > maxima[1:]) & ~ignored & moving).any(1)
    lag = closes.argmax() + 1
    fading = declining[lag - 1]
    watched = ~(fading | absent)
    linear = jnp.where(fading.any() & leaps, noise, linear)
    # A check costs many turns, so it waits until the shrinking gaps put the cycle within reach.
    earlier = evidence.latest_returns(kept, 1, skipped=2 * lag).levels[0]
    gap, before = watched * abs(gaps[lag - 1]), watched * abs(levels[lag] - earlier)
    ratio = (gap / amplitude).max() / (before / amplitude).max()
    ratio = jnp.where((ratio == ratio) & (gap > noise / 10).any(), ratio, 0.0)
    reach = linear_reach(linear, ratio) * (1 - ratio)
    cycling = closes.any() & (ratio < 1) & (gap <= reach).all()

    sinking = low & (evidence.edge_levels[last - 1] - memory.level > 10 * noise)
    resting = (sinking | absent | (evidence.width(last - 1, last) < 10 * noise)).all()
    peaks = jnp.where(watched & moving, maxima[0] - maxima[lag], jnp.inf).min()
    guess = Verdict(
        jnp.where(resting, Regime.EQUILIBRIUM, cycling * Regime.PERIODIC),
        jnp.where(resting, jnp.nan, times[0] - times[lag]),
        jnp.where(resting, 0, jnp.maximum(peaks, 1)),
        jnp.where(resting, sinking, fading),
        jnp.zeros_like(noise),
        *landmark(evidence, levels, lag, watched, 2 * close + noise),
    )
    parts, linear = jnp.where(resting, 1, lag), jnp.where(resting, noise, linear)
    return Proposal(guess, False, parts, 0 * noise, linear, 0 * noise, 0 * noise).as_floats()
