"""How cost grows with the species and the exponents of a food web, by engine."""

import os
import sys
import time
from functools import partial
from pathlib import Path

os.environ["JAXWEB_CACHE"] = "off"

import numpy as np
from timing import best_times, describe_machine

import jaxweb as jw

sys.path.append(str(Path(__file__).parents[1]))
from webs import allometric, dense

WEBS = {
    "dense": dense,
    "dense, p.A": partial(dense, as_parameter=True),
    "niche": allometric,
    "niche, p.w": partial(allometric, as_parameter=True),
}
CASES = [
    *(("dense", size, 1) for size in (10, 20, 50, 100, 200)),
    ("dense", 20, 20),
    ("dense, p.A", 50, 1),
    *(("niche", size, 1) for size in (50, 100)),
    ("niche, p.w", 50, 1),
]


def compiled(model: jw.Model, exponents: int, engine: str):
    """The seconds of a first call, and a scan to time."""
    scan = partial(jw.scan, model, measure="lyapunov", exponents=exponents, engine=engine)
    scan = partial(scan, transient=0, progress=False)
    points = 256 * max(50 // (len(model.states) * exponents), 1)
    scan, began = partial(scan, {"r": np.linspace(0.5, 1.5, points)}), time.perf_counter()
    scan(duration=1e-3)
    return time.perf_counter() - began, partial(scan, duration=50)


if __name__ == "__main__":
    print(describe_machine())
    print(f"{'web':12}species exponents  first call s  µs/step  diffrax: first s  µs/step  ratio")
    for name, size, exponents in CASES:
        first = {e: compiled(WEBS[name](size), exponents, e) for e in ("cpu", "diffrax")}
        timed = best_times({e: run for e, (_, run) in first.items()}, rounds=7, patience=3)
        fused, vmapped = (
            (first[e][0], 1e6 * seconds / int(scan.steps.sum()))
            for e, (seconds, scan) in timed.items()
        )
        cells = "{:14.1f}{:9.2f}{:18.1f}{:9.2f}".format(*fused, *vmapped)
        print(f"{name:12}{size:7}{exponents:10}{cells}{vmapped[1] / fused[1]:7.1f}", flush=True)
