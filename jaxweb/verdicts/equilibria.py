"""Proposes an equilibrium for a run that has come to rest, or is closing in."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats, Mask
from jaxweb.stepping.state import BLOCKS
from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.evidence import Evidence, Proposal, Verdict
from jaxweb.verdicts.fading import fading_irregularly, fading_regularly
from jaxweb.verdicts.regimes import Regime

_STRIDE = 3  # blocks in each of the three parts compared
_FIRST = BLOCKS - 3 * _STRIDE


def at_equilibrium(evidence: Evidence) -> Proposal:
    """Every state is still, closing in at a steady rate, absent or dying out."""
    levels, positive = evidence.edges.level, evidence.positive
    snapshots, steps = levels[_FIRST::_STRIDE], levels[1:] - levels[:-1]
    fading = fading_regularly(evidence, snapshots)
    growth_rate = (snapshots[3] - snapshots[2]) / (evidence.duration * (_STRIDE / BLOCKS))
    if not evidence.autonomous:  # the snapshots are at different phases of the forcing
        fading, growth_rate = fading | fading_irregularly(evidence), evidence.level_trend.rate
    low, high = (extreme[_FIRST:].reshape(3, _STRIDE, -1) for extreme in evidence.blocks[:2])
    early, middle, late = high.max(1) - low.min(1)
    # A change within the noise is still motion if it keeps one direction and pace.
    creeping = (steps[_FIRST:] / steps[_FIRST] > criteria.steady_pace).all(0)
    creeping &= late > criteria.least_creep * evidence.size + evidence.atol
    still = (late <= evidence.noise) & ~creeping
    shrinkage = jnp.maximum(late / middle, middle / early)
    remaining = jnp.where(shrinkage < 1, late / (1 - shrinkage), jnp.inf)
    nearly_there = (
        remaining < jnp.where(evidence.final, criteria.final_rest, criteria.same) * evidence.size
    )
    # A rate that holds while the amplitude halves is the linear one: no small cycle lies ahead.
    rate_holds = abs(jnp.log(late / middle) / jnp.log(middle / early) - 1) < criteria.steady_rate
    linear = (
        (shrinkage < criteria.clear_shrinkage)
        & rate_holds
        & (~positive | (late < criteria.linear_range))
    )
    converging, algebraic = nearly_there | linear, jnp.zeros(len(positive), bool)
    if not positive.all():  # Newton's method cannot close in on a multiple root
        algebraic, to_go = _converging_like_a_power(evidence, steps)
        algebraic &= evidence.final & ~still
        remaining = jnp.where(algebraic, to_go, remaining)
    # The solver's error in the others can keep a state at 0 moving by far more than its own.
    faint = late < criteria.same * evidence.scale
    ignored = fading | evidence.absent
    at_rest = (still | ignored).all()
    # Beside a saddle a run can be still for long. One that started on it never moves at all.
    unmoved = ((evidence.whole_width == 0) | evidence.absent).all()
    suggested = (still | converging | algebraic | faint | ignored).all()
    suggested &= ~evidence.holds_transient | unmoved | (at_rest & evidence.final)

    landmark = jnp.where(fading, 0.0, evidence.states(levels[-1]))
    remaining = jnp.where((converging | algebraic) & ~still, remaining, 0.0)
    error = 2 * remaining + 10 * evidence.noise
    verdict = Verdict.undecided(len(positive))._replace(
        regime=suggested * float(Regime.EQUILIBRIUM),
        growth_rate=growth_rate,
        landmark=landmark,
        landmark_error=jnp.where(ignored, 0.0, error * jnp.where(positive, landmark, 1.0)),
        fading=fading | rests_at_zero(evidence.positive, evidence.periods, landmark, error),
    )
    as_it_is = at_rest | (algebraic.any() & (still | converging | algebraic | ignored).all())
    slack = as_it_is * (evidence.noise + remaining)
    pace = jnp.where(creeping & ~as_it_is, abs(steps[-1]) * BLOCKS / evidence.duration, 0.0)
    reach = criteria.same * evidence.scale, 2 * error
    return Proposal._make([verdict, evidence.forced, 1, slack, *reach, pace])


def rests_at_zero(positive: Mask, periods: Floats, states: Array, error: Array) -> Array:
    """A state that is not positive has no growth rate. It is lost if it comes to rest at 0."""
    return ~positive & (periods == 0) & (abs(states) <= error)


def _converging_like_a_power(evidence: Evidence, steps: Array) -> tuple[Array, Array]:
    """Whether a state closes in like 1/t or near it, as in second-order kinetics, and how far.

    The power must not be falling, as it does on the way through the ghost of a fold.
    """
    steps, shares = steps[::5], (np.arange(0, BLOCKS, 5) + 0.5) / BLOCKS
    middles = evidence.settings.begin + evidence.duration * shares
    powers = -jnp.log(steps[1:] / steps[:-1]) / jnp.log(middles[1:] / middles[:-1])[:, None]
    holds = (powers[0] > criteria.least_power) & (
        powers[1:] - powers[:-1] > -criteria.power_drop
    ).all(0)
    to_go = abs(steps[-1]) * (BLOCKS * evidence.end / evidence.duration) / (powers[-1] - 1)
    peak = jnp.maximum(abs(evidence.memory.record), evidence.size)
    return holds & (powers[-1] < criteria.greatest_power) & (
        to_go < criteria.power_remainder * peak
    ) & ~evidence.positive, to_go
