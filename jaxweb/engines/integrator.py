"""Joins a stepper, which works on pytrees, to an engine, which works on rows of floats."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxweb.errors import EngineError
from jaxweb.stepping.flow import Floats
from jaxweb.stepping.observers.observer import Log
from jaxweb.stepping.state import Settings, State
from jaxweb.stepping.trajectory import Stepper
from jaxweb_kernels import GpuError

Report = Callable[[int], None]
FlatStep = Callable[[Array, Array], tuple[Array, Array, list[Log]]]


class Runner(Protocol):
    """Repeats a step on each row of `carry` until it is done. Log rows never written are NaN."""

    log_sizes: list[int]

    def run(
        self, carry: Floats, fixed: Floats, log_rows: Sequence[int], *, threads: int, report: Report
    ) -> tuple[Floats, list[Floats]]: ...


def take(tree: Any, rows: NDArray[Any]) -> Any:
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def merge(
    state: State, logs: list[Floats], rows: NDArray[np.intp], later: State, later_logs: list[Floats]
) -> None:
    """Write a further run of these points into the records of all."""
    for whole, part in zip(jax.tree.leaves(state), jax.tree.leaves(later), strict=True):
        whole[rows] = part
    for log, more in zip(logs, later_logs, strict=True):
        point, row = np.nonzero(~np.isnan(more[:, :, :1]).all(axis=2))
        log[rows[point], row] = more[point, row]


class _Layout:
    """Where each leaf of a pytree lies in a row. The example holds one point."""

    def __init__(self, example: Any) -> None:
        leaves, self.structure = jax.tree.flatten(example)
        self.shapes = [np.shape(leaf)[1:] for leaf in leaves]
        self.edges = np.cumsum([0, *(np.size(leaf) for leaf in leaves)]).tolist()
        self.size: int = self.edges[-1]

    def pack(self, tree: Any, points: int) -> Floats:
        rows = np.empty((points, self.size))
        for place, leaf in zip(self._places(), jax.tree.leaves(tree), strict=True):
            rows[:, place] = np.reshape(leaf, (len(leaf), place.stop - place.start))
        return rows

    def unpack(self, rows: Any) -> Any:
        places = zip(self._places(), self.shapes, strict=True)
        leaves = [rows[..., place].reshape(rows.shape[:-1] + shape) for place, shape in places]
        return jax.tree.unflatten(self.structure, leaves)

    def _places(self) -> list[slice]:
        return list(map(slice, self.edges[:-1], self.edges[1:]))


class Integrator:
    """A stepper compiled for one engine. So many threads as `devices` can use it at once."""

    devices = 1

    def __init__(
        self,
        engine: str,
        stepper: Stepper,
        param_count: int,
        build: Callable[[FlatStep, int, int], Runner],
    ) -> None:
        self.engine, self.stepper = engine, stepper
        settings = stepper.plain_settings(np.ones((1, param_count)), np.ones(1))
        self._fixed = _Layout(settings)
        self._carry = _Layout(stepper.start(np.zeros((1, len(stepper.flow.positive))), settings))
        sizes = self._carry.size, self._fixed.size
        self.runner = build(self._step, *sizes)
        logs = zip(stepper.log_rows(), self.runner.log_sizes, strict=True)
        self.bytes_per_point = 8 * (3 * sum(sizes) + sum(rows * size for rows, size in logs))

    def moved(self, engine: str, runner: Runner, devices: int = 1) -> "Integrator":
        """This integrator with another runner of the same step."""
        other = copy(self)
        other.engine, other.runner, other.devices = engine, runner, devices
        return other

    def _step(self, carry: Array, fixed: Array) -> tuple[Array, Array, list[Log]]:
        state, done, logs = self.stepper.step(self._carry.unpack(carry), self._fixed.unpack(fixed))
        return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(state)]), done, logs

    def advance(
        self,
        state: State,
        settings: Settings,
        threads: int,
        report: Report = lambda finished: None,
        *,
        logged: bool = True,
    ) -> tuple[State, list[Floats]]:
        """Run every point until it ends, fails or pauses. Leaves have the points first."""
        try:
            return self.attempt(state, settings, threads, report, logged=logged)
        except GpuError as fault:
            raise EngineError(f"The cuda engine stopped, as {fault}.") from fault

    def attempt(
        self, state: State, settings: Settings, threads: int, report: Report, *, logged: bool
    ) -> tuple[State, list[Floats]]:
        """As `advance`, for a caller that has a use for a `GpuError`."""
        points = len(state.time)
        carry, fixed = self._carry.pack(state, points), self._fixed.pack(settings, points)
        rows = [count if logged else 1 for count in self.stepper.log_rows()]
        carry, logs = self.runner.run(carry, fixed, rows, threads=threads, report=report)
        return self._carry.unpack(carry), logs
