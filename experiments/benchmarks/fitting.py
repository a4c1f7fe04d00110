"""A fit of four parameters to 30 noisy times: its speed beside SciPy, and its errors' coverage.

An argument sets the number of synthetic series, 200 by default.
"""

import sys
import time

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares
from scipy.stats import qmc

import jaxweb as jw

TIMES, START, STARTS = np.linspace(2, 60, 30), [0.5, 0.3], 16
RANGES = {"r": (0.2, 3), "K": (1, 8), "a": (0.3, 3), "d": (0.1, 1)}
LOW, HIGH = np.transpose([*RANGES.values()])


def per_capita(prey, predator, r, capacity, attack, death):
    eaten = attack / (1 + prey)
    return [r * (1 - prey / capacity) - eaten * predator, eaten * prey - death]


@jw.model(
    states=dict(zip("xy", START, strict=True)), params=dict.fromkeys(RANGES, 1.0), positive=True
)
def rosenzweig(t, y, p):
    return y * jnp.array(per_capita(*y, p.r, p.K, p.a, p.d))


def logs_by_scipy(values: np.ndarray, rtol: float = 1e-8) -> np.ndarray:
    def field(t, logs):
        return per_capita(*np.exp(np.minimum(logs, 50)).tolist(), *values)

    return solve_ivp(field, (0, 60), np.log(START), "LSODA", TIMES, rtol=rtol, atol=rtol).y.T


def fitted(logs: np.ndarray) -> jw.Fit:
    data = pd.DataFrame(np.exp(logs), pd.Index(TIMES, name="time"), ["x", "y"])
    return jw.fit(rosenzweig, data, RANGES, residuals="log", starts=STARTS)


def main(series: int) -> None:
    random, covered, missed, seconds = np.random.default_rng(0), [], 0, []
    for number in range(series):
        truth = np.array([1, 3, 1, 0.4]) * random.uniform(0.7, 1.3, 4)
        exact = logs_by_scipy(truth, 1e-11)
        logs = exact + 0.1 * random.normal(size=exact.shape)
        began, best = time.perf_counter(), fitted(logs)
        seconds.append(time.perf_counter() - began)
        squares = (best.residuals**2).sum().sum()
        missed += squares > ((logs - exact) ** 2).sum()
        if not best.unidentifiable:
            covered.append((best.table.low <= truth) & (truth <= best.table.high))
        if 0 < number < 4:
            began, guesses = time.perf_counter(), qmc.Halton(4, rng=0).random(STARTS)
            minima = [
                least_squares(
                    lambda v, logs=logs: (logs_by_scipy(v) - logs).ravel(),
                    guess,
                    bounds=(LOW, HIGH),
                    diff_step=1e-5,
                )
                for guess in LOW + guesses * (HIGH - LOW)
            ]
            theirs, least = time.perf_counter() - began, 2 * min(each.cost for each in minima)
            print(f"{seconds[-1]:.2f} s, SciPy {theirs:.1f} s; squares {squares:.5f}, {least:.5f}")
    print(f"first {seconds[0]:.1f} s, then a median of {np.median(seconds[1:]):.2f} s")
    print(f"{missed} of {series} fits are worse than the truth")
    print(f"{len(covered)} are identifiable; their 95% intervals cover {np.mean(covered):.1%}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
