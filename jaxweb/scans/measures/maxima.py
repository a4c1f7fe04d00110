"""The latest local maxima of each state."""

from dataclasses import dataclass
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.scans.measures.measure import Options, Reading, Results, Variable
from jaxweb.scans.measures.sampling import PER_SAMPLE, Sampler
from jaxweb.stepping.observer import Logs, StepRecord

Memory = tuple[Array, Array]  # of each state: its maxima so far, and 1 while it rises


@dataclass(frozen=True)
class Maxima(Sampler):
    states: int
    name = "maxima"
    allows_noise = False
    variables = {
        "maxima": Variable("local maxima", PER_SAMPLE),
        "maxima_time": Variable("times of the local maxima", PER_SAMPLE),
    }

    @classmethod
    def of(cls, options: Options) -> Self:
        return cls(cls.checked_rows(options), len(options.model.states))

    def log_rows(self) -> dict[str, int]:
        return {f"maxima {state}": self.rows for state in range(self.states)}

    def start(self, position: Floats) -> tuple[Floats, Floats]:
        return np.zeros_like(position), np.zeros_like(position)

    def update(self, memory: Memory, step: StepRecord) -> tuple[Memory, Logs]:
        count, was_rising = memory
        peaks, fraction, rising = step.peaks(was_rising > 0, step.transition.offset)
        peaks &= step.counts
        times, heights = step.time_at(fraction), step.position_at(fraction)
        logs = {
            name: self.entry(peaks[i], count[i], times[i], heights[i])
            for i, name in enumerate(self.log_rows())
        }
        return (count + peaks, jnp.where(step.transition.accepted, rising, was_rising)), logs

    def read(self, run: Reading) -> Results:
        """An absent species has peaks only in its per-capita growth."""
        logs, counts = map(run.logs.__getitem__, self.log_rows()), run.state.memories[self.name][0]
        times, heights = zip(*map(self.entries, logs, counts), strict=True)
        absent = run.state.position == -jnp.inf
        return {
            "maxima": run.states(jnp.where(absent, jnp.nan, jnp.concatenate(heights, axis=1))),
            "maxima_time": jnp.where(absent, jnp.nan, jnp.stack(times, axis=1)),
        }
