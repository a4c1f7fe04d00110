"""Times the reference branches and curves once compiled, counts compilations along them,
and compares the cost of an orbit's sensitivities with that of the orbit.
"""

import sys
import time
from pathlib import Path

import jax
import numpy as np

import jaxweb as jw

sys.path.append(str(Path(__file__).parents[1]))
import jaxweb_kernels
from reporting import interior

compilations = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, seconds, **_: (
        event.endswith("backend_compile_duration") and compilations.append(event)
    )
)
_compile = jaxweb_kernels.CpuKernel.__init__
jaxweb_kernels.CpuKernel.__init__ = lambda *a, **k: compilations.append(0) or _compile(*a, **k)


@jw.model(states={"x": 0.8, "y": 0.2, "z": 8.0}, params={"K": 1.0, "r": 1.0}, positive=True)
def food_chain(t, state, p):
    x, y, z = state
    f, g = 5 * x / (1 + 3 * x), 0.1 * y / (1 + 2 * y)
    return [p.r * x * (1 - x / p.K) - f * y, f * y - g * z - 0.4 * y, g * z - 0.01 * z]


def timed(title, function, *arguments, **options):
    seconds = []
    for _ in range(2):
        compilations.clear()
        began = time.perf_counter()
        result = function(*arguments, **options)
        seconds.append(time.perf_counter() - began)
    print(f"{title:<42}{seconds[0]:8.1f}{seconds[1]:10.2f}{len(compilations):14}", flush=True)
    return result


def sensitivity_cost(model, **params):
    """Against a solve from a guess that is 1% off, which is cheaper than letting a run settle."""
    known = jw.periodic_orbit(model, params=params)
    solves, derivatives = [], []
    for _ in range(6):
        began = time.perf_counter()
        orbit = jw.periodic_orbit(
            model, params=params, initial=1.01 * known.state, period=1.01 * known.period
        )
        solved = time.perf_counter()
        for quantity in ("period", "exponents", "multipliers", "mean"):
            jw.sensitivity(orbit, quantity)
        solves.append(solved - began)
        derivatives.append(time.perf_counter() - solved)
    print(
        f"{model}: an orbit takes {1e3 * min(solves):.0f} ms, and all its sensitivities to "
        f"{len(known.params)} parameters {min(derivatives) / min(solves):.2f} times that"
    )


def main():
    sensitivity_cost("gsp", b=0.6)
    sensitivity_cost("omnivory")
    sensitivity_cost("fu", eps=1.5, D2=0.9)
    print(f"{'':<42}first, s  again, s  compilations")
    plane = {"eps": (0, 5), "D2": (0.2, 1.2)}
    for name, initial in (("Γ1", [0.5, 0.5, 0]), ("Γ2", [0.5, 0, 0.5])):
        orbit = jw.periodic_orbit("fu", initial=initial)
        branch = timed(f"fu: {name} in eps", jw.branch, orbit, "eps", (0, 1))
        timed(f"fu: the invasion curve of {name}", jw.boundary, branch.bifurcations[0], plane)
    timed("fu: the interior equilibrium at K = 2", jw.branch, interior("fu", K=2), "eps", (0, 1))
    chain = jw.branch(interior("fu", B=1, eps_full=0.01, eps=2), "eps", (0.1, 3))
    fold = next(found for found in chain.bifurcations if found.kind == "fold")
    timed("fu: the food chain's fold curve", jw.boundary, fold, {"eps": (0.1, 3), "D2": (0.05, 1)})
    timed("omnivory: the equilibrium", jw.branch, interior("omnivory", d1=0.4), "delta", (0.1, 2))
    cycles = timed(
        "omnivory: the cycle", jw.branch, jw.periodic_orbit("omnivory"), "beta", (0.05, 0.3)
    )
    limits = {"beta": (0.05, 0.3), "delta": (0.5, 1.5)}
    timed("omnivory: the doubling curve", jw.boundary, cycles.bifurcations[0], limits)
    start = interior("parallel_chains", m=1.5, mu=1.5, R0=4)
    timed("parallel_chains: the equilibrium", jw.branch, start, "R0", (3, 6))
    steady = timed("gsp: the equilibrium", jw.branch, interior("gsp"), "b", (0.3, 0.9))
    hopf = steady.bifurcations[0]
    timed("gsp: the Hopf curve", jw.boundary, hopf, {"b": (0.1, 0.9), "h": (0.05, 0.5)})
    timed("gsp: five doublings", jw.cascade, hopf, "b", (0.5, 0.7))
    timed("gsp: the homoclinic orbit", jw.homoclinic, interior("gsp"), "b", (0.49, 0.51))
    survey = jw.scan(food_chain, {"K": np.linspace(0.5, 1.3, 32), "r": np.linspace(0.6, 1.6, 32)})
    timed("a food chain: the boundaries of a map", jw.boundaries, survey, food_chain)
    over = {"eps": [1 + i / 16 for i in range(32)], "D2": [0.9 + i / 100 for i in range(32)]}
    for measure in ("regime", "floquet"):
        scan = timed(f"fu: 1,024 points with {measure}", jw.scan, "fu", over, measure=measure)
    print("floquet_status:", scan.floquet_status.to_series().value_counts().to_dict())


if __name__ == "__main__":
    main()
