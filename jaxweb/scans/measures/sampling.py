"""What the measures share that keep the latest points of an orbit."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.errors import whole_number
from jaxweb.scans.measures.measure import Attributes, Measure, Options
from jaxweb.stepping.observer import Log, Observer, newest_first, ring_row

SAMPLES, MAX_SAMPLES = 64, 100_000
PER_SAMPLE = ("sample", "variable")


@dataclass(frozen=True)
class Sampler(Measure, Observer):
    """Each of its logs keeps the latest `rows` entries, located on the solver's own interpolant."""

    rows: int
    dense = True

    @staticmethod
    def checked_rows(options: Options) -> int:
        return whole_number("samples", options.samples, 1, MAX_SAMPLES)

    def coordinates(self) -> dict[str, np.ndarray]:
        return {"sample": np.arange(self.rows)}

    def attributes(self) -> Attributes:
        return {"samples": self.rows}

    def entry(self, when: Array, count: Array, time: Array, position: Array) -> Log:
        return Log(when, ring_row(count, self.rows), jnp.append(time, position))

    def entries(self, log: Array, count: Array) -> tuple[Array, Array]:
        """The times and the positions, from the oldest, and then NaN."""
        written = jnp.where((jnp.arange(self.rows) < count)[:, None], log, jnp.nan)
        rows = jnp.where(count >= self.rows, newest_first(log, count, count)[::-1], written)
        return rows[:, 0], rows[:, 1:]
