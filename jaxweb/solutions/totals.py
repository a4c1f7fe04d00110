"""Sums of states that a model conserves, and a field that holds them at their starting values.

With a conserved total, solutions come in families, and Newton's method is singular. A term that
restores each total to its starting value vanishes there, and leaves one solution of each family.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.models import Model, Params


@dataclass(frozen=True, eq=False)
class Totals:
    """Row k of `weights` is 1 at the state `pivots[k]`, and 0 at the other pivots.

    Where the weights depend on the parameters, as on a yield, they are solved for from the model's
    rates at the `samples`, which are rows of (time, states). `rate` is that of the restoring
    term, and `sizes` are the states' own.
    """

    weights: Floats
    pivots: list[int]
    start: Floats
    sizes: Floats
    rate: float
    samples: Floats | None = None

    @property
    def key(self) -> tuple[Any, ...]:
        parts = self.weights, self.start, self.sizes, self.rate, self.samples
        return tuple(part if part is None else np.asarray(part).tobytes() for part in parts)

    def weights_at(self, model: Model, p: Params) -> Any:
        if self.samples is None:
            return self.weights
        rates = jax.vmap(lambda row: model(row[0], row[1:], p))(self.samples) / self.sizes
        others = np.delete(np.arange(len(self.start)), self.pivots)
        solved = jnp.linalg.solve(rates[:, others], -rates[:, np.array(self.pivots)])
        solved = solved.T * self.sizes[self.pivots, None] / self.sizes[others]
        return jnp.asarray(self.weights).at[:, others].set(solved)

    def restoring_term(self, model: Model, states: Array, p: Params) -> Array:
        """It takes from a positive state in proportion, so an absent species stays absent.

        It adds -rate to the trace of the Jacobian for each total.
        """
        weights = self.weights_at(model, p)
        shares = jnp.where(model.mask(model.positive), states, self.sizes)
        excess = weights @ (states - self.start) / (weights**2 @ shares)
        return -self.rate * shares * (excess @ weights)
