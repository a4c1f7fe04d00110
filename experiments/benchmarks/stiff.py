"""Stiff models with their largest exponent: against compiled LSODA, and the choice of solver."""

import os
import sys
import time
from functools import partial
from pathlib import Path

os.environ["JAXWEB_CACHE"] = "off"

import jax.numpy as jnp
import numba
import numpy as np
from numbalsoda import lsoda, lsoda_sig
from timing import best_times, describe_machine, time_at

import jaxweb as jw
from jaxweb.stepping.tangents import initial_frame

sys.path.append(str(Path(__file__).parents[1]))
import stiff_models as models

POINTS, PEER_POINTS, COMPARED_AT = 384, 8, 1e-6
TOLERANCES = 10.0 ** -np.arange(4, 12)


@numba.njit(inline="always")
def oregonator_turning(y, v, f):
    return (
        77.27 * ((1 - 1.675e-5 * y[0] - y[1]) * v[0] + (1 - y[0]) * v[1]),
        (f * v[2] - y[1] * v[0] - (1 + y[0]) * v[1]) / 77.27,
        0.161 * (v[0] - v[2]),
    )


@numba.njit(inline="always")
def van_der_pol_turning(y, v, mu):
    return v[1], mu * (1 - y[0] ** 2) * v[1] - (2 * mu * y[0] * y[1] + 1) * v[0]


@numba.njit(inline="always")
def hires_turning(y, v, k):
    joined = k * (y[5] * v[7] + v[5] * y[7])
    return (
        -1.71 * v[0] + 0.43 * v[1] + 8.32 * v[2],
        1.71 * v[0] - 8.75 * v[1],
        -10.03 * v[2] + 0.43 * v[3] + 0.035 * v[4],
        8.32 * v[1] + 1.71 * v[2] - 1.12 * v[3],
        -1.745 * v[4] + 0.43 * v[5] + 0.43 * v[6],
        -joined + 0.69 * v[3] + 1.71 * v[4] - 0.43 * v[5] + 0.69 * v[6],
        joined - 1.81 * v[6],
        1.81 * v[6] - joined,
    )


JOBS = [
    (models.oregonator, models.oregonator_rates, oregonator_turning, (0.6, 1.4)),
    (models.van_der_pol, models.van_der_pol_rates, van_der_pol_turning, (950, 1050)),
    (models.hires, models.hires_rates, hires_turning, (250, 310)),
]


def peer_field(rates, turning, size):
    """A tangent that stays within a float's range needs no normalising, which suits LSODA best."""
    rates = numba.njit(inline="always")(rates)

    @numba.cfunc(lsoda_sig, fastmath=True)
    def field(t, u, du, p):
        both = numba.carray(u, (2, size))
        own, turned = rates(both[0], p[0]), turning(both[0], both[1], p[0])
        for i in range(size):
            du[i], du[size + i] = own[i], turned[i]

    return field


def by_lsoda(field, model, values, tolerance):
    size, end = len(model.states), model.transient + model.duration
    start, rows = np.append([*model.states.values()], initial_frame(size, 1)), []
    options = dict(rtol=tolerance, atol=tolerance * 1e-4, mxstep=10**8)
    for value in values:
        last = lsoda(field.address, start, np.array([0, end]), np.array([value]), **options)[0][-1]
        rows.append(np.append(last[:size], np.linalg.norm(last[size:])))
    return np.array(rows)


def by_jaxweb(model, values, tolerance, solver=None):
    end, over = model.transient + model.duration, {next(iter(model.params)): values}
    options = dict(transient=0, duration=end, threads=1, rtol=tolerance, solver=solver)
    # Only the plain mean gives the tangent's length back.
    scan = jw.scan(model, over, measure="lyapunov", average="plain", max_steps=10**7, **options)
    return np.column_stack([scan.final, np.exp(scan.lyapunov * end)])


def cost(run, values, truth, count):
    """Seconds per point at the compared error: the median of the states' largest relative one."""
    times = best_times({tol: partial(run, values, tol) for tol in TOLERANCES}, 3, patience=1)
    curve = [
        (
            seconds / count,
            np.median(np.abs(found[:: count // PEER_POINTS] / truth - 1)[:, :-1].max(1)),
        )
        for seconds, found in times.values()
    ]
    return time_at(np.array(curve), 1, COMPARED_AT)


def against_lsoda():
    for model, rates, turning, limits in JOBS:
        values, field = np.linspace(*limits, POINTS), peer_field(rates, turning, len(model.states))
        few = values[:: POINTS // PEER_POINTS]
        truth = by_lsoda(field, model, few, 1e-12)
        ours = cost(partial(by_jaxweb, model), values, truth, POINTS)
        theirs = cost(partial(by_lsoda, field, model), few, truth, PEER_POINTS)
        stretch = np.median(np.abs(by_jaxweb(model, few, 1e-8) / truth - 1)[:, -1])
        print(
            f"{model.name:12} {1e3 * ours:6.3f} ms a point; LSODA takes {theirs / ours:.1f} times; "
            f"the tangents' lengths agree to {stretch:.0e}",
            flush=True,
        )


@jw.model(states={"x": -1, "y": 0, "z": 2}, params={"r": 1e-3}, transient=0, duration=1e4)
def hindmarsh_rose(t, s, p):
    x, y, z = s
    return [y + 3 * x**2 - x**3 - z + 2, 1 - 5 * x**2 - y, p.r * (4 * (x + 1.6) - z)]


@jw.model(states={"x": 0.8, "y": 0.2, "z": 8}, params={"fast": 100}, positive=True)
def fast_prey(t, s, p):
    x, y, z = s
    f, g = 5 * x / (1 + 3 * x), 0.1 * y / (1 + 2 * y)
    return [p.fast * (x * (1 - x) - f * y), f * y - g * z - 0.4 * y, g * z - 0.01 * z]


@jw.model(states={"x": 0}, params={"rate": 300})
def tracking(t, y, p):
    return p.rate * (jnp.sin(0.1 * t) - y)


@jw.model(states={"x": 1, "y": 1}, params={"b": 30})
def brusselator(t, s, p):
    x, y = s
    return [1 - (p.b + 1) * x + x**2 * y, p.b * x - x**2 * y]


def choice_of_solver():
    cases = [(model, np.mean(limits)) for model, _, _, limits in JOBS]
    cases += [(models.van_der_pol, mu) for mu in (10, 30, 100)]
    cases += [(m, *m.params.values()) for m in (hindmarsh_rose, fast_prey, tracking, brusselator)]
    for model, middle in cases:
        values = middle * np.linspace(0.95, 1.05, 96)
        runs = {s: partial(by_jaxweb, model, values, 1e-8, s) for s in (None, "Rodas5P", "PD87")}
        if model.name == "oregonator" or middle > 900:
            del runs["PD87"]  # it spends its budget
        times = {solver: seconds for solver, (seconds, _) in best_times(runs, 4).items()}
        best = min((solver for solver in times if solver), key=times.get)
        ratio = times[None] / times[best]
        print(f"{model.name:15}{middle:7g}  the default takes {ratio:.2f} of {best}", flush=True)


def oregonator_map():
    @jw.model(states=models.oregonator.states, params={"f": 1.0, "w": 0.161})
    def oregonator(t, y, p):
        *fast, slow = models.oregonator_rates(y, p.f)
        return [*fast, slow * p.w / 0.161]

    over = {"f": np.linspace(0.3, 2.6, 64), "w": np.linspace(0.05, 0.5, 64)}
    ((seconds, scan),) = best_times({0: partial(jw.scan, oregonator, over)}, 1).values()
    print(f"A 64 × 64 Oregonator map, with compilation: {seconds:.1f} s\n{jw.summarise(scan)}")


def first_calls():
    """The Brusselator with diffusion on a line, in a default scan with nothing compiled."""
    for cells in (12, 30):

        @jw.model(states={"u": np.linspace(1, 2, cells), "v": np.full(cells, 3.0)}, params={"b": 3})
        def diffusing(t, y, p):
            u, v = both = y.reshape(2, -1)
            padded = jnp.concatenate([both[:, :1], both, both[:, -1:]], axis=1)
            reaction = jnp.stack([1 + u * u * v - (p.b + 1) * u, p.b * u - u * u * v])
            return (reaction + 1e4 * jnp.diff(padded, 2)).ravel()

        began = time.perf_counter()
        scan = jw.scan(diffusing, {"b": np.linspace(1, 3, 8)}, transient=50, duration=100)
        seconds, stiff = time.perf_counter() - began, scan.stiff.mean().item()
        print(
            f"{2 * cells} states: the first call takes {seconds:.1f} s; {stiff:.0%} stiff",
            flush=True,
        )


if __name__ == "__main__":
    print(describe_machine())
    for part in (first_calls, oregonator_map, against_lsoda, choice_of_solver):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
