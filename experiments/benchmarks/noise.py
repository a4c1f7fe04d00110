"""Noisy logistic growth beside Euler's method in numba and pyito, and diffrax, at equal errors.

Each tool's error is measured against its own far finer run on the same paths: as the mean distance
of the final states. Times are interpolated between steps to the target error.
"""

import math
from functools import partial

import diffrax
import jax
import jax.numpy as jnp
import numba
import numpy as np
import pyito
from timing import best_times, describe_machine, time_at

import jaxweb as jw

SIGMA, START, END, RUNS, SAMPLE = 0.5, 0.5, 64.0, 16_384, 4096
TARGET = 1e-3

logistic = jw.model(states={"x": START}, noise="w", positive=True)(
    lambda t, y, p: y * (1 - y) + SIGMA * y * p.w
)


def by_jaxweb(step, runs=RUNS, finer=1):
    options = {"measure": [], "transient": 0, "duration": END, "replicates": runs}
    return jw.scan(logistic, step=step, max_step=step / finer, **options).final.values[:, 0]


@numba.njit(parallel=True, fastmath=True)
def by_euler(step, runs=RUNS):
    """In logarithms, where its strong order is 1."""
    ends, root = np.empty(runs), SIGMA * math.sqrt(step)
    for run in numba.prange(runs):
        level = math.log(START)
        for _ in range(round(END / step)):
            level += (1 - SIGMA**2 / 2 - math.exp(level)) * step + root * np.random.normal()
        ends[run] = math.exp(level)
    return ends


in_logarithms = pyito.SDE(
    numba.njit(lambda t, level, _: 1 - SIGMA**2 / 2 - np.exp(level)),
    numba.njit(lambda t, level, _: SIGMA),
    args=(0.0,),
)


def by_pyito(step):
    return pyito.integrate(in_logarithms, math.log(START), (0, END), step, n_paths=RUNS)


def euler_errors(step, finer=16):
    random, levels = np.random.default_rng(0), np.full((2, SAMPLE), math.log(START))
    for _ in range(round(8 / step)):  # by when the start is forgotten
        kicks = SIGMA * math.sqrt(step / finer) * random.normal(size=(finer, SAMPLE))
        levels[0] += (1 - SIGMA**2 / 2 - np.exp(levels[0])) * step + kicks.sum(axis=0)
        for kick in kicks:
            levels[1] += (1 - SIGMA**2 / 2 - np.exp(levels[1])) * step / finer + kick
    return np.exp(levels)


@partial(jax.jit, static_argnums=(0, 1))
def by_diffrax(step, runs=RUNS, path=None):
    """ShARK, of strong order 1.5, on the path that keeps nothing."""

    def one(key):
        area = diffrax.SpaceTimeLevyArea
        brownian = path(key) if path else diffrax.UnsafeBrownianPath((), key, levy_area=area)
        drift = diffrax.ODETerm(lambda t, level, _: 1 - SIGMA**2 / 2 - jnp.exp(level))
        terms = diffrax.MultiTerm(drift, diffrax.ControlTerm(lambda *_: SIGMA, brownian))
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": None}
        solved = diffrax.diffeqsolve(
            terms, diffrax.ShARK(), 0, END, step, math.log(START), **options
        )
        return jnp.exp(solved.ys[0])

    return jax.vmap(one)(jax.random.split(jax.random.key(0), runs))


def diffrax_errors(step):
    area = diffrax.SpaceTimeLevyArea
    tree = jax.tree_util.Partial(
        lambda key: diffrax.VirtualBrownianTree(0, END, step / 16, (), key, levy_area=area)
    )
    return by_diffrax(step, SAMPLE // 8, tree), by_diffrax(step / 8, SAMPLE // 8, tree)


def jaxweb_errors(step):
    return by_jaxweb(step, SAMPLE), by_jaxweb(step, SAMPLE, 16)


# For each tool: a timed run, a coarse and a fine run, and the steps in a unit of time.
TOOLS = {
    "jaxweb": (by_jaxweb, jaxweb_errors, [2, 4, 8]),
    "numba, Euler": (by_euler, euler_errors, [64, 128]),
    "pyito, Euler": (by_pyito, euler_errors, [64, 128]),
    "diffrax, ShARK": (lambda h: by_diffrax(h).block_until_ready(), diffrax_errors, [4, 8]),
}

if __name__ == "__main__":
    print(describe_machine())
    micros = {}
    for name, (run, pair, counts) in TOOLS.items():
        timed = best_times({count: partial(run, 1 / count) for count in counts}, 2)
        rows = [
            (1e6 * seconds / RUNS, np.abs(np.subtract(*pair(1 / count))).mean())
            for count, (seconds, _) in timed.items()
        ]
        micros[name], nanos = time_at(np.array(rows), 1, TARGET), 1e3 * rows[-1][0] / END
        ratio = micros[name] / micros["jaxweb"]
        print(
            f"{name:16}{micros[name]:7.1f} µs a run{ratio:6.1f}x{nanos / counts[-1]:7.1f} ns a step"
        )
