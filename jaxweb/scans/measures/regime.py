"""The verdict on each run's attractor, which `jaxweb.verdicts` and the monitor's checks give."""

from dataclasses import dataclass
from typing import Self

import jax.numpy as jnp

from jaxweb.scans.measures.measure import PER_STATE, Measure, Options, Reading, Results, Variable
from jaxweb.stepping.exponents import Estimate
from jaxweb.verdicts import noisy
from jaxweb.verdicts.recurrence import Recurrence
from jaxweb.verdicts.regimes import Regime
from jaxweb.verdicts.undecided import UndecidedReason


@dataclass(frozen=True)
class RegimeMeasure(Recurrence, Measure):
    variables = {
        "end_state": Variable("state at end_time, which the verdict is about", PER_STATE),
        "log_end_state": Variable("logarithm of a positive state at end_time", PER_STATE),
        "regime": Variable.of_flags("kind of attractor", Regime.UNDECIDED),
        "unstable": Variable("lies on a set that repels nearby runs", (), "bool", False),
        "undecided_reason": Variable.of_flags(
            "why the regime is undecided", UndecidedReason.FAILED
        ),
        "suggested_duration": Variable("duration to try where the run was too short"),
        "period": Variable("period"),
        "loops": Variable("loops in a period", (), "int16", 0),
        "survives": Variable("persists on the attractor", PER_STATE, "bool", False),
        "growth_rate": Variable("long-run per-capita growth rate", PER_STATE),
    }
    allows_early_stop = True

    @classmethod
    def of(cls, options: Options) -> Self:
        return cls(forced=options.uses_time or options.model.discrete)

    @property
    def tangents(self) -> int:
        return 1

    def under_noise(self) -> Measure:
        return NoisyRegime()

    def read(self, run: Reading) -> Results:
        """The host adds the end state, as it does `final`."""
        verdict, absent = run.verdict, run.state.position == -jnp.inf
        assert verdict
        # An absent state with an inflow can only invade together with its sources.
        has_rate = run.positive & ~(absent & run.fed)
        return {
            "regime": verdict.regime,
            "period": verdict.period,
            "loops": jnp.where(verdict.loops < jnp.inf, jnp.minimum(verdict.loops, 2**15 - 1), 0.0),
            "unstable": verdict.unstable,
            "undecided_reason": verdict.reason,
            "suggested_duration": verdict.needed,
            "survives": (verdict.fading == 0) & ~absent,
            "growth_rate": jnp.where(has_rate, verdict.growth_rate, jnp.nan),
        }


@dataclass(frozen=True)
class NoisyRegime(noisy.LevelObserver, Measure):
    variables = RegimeMeasure.variables | {
        "growth_rate_error": Variable("bound on the error of the growth rate", PER_STATE)
    }

    def read(self, run: Reading) -> Results:
        assert run.exponents
        absent, growth = (
            run.state.position == -jnp.inf,
            noisy.growth_rates(run.logs["levels"], run.settings),
        )
        has_rate = run.positive & ~(absent & run.fed)
        invasion = jnp.where(absent & has_rate, growth.rate, -jnp.inf)
        fastest = Estimate(invasion.max(), growth.error[invasion.argmax()])
        largest = Estimate(run.exponents.rate[0], run.exponents.error[0])
        regime, reason = noisy.regime_under_noise(largest, fastest)
        fading = noisy.is_fading(run.state.memories[self.name], growth) & run.positive
        return {
            "regime": regime,
            "period": jnp.nan,
            "unstable": reason == UndecidedReason.INVASION,
            "undecided_reason": reason,
            "suggested_duration": jnp.nan,
            "survives": ~(fading | absent | (run.state.position == 0) & ~run.positive),
            "growth_rate": jnp.where(has_rate, growth.rate, jnp.nan),
            "growth_rate_error": jnp.where(has_rate, growth.error, jnp.nan),
        }
