"""Tries each kind of attractor in turn, from the simplest.

An equilibrium or a cycle is only proposed here, and a direct check then confirms or refutes it.
Every test is a comparison that 0 / 0 fails, so NaN can only leave a run undecided.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from jaxweb.stepping.trees import choose, floats
from jaxweb.verdicts import cycles
from jaxweb.verdicts.aperiodic import aperiodic
from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.equilibria import at_equilibrium
from jaxweb.verdicts.evidence import Evidence, Proposal, Verdict
from jaxweb.verdicts.fading import fading_irregularly
from jaxweb.verdicts.regimes import Regime
from jaxweb.verdicts.stability import repels
from jaxweb.verdicts.undecided import undecided_reason

# The attempts are numbered: an equilibrium, the lags of the stroboscopic samples, those of the
# returns to the section, and a search for a forced cycle that is longer than the records.
_LAGS = 4
_REST, _STROBED, _SECTION, SEARCH = 1, 2, 2 + _LAGS, 2 + 2 * _LAGS


def propose(evidence: Evidence, tried: Array) -> tuple[Array, Proposal]:
    """The first attempt after number `tried` that suggests something, and its proposal."""
    fading, none = fading_irregularly(evidence), floats(Proposal.none(len(evidence.positive)))
    last = jnp.where(evidence.forced, SEARCH, SEARCH - 1)

    def of_returns(number: Array) -> tuple[Array, Proposal]:
        """Where there is no candidate of this rank, the later ranks are skipped."""
        series = replace(evidence, strobed=(number < _SECTION) & evidence.forced)
        misses = cycles.latest_misses(series, fading)
        first = jnp.where(number < _SECTION, _STROBED, _SECTION)
        chosen = cycles.candidate_lags(misses) == number - first + 1
        lag = chosen.argmax()
        return jax.lax.cond(
            chosen.any() & (series.strobed | (number >= _SECTION)),
            lambda: (number, floats(cycles.with_lag(replace(series), lag, misses[lag]))),
            lambda: (first + _LAGS - 1.0, none),
        )

    def of_search(number: Array) -> tuple[Array, Proposal]:
        series = replace(evidence, strobed=evidence.forced)
        return number, floats(cycles.beyond_the_records(series, fading))

    def attempt(loop: tuple[Array, Proposal]) -> tuple[Array, Proposal]:
        number = loop[0] + 1
        ways = [lambda n: (n, floats(at_equilibrium(replace(evidence)))), of_returns]
        ways += [of_search] * (evidence.forced is not False)
        return jax.lax.switch((number > _REST).astype(int) + (number == SEARCH), ways, number)

    def goes_on(loop: tuple[Array, Proposal]) -> Array:
        return (loop[0] < last) & (loop[1].verdict.regime == Regime.UNDECIDED)

    tried = jnp.where(
        evidence.covers(criteria.fewest_forcing_periods) | evidence.final, tried, last
    ).astype(float)
    return jax.lax.while_loop(goes_on, attempt, (tried, none))


def judge(evidence: Evidence, checked: Verdict) -> tuple[Verdict, Array]:
    """The verdict, and how much longer a run that looks chaotic must last to prove it, or NaN.

    `checked` is the equilibrium or cycle that was confirmed, or else holds any reason that the
    checks gave. A run that fits no kind is undecided, and gets a reason and each species' trend.
    """
    evidence = replace(evidence, strobed=evidence.forced)
    fading = fading_irregularly(evidence) & ~evidence.too_few_periods
    misses = cycles.latest_misses(evidence, fading)
    verdict, lacking = aperiodic(evidence, fading, misses)
    reason, needed = undecided_reason(evidence, fading, misses, checked.reason)
    unknown = Verdict.undecided(len(fading))._replace(
        fading=fading, growth_rate=evidence.level_trend.rate, reason=reason, needed=needed
    )
    vague = evidence.too_few_periods | (checked.reason > 0)
    verdict = choose((verdict.regime != Regime.UNDECIDED) & ~vague, verdict, unknown)
    verdict = choose(checked.regime != Regime.UNDECIDED, checked, verdict)
    lacking = jnp.where((verdict.regime == Regime.UNDECIDED) & ~vague, lacking, jnp.nan)
    return floats(verdict._replace(unstable=repels(evidence, verdict))), lacking
