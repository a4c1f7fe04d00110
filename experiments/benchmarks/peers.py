"""The yardstick job for diffrax and heyoka, each set up for its best speed on every core.

Both integrate the logarithms of `fu` and one tangent of them, from hand-simplified rates. A solver
takes rows of (eps, D2) and a tolerance, and returns rows of those six values at the end.
"""

import copy
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import diffrax
import heyoka
import jax
import jax.numpy as jnp
import numpy as np
from timing import CORES

from jaxweb.stepping.tangents import initial_frame

DURATION = 500.0
# The tangent is the one that jaxweb starts with, so all three compute the same number.
START = np.concatenate([np.full(3, np.log(0.5)), initial_frame(3, 1)[0] / 0.5])


def per_capita(densities: Sequence[Any], eps: Any, d2: Any) -> list[Any]:
    s, x1, x2 = densities
    by_first, by_second, between = 1 / (s + 0.5), 0.6 / (s + 1), (0.6 * eps) / (x1 + 1)
    return [
        3.3 - 1.32 * s - (1 / 0.3) * by_first * x1 - 2 * by_second * x2,
        by_first * s - 2 * between * x2 - 0.5,
        by_second * s + between * x1 - d2,
    ]


def exponent_and_logs(ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    logs, tangent = ends[:, :3], ends[:, 3:]
    with np.errstate(divide="ignore"):
        squared_length = np.logaddexp.reduce(2 * (logs + np.log(np.abs(tangent))), axis=1)
    return squared_length / (2 * DURATION), logs


def by_diffrax(points: np.ndarray, tolerance: float, batch: int) -> np.ndarray:
    """Neighbours share a batch, as they need about as many steps. The cores take turns."""
    dealt = points.reshape(-1, CORES, batch, 2).swapaxes(0, 1)
    return np.asarray(_diffrax_on_cores(dealt, tolerance)).swapaxes(0, 1).reshape(-1, 6)


def _diffrax_solve(point: jax.Array, tolerance: jax.Array) -> jax.Array:
    def rates(logs: jax.Array) -> jax.Array:
        return jnp.stack(per_capita(list(jnp.exp(logs)), *point))

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, z, _: jnp.concatenate(jax.jvp(rates, (z[:3],), (z[3:],)))),
        diffrax.Dopri8(),
        t0=0.0,
        t1=DURATION,
        dt0=0.1,
        y0=jnp.asarray(START),
        stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance),
        adjoint=diffrax.ForwardMode(),
        max_steps=10**5,
        throw=False,
    )
    return solution.ys[-1]


def _diffrax_on_one_core(batches: jax.Array, tolerance: jax.Array) -> jax.Array:
    return jax.lax.map(jax.vmap(lambda point: _diffrax_solve(point, tolerance)), batches)


_diffrax_on_cores: Callable[..., jax.Array] = jax.pmap(_diffrax_on_one_core, in_axes=(0, None))


@cache
def _heyoka_integrators(tolerance: float, lanes: int) -> list[Any]:
    variables = heyoka.make_vars(*"abcdef")
    logs, tangent = variables[:3], variables[3:]
    rates = per_capita([heyoka.exp(log) for log in logs], heyoka.par[0], heyoka.par[1])
    turning = [
        heyoka.sum([heyoka.diff(rate, log) * part for log, part in zip(logs, tangent, strict=True)])
        for rate in rates
    ]
    system = list(zip(variables, rates + turning, strict=True))
    first = heyoka.taylor_adaptive_batch(system, np.ones((6, lanes)), tol=tolerance, fast_math=True)
    return [first, *(copy.deepcopy(first) for _ in range(CORES - 1))]


def by_heyoka(points: np.ndarray, tolerance: float, lanes: int) -> np.ndarray:
    ends = np.empty((len(points), 6))
    queue = iter(range(0, len(points), lanes))

    def work(integrator: Any) -> None:
        for first in queue:
            rows = slice(first, first + lanes)
            integrator.set_time(0.0)
            integrator.state[:] = START[:, None]
            integrator.pars[:] = points[rows].T
            integrator.propagate_until(DURATION)
            ends[rows] = integrator.state.T

    with ThreadPoolExecutor(CORES) as pool:
        list(pool.map(work, _heyoka_integrators(tolerance, lanes)))
    return ends
