"""Noisy logistic growth beside Euler's method in numba and pyito, and diffrax, at equal errors.

Each tool's error is measured against its own far finer run on the same paths: as the mean distance
of the final states (strong), and as the difference of their means (weak).
"""

import math
from functools import partial

import diffrax
import jax
import jax.numpy as jnp
import numba
import numpy as np
import pyito
from timing import best_times, describe_machine

import jaxweb as jw

SIGMA, START, END, RUNS, SAMPLE = 0.5, 0.5, 64.0, 16_384, 4096
TARGETS = {"strong": 1e-3, "weak": 1e-4}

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


# For each tool: a timed run, a coarse and a fine run, the step of those, and its two orders.
TOOLS = {
    "jaxweb": (
        by_jaxweb,
        lambda h: (by_jaxweb(h, SAMPLE), by_jaxweb(h, SAMPLE, 16)),
        1 / 8,
        (1.5, 2),
    ),
    "numba, Euler": (by_euler, euler_errors, 1 / 64, (1, 1)),
    "pyito, Euler": (by_pyito, euler_errors, 1 / 64, (1, 1)),
    "diffrax, ShARK": (
        lambda h: by_diffrax(h).block_until_ready(),
        diffrax_errors,
        1 / 8,
        (1.5, 2),
    ),
}

if __name__ == "__main__":
    print(describe_machine())
    timed = best_times({name: partial(run, step) for name, (run, _, step, _) in TOOLS.items()}, 3)
    costs = {}
    for name, (_, pair, step, orders) in TOOLS.items():
        gaps = np.subtract(*pair(step))
        errors = np.abs(gaps).mean(), max(abs(gaps.mean()), gaps.std() / math.sqrt(len(gaps)))
        # The time at the target, by the scheme's order, with no step longer than this one.
        costs[name] = [
            timed[name][0] * max(error / target, 1) ** (1 / order)
            for error, target, order in zip(errors, TARGETS.values(), orders, strict=True)
        ]
        nanos = 1e9 * timed[name][0] / RUNS * step / END
        ratios = np.divide(costs[name], costs["jaxweb"]).round(1)
        print(f"{name:16} step {step:.4f} {nanos:6.1f} ns  errors {errors[0]:.1e} {errors[1]:.1e}")
        print(f"{'':16} takes {ratios} times as long at {TARGETS}")
