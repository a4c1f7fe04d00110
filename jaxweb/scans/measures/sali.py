"""The smaller alignment index of two tangents that are never orthogonalised."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.errors import InputError
from jaxweb.scans.measures.measure import Measure, Options, Reading, Results, Variable
from jaxweb.stepping.observer import Logs, Observer, StepRecord
from jaxweb.stepping.tangents import weights

_ALIGNED = 1e-8


class Alignment(NamedTuple):
    """SALI now, when it first fell below 1e-8, and the integral of SALI against the flow."""

    latest: Array
    aligned_at: Array
    flow_integral: Array


@dataclass(frozen=True)
class Sali(Measure, Observer):
    name = "sali"
    variables = {
        "sali": Variable("smaller alignment index"),
        "sali_time": Variable("time at which SALI fell below 1e-8"),
        "sali_flow": Variable("mean SALI of a tangent and the flow"),
    }
    free_tangents = 2

    @classmethod
    def of(cls, options: Options) -> Self:
        if len(options.model.states) < 2:
            raise InputError(
                "SALI compares two directions, so it needs a model with two states or more."
            )
        return cls()

    def start(self, position: Floats) -> Alignment:
        zeros = np.zeros(len(position))
        return Alignment._make([zeros, zeros + np.inf, zeros])

    def restart(self, memory: Alignment, afresh: Array | bool) -> Alignment:
        return memory._replace(flow_integral=jnp.where(afresh, 0.0, memory.flow_integral))

    def update(self, memory: Alignment, step: StepRecord) -> tuple[Alignment, Logs]:
        tangents = step.start.tangents
        first, second = (tangents.value * weights(tangents, step.flow.positive))[-2:]
        index = _smaller_alignment(first, second)
        velocity = step.flow.velocity(step.start_states, step.transition.rates)
        with_flow = _smaller_alignment(first, velocity / jnp.linalg.norm(velocity))
        earliest = jnp.minimum(memory.aligned_at, step.start.time)
        return Alignment(
            index,
            jnp.where(index < _ALIGNED, earliest, memory.aligned_at),
            memory.flow_integral + jnp.where(step.counts, with_flow * step.size, 0.0),
        ), {}

    def read(self, run: Reading) -> Results:
        latest, aligned_at, flow_integral = run.state.memories[self.name]
        with_flow = flow_integral / run.observed_time if run.autonomous else jnp.nan
        return {"sali": latest, "sali_time": aligned_at, "sali_flow": with_flow}


def _smaller_alignment(a: Array, b: Array) -> Array:
    return jnp.sqrt(jnp.minimum(jnp.sum((a - b) ** 2), jnp.sum((a + b) ** 2)))
