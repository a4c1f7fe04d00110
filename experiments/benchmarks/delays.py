"""The largest exponent of Mackey-Glass over a grid of delays, on one core, at equal error.

The peers are JiTCDDE, and a loop in numba of RK4 with Hermite's interpolation. Chaos would hide the
solvers' errors, so these are measured on the state at a short time.
"""

import math
import warnings
from functools import partial

import numba
import numpy as np
from timing import best_times, compile_to_c, describe_machine, time_at

import jaxweb as jw

DELAYS, END, SHORT, TARGET = np.linspace(15, 30, 1024), 5000.0, 300.0, 1e-6

blood = jw.model(states={"x": 0.9}, params={"tau": 17}, delays={"past": "tau"})(
    lambda t, y, p: 0.2 * p.past / (1 + p.past**10) - 0.1 * y
)


def by_jaxweb(rtol, end=END, delays=DELAYS):
    options = {"measure": "lyapunov", "transient": 0, "threads": 1}
    scan = jw.scan(blood, {"tau": delays}, duration=end, rtol=rtol, **options)
    return scan.final.values[:, 0], scan.lyapunov.values[:, 0]


@numba.njit(fastmath=True, inline="always")
def _feedback(past, change):
    power = past**10
    share = 1 / (1 + power)
    return 0.2 * past * share, 0.2 * (1 - 9 * power) * share * share * change


@numba.njit(fastmath=True)
def _runge_kutta(parts, end, delays):
    """The step divides the delay. The state and its tangent are followed in the same way."""
    finals, exponents = np.empty(len(delays)), np.empty(len(delays))
    for number, delay in enumerate(delays):
        step, ring, slopes = delay / parts, np.ones((parts + 1, 2)), np.zeros((parts + 1, 2))
        ring[:, 0], now, growth, old = 0.9, np.array([0.9, 1.0]), 0.0, 0
        steps = round(end / step)
        for count in range(steps):
            new = old + 1 if old < parts else 0
            bend = step / 8 * (count >= parts)
            middle = (ring[old, 0] + ring[new, 0]) / 2 + bend * (slopes[old, 0] - slopes[new, 0])
            change = (ring[old, 1] + ring[new, 1]) / 2 + bend * (slopes[old, 1] - slopes[new, 1])
            first, half = _feedback(ring[old, 0], ring[old, 1]), _feedback(middle, change)
            last, latest = _feedback(ring[new, 0], ring[new, 1]), old - 1 if old else parts
            for i in range(2):
                k1 = first[i] - 0.1 * now[i]
                k2 = half[i] - 0.1 * (now[i] + step / 2 * k1)
                k3 = half[i] - 0.1 * (now[i] + step / 2 * k2)
                k4 = last[i] - 0.1 * (now[i] + step * k3)
                now[i] += step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
                slopes[latest, i], ring[old, i], slopes[old, i] = k1, now[i], last[i] - 0.1 * now[i]
            old = new
            if count % 4096 == 4095 or count == steps - 1:
                length = math.sqrt((ring[:, 1] ** 2).mean())
                ring[:, 1] /= length
                slopes[:, 1] /= length
                now[1], growth = now[1] / length, growth + math.log(length)
        finals[number], exponents[number] = now[0], growth / end
    return finals, exponents


def by_numba(parts, end=END, delays=DELAYS):
    return _runge_kutta(parts, end, delays)


def jitcdde_runner():
    import symengine
    from jitcdde import jitcdde_lyap, t, y

    tau = symengine.Symbol("tau")
    rate = 0.2 * y(0, t - tau) / (1 + y(0, t - tau) ** 10) - 0.1 * y(0)
    solver = jitcdde_lyap([rate], n_lyap=1, control_pars=[tau], max_delay=30, verbose=False)
    compile_to_c(solver)

    def run(rtol, end=END, delays=DELAYS[::128]):
        results = []
        for delay in delays:
            solver.purge_past()
            solver.constant_past([0.9])
            solver.set_parameters(delay)
            solver.set_integration_parameters(
                rtol=rtol, atol=rtol / 100, first_step=1e-3, min_step=1e-12
            )
            solver.adjust_diff(1e-9)
            parts = [solver.integrate(time) for time in np.linspace(0, end, 4)[1:]]
            rates, weights = np.array([(part[1][0], part[2]) for part in parts]).T
            results.append((parts[-1][0][0], np.average(rates, weights=weights)))
        return np.transpose(results)

    return run


if __name__ == "__main__":
    print(describe_machine())
    warnings.simplefilter("ignore")
    few = np.array([15.0, 20, 25, 30])  # each divides the short time
    exact, micros = by_numba(8192, SHORT, few)[0], {}
    tolerances = 10.0 ** -np.arange(5, 10)
    tools = {
        "jaxweb": (by_jaxweb, tolerances),
        "numba": (by_numba, [32, 64, 128, 256]),
        "JiTCDDE": (jitcdde_runner(), tolerances),
    }
    for name, (run, levels) in tools.items():
        timed = best_times({level: partial(run, level) for level in levels}, 2)
        rows = [
            (1e6 * seconds / len(results[0]), np.median(np.abs(run(level, SHORT, few)[0] - exact)))
            for level, (seconds, results) in timed.items()
        ]
        micros[name], mean = time_at(np.array(rows), 1, TARGET), timed[levels[-1]][1][1].mean()
        ratio = micros[name] / micros["jaxweb"]
        print(f"{name:10}{micros[name]:9.0f} µs a point{ratio:7.2f}x  mean exponent {mean:.4f}")
