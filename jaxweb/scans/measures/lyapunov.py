"""The Lyapunov exponents, and the dimension that they give. The step carries the tangents."""

from dataclasses import dataclass, field
from typing import Self

import jax.numpy as jnp
import numpy as np

from jaxweb.errors import whole_number
from jaxweb.scans.measures.measure import Measure, Options, Reading, Results, Variable
from jaxweb.stepping.exponents import descending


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
        wanted, states = options.exponents, len(options.model.states)
        return cls(states if wanted == "all" else whole_number("exponents", wanted, 1, states))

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
    """The dimension at which volumes stop growing. An exponent within its error of 0 is 0."""

    states: int
    name = "kaplan_yorke"
    variables = {"kaplan_yorke": Variable("Kaplan-Yorke dimension")}

    @classmethod
    def of(cls, options: Options) -> Self:
        return cls(len(options.model.states))

    @property
    def tangents(self) -> int:
        return self.states

    def read(self, run: Reading) -> Results:
        assert run.exponents
        spectrum = jnp.where(abs(run.exponents.rate) <= run.exponents.error, 0, run.exponents.rate)
        spectrum = spectrum[descending(spectrum)]
        sums = jnp.cumsum(spectrum)
        whole = (sums < 0).argmax()
        dimension = whole + 1 - sums[whole] / spectrum[whole]
        return {"kaplan_yorke": jnp.where((sums < 0).any(), dimension, len(spectrum))}
