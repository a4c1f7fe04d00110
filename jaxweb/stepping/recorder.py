"""The observer that keeps every step, from which a run can be taken up again at any time."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.stepping.dynamics.hybrid import discrete_state
from jaxweb.stepping.observer import Log, Logs, Observer, StepRecord, ring_row


@dataclass(frozen=True)
class StepRecorder(Observer):
    """Its log "steps" has the end of each accepted step: the time, the position, 1 if the stiff
    solver made it, and the discrete state of the dynamics. Its memory counts them.
    """

    rows: int
    name = "steps"

    def log_rows(self) -> dict[str, int]:
        return {"steps": self.rows}

    def start(self, position: Floats) -> Floats:
        return np.zeros(len(position))

    def update(self, memory: Array, step: StepRecord) -> tuple[Array, Logs]:
        end, stiff = step.transition, 1.0 * step.start.dynamics.choice.stiff
        row = jnp.concatenate(
            [end.time[None], end.position, stiff[None], *discrete_state(end.state)]
        )
        return memory + end.accepted, {"steps": Log(end.accepted, ring_row(memory, self.rows), row)}
