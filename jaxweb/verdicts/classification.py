"""Tries each kind of attractor in turn, from the simplest."""

import jax.numpy as jnp
from jax import Array

from jaxweb.stepping.observers.observer import choose
from jaxweb.verdicts.aperiodic import aperiodic
from jaxweb.verdicts.cycles import latest_misses, on_cycle
from jaxweb.verdicts.doubts import doubts
from jaxweb.verdicts.equilibria import at_equilibrium
from jaxweb.verdicts.evidence import Evidence, Verdict
from jaxweb.verdicts.fading import fading_irregularly
from jaxweb.verdicts.regimes import Regime
from jaxweb.verdicts.stability import repels


def judge(evidence: Evidence) -> tuple[Verdict, Array]:
    """The verdict, and how much longer a run that looks chaotic must last to prove it, or NaN.

    A run that fits no kind is undecided, and gets a reason and each species' trend. Every test is
    a comparison that 0 / 0 fails, so NaN can only leave a run undecided.
    """
    fading = fading_irregularly(evidence)
    misses = latest_misses(evidence, fading)
    verdict, lacking = aperiodic(evidence, fading, misses)
    doubt, needed = doubts(evidence, fading, misses)
    unknown = Verdict.undecided(len(fading))._replace(
        fading=fading, growth_rate=evidence.level_trend.rate, doubt=doubt, needed=needed
    )
    verdict = choose(verdict.regime != Regime.UNDECIDED, verdict, unknown)
    resting = at_equilibrium(evidence)
    verdict = on_cycle(evidence, misses, verdict.as_floats(), resting.regime == Regime.UNDECIDED)
    verdict = choose(resting.regime != Regime.UNDECIDED, resting, verdict)
    lacking = jnp.where(verdict.regime == Regime.UNDECIDED, lacking, jnp.nan)
    return verdict._replace(unstable=repels(evidence, verdict)).as_floats(), lacking
