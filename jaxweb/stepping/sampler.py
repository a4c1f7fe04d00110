"""The observer that keeps a run's position and tangents at given times."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.stepping.observer import Log, Logs, Observer, StepRecord
from jaxweb.stepping.state import BLOCKS, State


class Sample(NamedTuple):
    """`value` and `scale` are those of the tangents, and `growth` is their summed log growth."""

    position: Floats
    rates: Floats
    peak: Floats
    value: Floats
    scale: Floats
    growth: Floats

    @classmethod
    def of(cls, rows: Floats, state: State) -> "Sample":
        """From rows of the log, with any leading axes, of runs that had such a state."""
        parts = state.position, state.position, state.dynamics.peak, *state.tangents
        shapes = [part.shape[1:] for part in (*parts, state.growth.total)]
        columns = np.split(rows, np.cumsum([np.prod(shape, dtype=int) for shape in shapes]), -1)
        leading = rows.shape[:-1]
        return cls._make(c.reshape(*leading, *s) for c, s in zip(columns, shapes, strict=False))


@dataclass(frozen=True)
class Sampler(Observer):
    """The times are the block edges, so steps end on them. Row 0 of its log is the last one."""

    name = "samples"
    timed = True

    def log_rows(self) -> dict[str, int]:
        return {"samples": BLOCKS + 1}

    def start(self, position: Floats) -> tuple[()]:
        return ()

    def update(self, memory: tuple[()], step: StepRecord) -> tuple[tuple[()], Logs]:
        state, growth = step.start, step.start.growth.total
        if (removed := state.dynamics.removed_tangents(step.settings.begin)) is not None:
            growth = jnp.where(removed, -jnp.inf, growth)
        parts: list[Array] = [state.position, step.transition.rates, state.dynamics.peak]
        row = jnp.concatenate([part.ravel() for part in (*parts, *state.tangents, growth)])
        return memory, {"samples": Log(step.at_edge, BLOCKS + 1 - state.edge, row)}
