"""Tells which paused points need an implicit solver."""

from collections.abc import Callable
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.engines import Integrator
from jaxweb.stepping.flow import Flow, Mask
from jaxweb.stepping.trajectory import Settings, State

IMPLICIT_SOLVER = "Kvaerno5"


def is_stiff(integrator: Integrator, state: State, settings: Settings, budget: int) -> Mask:
    """A fast decay holds the step down, so far that the run would spend its budget.

    No solver can leap where an exponent that it must measure is itself fast.
    """
    stepper, size = integrator.stepper, state.proposal.size
    stiff = np.zeros(len(size), bool)
    jacobian = _jacobian(stepper.flow)
    mean_step = np.maximum(state.time / state.steps, size)
    for point in np.flatnonzero((settings.end - state.time) / mean_step > budget - state.steps):
        matrix = np.asarray(
            jacobian(state.time[point], state.position[point], settings.params[point])
        )
        if np.isfinite(matrix).all():
            per_step = np.sort_complex(np.linalg.eigvals(matrix) * size[point])[::-1]
            measured_are_slow = (np.abs(per_step[: stepper.exponents]) < 0.05).all()
            stiff[point] = per_step[-1].real < -1 and measured_are_slow
    return stiff


@lru_cache(maxsize=8)
def _jacobian(flow: Flow) -> Callable[..., Array]:
    def rates(time: Array, position: Array, params: Array) -> Array:
        return flow.rates(jnp.append(flow.states(position), time), params)

    return jax.jit(jax.jacfwd(rates, argnums=1))
