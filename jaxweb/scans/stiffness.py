"""Runs points within a step budget, and sets aside those that need an implicit solver."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxweb.engines import Integrator
from jaxweb.engines.integrator import Report
from jaxweb.stepping.flow import Floats, Flow, Mask
from jaxweb.stepping.status import Status
from jaxweb.stepping.trajectory import Settings, State

IMPLICIT_SOLVER = "Kvaerno5"

_FIRST_CHECK = 30_000  # steps; each later check comes after twice as many
_WORTH_SWITCHING = 200_000  # steps still to go


class Outcome(NamedTuple):
    """The `stiff` points are left unfinished."""

    state: State
    logs: list[Floats]
    stiff: Mask


def take(tree: Any, rows: NDArray[Any]) -> Any:
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def advance(
    integrator: Integrator,
    state: State,
    settings: Settings,
    *,
    budget: int,
    threads: int,
    report: Report,
    detect_stiffness: bool,
) -> Outcome:
    first_steps, allowance = state.steps.copy(), _FIRST_CHECK if detect_stiffness else budget
    pausing = settings._replace(pause_at=first_steps + min(allowance, budget))
    state, logs = integrator.advance(state, pausing, threads, report)
    stiff = np.zeros(len(state.time), bool)
    while len(rows := np.flatnonzero((state.status == Status.UNFINISHED) & ~stiff)):
        if allowance >= budget:
            state.status[rows] = Status.MAX_STEPS
            break
        stiff[rows] = is_stiff(integrator, take(state, rows), take(settings, rows))
        rows = rows[~stiff[rows]]
        allowance *= 2
        pausing = settings._replace(pause_at=first_steps + min(allowance, budget))
        later, later_logs = integrator.advance(
            take(state, rows), take(pausing, rows), threads, report
        )
        for whole, part in zip(jax.tree.leaves(state), jax.tree.leaves(later), strict=True):
            whole[rows] = part
        for log, more in zip(logs, later_logs, strict=True):
            log[rows] = np.where(np.isnan(more).all(axis=2, keepdims=True), log[rows], more)
    return Outcome(state, logs, stiff)


def is_stiff(integrator: Integrator, state: State, settings: Settings) -> Mask:
    """A fast decay holds the step down, far below what the slow directions need.

    No solver can leap where an exponent that it must measure is itself fast.
    """
    stepper, size = integrator.stepper, state.proposal.size
    stiff = np.zeros(len(size), bool)
    jacobian = _jacobian(stepper.flow)
    for point in np.flatnonzero((settings.end - state.time) / size > _WORTH_SWITCHING):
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
