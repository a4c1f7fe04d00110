"""How cost grows with the states and the exponents, on a dense Lotka-Volterra web, by engine."""

import os
import time
from functools import partial

os.environ["JAXWEB_CACHE"] = "off"

import numpy as np
from timing import best_times, describe_machine

import jaxweb as jw

CASES = [(3, 1), (3, 3), (10, 1), (10, 10), (20, 1), (20, 20), (30, 1), (30, 5)]


def web(size: int) -> jw.Model:
    links = np.random.default_rng(0).normal(size=(size, size))
    matrix = (links - links.T) / np.sqrt(size) - 0.2 * np.eye(size)

    @jw.model(states={f"x{i}": 0.5 for i in range(size)}, params={"r": 1.0}, positive=True)
    def volterra(t, y, p):
        return y * (p.r + matrix @ y)

    return volterra


print(describe_machine())
print("states exponents  engine  compile s  µs/step   diffrax: compile s  µs/step")
for size, exponents in CASES:
    model, cells = web(size), []
    for engine in ("cpu", "diffrax"):
        scan = partial(jw.scan, model, measure="lyapunov", exponents=exponents, engine=engine)
        scan = partial(scan, transient=0, duration=10, progress=False)
        began = time.perf_counter()
        scan({})
        compiling = time.perf_counter() - began
        run = partial(scan, {"r": np.linspace(0.5, 1.5, max(40_000 // (size * exponents), 64))})
        seconds, result = best_times({engine: run}, rounds=2)[engine]
        cells.append((result.engine, compiling, 1e6 * seconds / int(result.steps.sum())))
    row = "{:>8}{:11.1f}{:9.2f}{:>10}{:11.1f}{:9.2f}".format(*cells[0], *cells[1])
    print(f"{size:6}{exponents:10}{row}", flush=True)
