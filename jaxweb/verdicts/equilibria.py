"""Recognises a run that has come to rest, or is sure to."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping.observers.observer import BLOCKS
from jaxweb.verdicts.evidence import Evidence, Verdict
from jaxweb.verdicts.fading import fading_irregularly, fading_regularly
from jaxweb.verdicts.regimes import Regime

_STRIDE = 3  # blocks in each of the three parts compared
_FIRST = BLOCKS - 3 * _STRIDE


def at_equilibrium(evidence: Evidence) -> Verdict:
    """Every state is still, closing in at a steady rate, absent or dying out."""
    levels, positive = evidence.edge_levels, evidence.positive
    snapshots, steps = levels[_FIRST::_STRIDE], levels[1:] - levels[:-1]
    fading = fading_regularly(evidence, snapshots)
    growth_rate = (snapshots[3] - snapshots[2]) / (evidence.duration * (_STRIDE / BLOCKS))
    if not evidence.autonomous:  # the snapshots are at different phases of the forcing
        fading, growth_rate = fading | fading_irregularly(evidence), evidence.level_trend.rate
    low, high = (extreme[_FIRST:].reshape(3, _STRIDE, -1) for extreme in evidence.blocks[:2])
    early, middle, late = high.max(1) - low.min(1)
    # A change within the noise is still motion if it keeps one direction and pace.
    creeping = (steps[_FIRST:] / steps[_FIRST] > 0.9).all(0)
    creeping &= late > 1e-11 * evidence.size + evidence.atol
    still = (late <= evidence.noise) & ~creeping
    shrinkage = jnp.maximum(late / middle, middle / early)
    remaining = jnp.where(shrinkage < 1, late / (1 - shrinkage), jnp.inf)
    nearly_there = remaining < jnp.where(evidence.final, 1e-2, 1e-3) * evidence.size
    # A rate that holds while the amplitude halves is the linear one: no small cycle lies ahead.
    rate_holds = abs(jnp.log(late / middle) / jnp.log(middle / early) - 1) < 0.1
    contracting = evidence.growth.rate.max() * evidence.duration < -1
    linear = (shrinkage < 0.7) & rate_holds & contracting & (~positive | (late < 0.1))
    if not positive.all():
        algebraic, to_go = _converging_like_a_power(evidence, steps)
        algebraic &= evidence.final & ~nearly_there & ~linear
        linear, remaining = linear | algebraic, jnp.where(algebraic, to_go, remaining)
    ignored = fading | evidence.absent
    settled = (still | nearly_there | linear | ignored).all()
    # Beside a saddle a run can be still for long. One that started on it never moves at all.
    unmoved = ((evidence.whole_width == 0) | evidence.absent).all()
    stays = (still | ignored).all() & evidence.final
    found = settled & (~evidence.troubled | unmoved | stays)

    landmark = jnp.where(fading, 0.0, evidence.states(levels[-1]))
    error = 2 * jnp.where(still, 0.0, remaining) + 10 * evidence.noise
    return Verdict.undecided(len(positive))._replace(
        regime=found * float(Regime.EQUILIBRIUM),
        growth_rate=growth_rate,
        landmark=landmark,
        landmark_error=jnp.where(ignored, 0.0, error * jnp.where(positive, landmark, 1.0)),
        # A state that is not positive has no growth rate. It is lost if it comes to rest at 0.
        fading=fading | (~positive & (evidence.periods == 0) & (abs(landmark) <= error)),
    )


def _converging_like_a_power(evidence: Evidence, steps: Array) -> tuple[Array, Array]:
    """Whether a state closes in like 1/t or near it, as in second-order kinetics, and how far.

    The power must not be falling, as it does on the way through the ghost of a fold.
    """
    steps, shares = steps[::5], (np.arange(0, BLOCKS, 5) + 0.5) / BLOCKS
    middles = evidence.settings.begin + evidence.duration * shares
    powers = -jnp.log(steps[1:] / steps[:-1]) / jnp.log(middles[1:] / middles[:-1])[:, None]
    holds = (powers[0] > 1.3) & (powers[1:] - powers[:-1] > -0.002).all(0)
    to_go = abs(steps[-1]) * (BLOCKS * evidence.end / evidence.duration) / (powers[-1] - 1)
    peak = jnp.maximum(abs(evidence.memory.record), evidence.size)
    return holds & (powers[-1] < 3) & (to_go < 0.1 * peak) & ~evidence.positive, to_go
