"""An .ode file against the catalogue's own model, and the explorer's first zoomed picture."""

import tempfile
import time
from functools import partial
from pathlib import Path

from timing import best_times, describe_machine, headline_axes

import jaxweb as jw
from jaxweb.explorer.atlas import Atlas

print(describe_machine())
ode = jw.load_model(Path(__file__).parents[2] / "tests/models/fu.ode", positive=True)
scan = partial(jw.scan, over=headline_axes(64), transient=400, duration=1200, progress=False)
runs = {model: partial(scan, model, measure="lyapunov") for model in ("fu", ode)}
timed = best_times(runs, rounds=6)
print(f"fu.ode takes {timed[ode][0] / timed['fu'][0]:.2f} times as long as the catalogue's fu")

with tempfile.TemporaryDirectory() as folder:
    scan("fu", out=f"{folder}/map.zarr")
    atlas = Atlas(f"{folder}/map.zarr", None, {})
    for title, box in {"chaos": ((2.3, 4.6), (0.55, 1.0)), "cycles": ((0, 2), (0.2, 0.6))}.items():
        began = time.perf_counter()
        next(atlas.zoomed(box, lambda done: None))
        print(f"the first picture of a box of {title} takes {time.perf_counter() - began:.1f} s")
