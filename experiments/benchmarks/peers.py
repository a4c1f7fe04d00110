"""A job in diffrax, in heyoka and in gradsolve, each set up for its best speed on every core."""

import copy
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from types import SimpleNamespace
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jobs import Job, Result, orthonormalised, result
from timing import CORES

Solver = Callable[[float, int], Result]  # from a tolerance and a batch size


def with_diffrax(job: Job) -> Solver:
    def field(t: Any, rows: jax.Array, point: jax.Array) -> jax.Array:
        def rates(position: jax.Array) -> jax.Array:
            states = jnp.exp(position) if job.model.positive else position
            return jnp.stack(job.rates(list(states), list(point)))

        position, *tangents = jnp.split(rows, 1 + job.exponents)
        value, derivative = jax.linearize(rates, position)
        return jnp.concatenate([value, *map(derivative, tangents)])

    def solve(point: jax.Array, tolerance: jax.Array) -> tuple[jax.Array, jax.Array]:
        def leg(rows: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
            solution = diffrax.diffeqsolve(
                diffrax.ODETerm(field),
                diffrax.Dopri8(),
                t0=0.0,
                t1=job.duration / job.legs,
                dt0=0.05,
                y0=rows.ravel(),
                args=point,
                stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance),
                adjoint=diffrax.ForwardMode(),
                max_steps=10**5,
                throw=False,
            )
            return orthonormalised(job, solution.ys[-1].reshape(rows.shape), jnp)

        rows, logs = jax.lax.scan(leg, jnp.asarray(job.start), length=job.legs)
        return rows[0], logs.sum(axis=0)

    def on_one_core(batches: jax.Array, tolerance: jax.Array) -> Any:
        return jax.lax.map(jax.vmap(lambda point: solve(point, tolerance)), batches)

    on_cores, devices = jax.pmap(on_one_core, in_axes=(0, None)), jax.local_device_count()

    def run(tolerance: float, batch: int) -> Result:
        """Neighbours share a batch, as they need about as many steps. The cores take turns."""
        points = job.points
        shape = -(-len(points) // (devices * batch)), devices, batch, len(job.axes)
        filled = np.resize(points, shape)
        found = (np.asarray(x).swapaxes(0, 1) for x in on_cores(filled.swapaxes(0, 1), tolerance))
        rows = filled.size // len(job.axes)
        return result(job, *(x.reshape(rows, x.shape[-1])[: len(points)] for x in found))

    return run


def with_heyoka(job: Job) -> Solver:
    import heyoka  # the check of a GPU runs without it

    start = job.start
    variables = np.reshape(heyoka.make_vars(*(f"v{i}" for i in range(start.size))), start.shape)
    position = list(variables[0])
    states = [heyoka.exp(log) for log in position] if job.model.positive else position
    rates = job.rates(states, [heyoka.par[i] for i in range(len(job.axes))])
    turning = [
        heyoka.sum([heyoka.diff(rate, x) * part for x, part in zip(position, tangent, strict=True)])
        for tangent in variables[1:]
        for rate in rates
    ]
    system = list(zip(variables.ravel(), rates + turning, strict=True))

    @cache
    def integrators(tolerance: float, lanes: int) -> list[Any]:
        ones = np.ones((start.size, lanes))
        first = heyoka.taylor_adaptive_batch(system, ones, tol=tolerance, fast_math=True)
        return [first, *(copy.deepcopy(first) for _ in range(CORES - 1))]

    def run(tolerance: float, lanes: int) -> Result:
        """Between legs, NumPy orthonormalises all the points at once."""
        points = job.points.reshape(-1, lanes, len(job.axes)).swapaxes(1, 2)
        rows, growth = np.tile(start, (len(job.points), 1, 1)), 0.0

        def work(integrator: Any, batches: np.ndarray, queue: Any) -> None:
            state, pars = integrator.state, integrator.pars
            for i in queue:
                state[:], pars[:] = batches[i], points[i]
                integrator.propagate_for(job.duration / job.legs)
                batches[i] = state

        with ThreadPoolExecutor(CORES) as pool:
            for _ in range(job.legs):
                batches = rows.reshape(-1, lanes, start.size).swapaxes(1, 2).copy()
                queue = iter(range(len(batches)))
                for task in [
                    pool.submit(work, i, batches, queue) for i in integrators(tolerance, lanes)
                ]:
                    task.result()
                rows, logs = orthonormalised(job, batches.swapaxes(1, 2).reshape(rows.shape))
                growth += logs
        return result(job, rows[:, 0], growth)

    return run


def with_gradsolve(job: Job) -> Solver:
    """Its fused Warp kernel, which has no tangents. One launch uses one core."""
    import gradsolve

    def field(t: Any, position: jax.Array, point: jax.Array) -> jax.Array:
        states = jnp.exp(position) if job.model.positive else position
        return jnp.stack(job.rates(list(states), list(point)))

    name, size = f"{job.model.name}_end_states", job.start.shape[1]
    problem = SimpleNamespace(name=name, dim=size, t0=0.0, t1=job.duration, is_stiff=False)
    problem.f_jax = field
    gradsolve.register_jax_field(name, field, size, len(job.axes))

    def run(tolerance: float, parts: int) -> Result:
        def solve(points: np.ndarray) -> np.ndarray:
            starts = np.tile(job.start, (len(points), 1))
            solved = gradsolve.solve(
                problem, starts, points, engine="warp_ode", rtol=tolerance, atol=tolerance
            )
            assert solved.solver == "warp_ode"
            return np.asarray(solved.y_final)

        solve(job.points[:1])  # Warp builds its kernel once, and on one thread
        with ThreadPoolExecutor(CORES) as pool:
            ends = np.concatenate(list(pool.map(solve, np.array_split(job.points, parts))))
        return result(job, ends, ends[:, :0])

    return run
