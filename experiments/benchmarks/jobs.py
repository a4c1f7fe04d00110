"""The jobs on which tools are compared, and jaxweb's way through each.

A job's `rates` are simplified by hand for the peers, and work on numbers and symbols alike. For a
positive model they are per capita, and the peers integrate logarithms, as jaxweb does. Every tool
starts from jaxweb's tangents, so all compute the same finite-time exponents.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from timing import headline_axes

import jaxweb as jw
from jaxweb.stepping.tangents import initial_frame


class Result(NamedTuple):
    """A row for each point. `ends` are the final states, or their logarithms."""

    ends: np.ndarray
    exponents: np.ndarray


class Job(NamedTuple):
    """The peers orthonormalise their tangents after each of so many `legs`."""

    model: jw.Model
    axes: dict[str, np.ndarray]
    rates: Callable[[Sequence[Any], Sequence[Any]], list[Any]]
    duration: float
    exponents: int
    legs: int = 1

    @property
    def points(self) -> np.ndarray:
        grids = np.meshgrid(*self.axes.values(), indexing="ij")
        return np.stack([grid.ravel() for grid in grids], axis=1)

    @property
    def start(self) -> np.ndarray:
        """A row for the position, and one for each tangent."""
        states = np.array([*self.model.states.values()])
        frame = initial_frame(len(states), self.exponents)
        return np.vstack(
            [np.log(states), frame / states] if self.model.positive else [states, frame]
        )


def orthonormalised(job: Job, rows: Any, xp: Any = np) -> tuple[Any, Any]:
    """Rows of (..., 1 + tangent, state) after Gram-Schmidt, and the tangents' log lengths."""
    position = rows[..., 0, :]
    weight = xp.exp(xp.maximum(position, -300)) if job.model.positive else 1.0
    done, logs = [], []
    for i in range(job.exponents):
        vector = rows[..., 1 + i, :] * weight
        for other in done:
            vector = vector - other * (other * vector).sum(-1, keepdims=True)
        length = xp.sqrt((vector * vector).sum(-1, keepdims=True))
        done.append(vector / length)
        logs.append(xp.log(length))
    stacked = xp.stack([position, *(vector / weight for vector in done)], -2)
    return stacked, xp.concatenate([position[..., :0], *logs], -1)


def result(job: Job, ends: Any, growth: Any) -> Result:
    return Result(np.asarray(ends), -np.sort(-np.asarray(growth) / job.duration, axis=1))


def by_jaxweb(job: Job, tolerance: float, **options: Any) -> Result:
    scan = jw.scan(
        job.model,
        job.axes,
        measure="lyapunov" if job.exponents else "final",
        exponents=job.exponents,
        transient=0,
        duration=job.duration,
        rtol=tolerance,
        atol=tolerance,
        average="plain",
        progress=False,
        **options,
    )
    count = scan.status.size
    ends = (scan.log_final if job.model.positive else scan.final).values.reshape(count, -1)
    return Result(ends, scan.lyapunov.values.reshape(count, -1) if job.exponents else ends[:, :0])


def errors(found: Result, truth: Result) -> list[float]:
    """Of the final state and of the exponents: medians over the points of the largest."""
    pairs = zip(found, truth, strict=True)
    return [float(np.median(np.abs(a - b[: len(a)]).max(axis=1, initial=0))) for a, b in pairs]


def _fu(densities: Sequence[Any], point: Sequence[Any]) -> list[Any]:
    s, x1, x2 = densities
    by_first, by_second, between = 1 / (s + 0.5), 0.6 / (s + 1), (0.6 * point[0]) / (x1 + 1)
    return [
        3.3 - 1.32 * s - (1 / 0.3) * by_first * x1 - 2 * by_second * x2,
        by_first * s - 2 * between * x2 - 0.5,
        by_second * s + between * x1 - point[1],
    ]


def _lorenz(state: Sequence[Any], point: Sequence[Any]) -> list[Any]:
    x, y, z = state
    return [10 * (y - x), x * (point[0] - z) - y, x * y - (8 / 3) * z]


def _chains(densities: Sequence[Any], point: Sequence[Any]) -> list[Any]:
    x1, x2, y1, y2 = densities
    free = point[0] - x1 - x2 - y1 - y2
    growth, first, second = 10 * free / (0.3 + free) - 1, 10 / (0.5 + x1), 10 / (0.5 + x2)
    return [growth - first * y1, growth - second * y2, first * x1 - 1, second * x2 - 1]


# Chaos magnifies errors, so runs end while the true error can still be measured.
FU, LORENZ, CHAINS = map(jw.load_model, ("fu", "lorenz", "parallel_chains"))
JOBS = {
    "fu, largest exponent": Job(FU, headline_axes(64), _fu, 500.0, 1),
    "lorenz, spectrum": Job(LORENZ, {"rho": np.linspace(20, 40, 8192)}, _lorenz, 10.0, 3, 10),
    "parallel_chains, spectrum": Job(
        CHAINS, {"R0": np.linspace(0.6, 1.6, 4096)}, _chains, 30.0, 4, 5
    ),
    "lorenz, end states": Job(LORENZ, {"rho": np.linspace(20, 40, 32768)}, _lorenz, 10.0, 0),
}
