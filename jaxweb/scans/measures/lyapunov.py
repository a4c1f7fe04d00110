"""The Lyapunov exponents, and the dimension that they give. The step carries the tangents."""

from dataclasses import dataclass, field
from typing import Self

import jax.numpy as jnp
import numpy as np

from jaxweb.errors import InputError, whole_number
from jaxweb.scans.measures.measure import Measure, Options, Reading, Results, Variable
from jaxweb.stepping.exponents import descending

_MORE_WITH_DELAYS = 5


@dataclass(frozen=True)
class Lyapunov(Measure):
    """It reports the largest `count` of the exponents that are computed."""

    count: int = field(default=0, compare=False)
    name = "lyapunov"
    variables = {
        "lyapunov": Variable("Lyapunov exponent", ("exponent",)),
        "lyapunov_error": Variable("bound on the error of the Lyapunov exponent", ("exponent",)),
    }
    allows_early_stop = True

    @classmethod
    def of(cls, options: Options) -> Self:
        wanted, most = options.exponents, options.most_exponents
        if wanted == "all" and options.model.delays:
            raise InputError(f"With delays there is no end to the exponents. Ask for 1 to {most}.")
        return cls(most if wanted == "all" else whole_number("exponents", wanted, 1, most))

    @property
    def tangents(self) -> int:
        return self.count

    def read(self, run: Reading) -> Results:
        assert run.exponents
        return {"lyapunov": run.exponents.rate, "lyapunov_error": run.exponents.error}

    def coordinates(self) -> dict[str, np.ndarray]:
        return {"exponent": np.arange(self.count)}


@dataclass(frozen=True)
class KaplanYorke(Measure):
    """The dimension at which volumes stop growing. An exponent within its error of 0 is 0.

    With delays it is NaN if even the volume of all the `count` tangents grows.
    """

    count: int
    is_whole: bool = True  # whether those are all that there are
    name = "kaplan_yorke"
    variables = {"kaplan_yorke": Variable("Kaplan-Yorke dimension")}

    @classmethod
    def of(cls, options: Options) -> Self:
        if not options.model.delays:
            return cls(len(options.model.states))
        asked = options.exponents if isinstance(options.exponents, int) else 1
        return cls(asked if asked > 1 else len(options.model.states) + _MORE_WITH_DELAYS, False)

    @property
    def tangents(self) -> int:
        return self.count

    def read(self, run: Reading) -> Results:
        assert run.exponents
        spectrum = jnp.where(abs(run.exponents.rate) <= run.exponents.error, 0, run.exponents.rate)
        spectrum = spectrum[descending(spectrum)]
        sums = jnp.cumsum(spectrum)
        whole = (sums < 0).argmax()
        dimension = whole + 1 - sums[whole] / spectrum[whole]
        return {
            "kaplan_yorke": jnp.where(
                (sums < 0).any(), dimension, len(spectrum) if self.is_whole else jnp.nan
            )
        }
