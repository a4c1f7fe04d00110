"""The spectrum of the Hénon map over a grid, beside loops in numba and beside pynamicalsys."""

import math
import resource
from functools import partial

import numba
import numpy as np
from timing import CORES, best_times, describe_machine

import jaxweb as jw

TRANSIENT, DURATION, LANES = 512, 20_480, 64
AXES = {"a": np.linspace(0.9, 1.3, 64), "b": np.linspace(0.1, 0.3, 64)}


@numba.njit(parallel=True, fastmath=True)
def plain(a, b):
    """It renormalises at every step."""
    exponents = np.zeros((len(a), 2))
    for i in numba.prange(len(a)):
        x, y, u1, u2, v1, v2, first, second = 0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0
        for step in range(TRANSIENT + DURATION):
            slope = -2 * a[i] * x
            x, y = 1 - a[i] * x * x + y, b[i] * x
            u1, u2, v1, v2 = slope * u1 + u2, b[i] * u1, slope * v1 + v2, b[i] * v1
            long = math.sqrt(u1 * u1 + u2 * u2)
            u1, u2 = u1 / long, u2 / long
            overlap = u1 * v1 + u2 * v2
            v1, v2 = v1 - overlap * u1, v2 - overlap * u2
            short = math.sqrt(v1 * v1 + v2 * v2)
            v1, v2 = v1 / short, v2 / short
            if step >= TRANSIENT:
                first, second = first + math.log(long), second + math.log(short)
        exponents[i] = first / DURATION, second / DURATION
    return exponents


@numba.njit(parallel=True, fastmath=True, error_model="numpy")
def tuned(a, b, both):
    """Over vectors of points, with a logarithm at every 64th step.

    Unless it follows `both` tangents, it takes the second exponent from the known determinant.
    """
    exponents = np.zeros((len(a), 2))
    for block in numba.prange(len(a) // LANES):
        part = slice(block * LANES, (block + 1) * LANES)
        p, q = a[part].copy(), b[part].copy()
        x, y, u2, v1 = np.zeros(LANES), np.zeros(LANES), np.zeros(LANES), np.zeros(LANES)
        u1, v2 = np.ones(LANES), np.ones(LANES)
        for stride in range((TRANSIENT + DURATION) // 64):
            for _ in range(64):
                for i in range(LANES * both):
                    slope = -2 * p[i] * x[i]
                    s, t = slope * u1[i] + u2[i], q[i] * u1[i]
                    c, d = slope * v1[i] + v2[i], q[i] * v1[i]
                    overlap = (s * c + t * d) / (s * s + t * t)
                    v1[i], v2[i] = c - overlap * s, d - overlap * t
                for i in range(LANES):
                    u1[i], u2[i] = -2 * p[i] * x[i] * u1[i] + u2[i], q[i] * u1[i]
                    x[i], y[i] = 1 - p[i] * x[i] * x[i] + y[i], q[i] * x[i]
            for i in range(LANES):
                long, short = math.hypot(u1[i], u2[i]), math.hypot(v1[i], v2[i])
                u1[i], u2[i], v1[i], v2[i] = (
                    u1[i] / long,
                    u2[i] / long,
                    v1[i] / short,
                    v2[i] / short,
                )
                if stride >= TRANSIENT // 64:
                    exponents[block * LANES + i, 0] += math.log(long) / DURATION
                    exponents[block * LANES + i, 1] += math.log(short) / DURATION
    if not both:
        exponents[:, 1] = np.log(b) - exponents[:, 0]
    return exponents


def by_jaxweb():
    times = {"transient": TRANSIENT, "duration": DURATION}
    scan = jw.scan("henon", AXES, measure="lyapunov", exponents=2, average="plain", **times)
    return scan.lyapunov.values.reshape(-1, 2)


def by_pynamicalsys(a, b):
    from pynamicalsys import DiscreteDynamicalSystem

    system, total = DiscreteDynamicalSystem(model="henon map"), TRANSIENT + DURATION
    return np.array(
        [
            system.lyapunov([0.0, 0.0], total, parameters=[*pair], transient_time=TRANSIENT)
            for pair in zip(a, b, strict=True)
        ]
    )


if __name__ == "__main__":
    print(describe_machine())
    a, b = (x.ravel() for x in np.meshgrid(*AXES.values(), indexing="ij"))
    runs = {
        "jaxweb": by_jaxweb,
        "numba, plain": partial(plain, a, b),
        "numba, tuned": partial(tuned, a, b, True),
        "numba, tuned, with the determinant": partial(tuned, a, b, False),
        "pynamicalsys": partial(by_pynamicalsys, a[:16], b[:16]),
    }
    timed = best_times(runs, 4)
    for name, (seconds, exponents) in timed.items():
        seconds *= len(a) / len(exponents) / (CORES if name == "pynamicalsys" else 1)
        gap = np.median(np.abs(exponents - timed["jaxweb"][1][: len(exponents)]))
        nanos = 1e9 * seconds / len(a) / (TRANSIENT + DURATION)
        print(f"{name:36}{nanos:8.2f} ns{seconds / timed['jaxweb'][0]:8.2f}x  median gap {gap:.0e}")
    axes = {"a": np.linspace(0, 1.4, 1000), "b": np.linspace(-0.3, 0.3, 1000)}
    ((seconds, scan),) = best_times({"map": partial(jw.scan, "henon", axes)}, 1).values()
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"1,000 x 1,000 with verdicts: {seconds:.0f} s, {megabytes:.0f} MB\n{jw.summarise(scan)}")
