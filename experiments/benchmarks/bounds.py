"""How often the bound on a chaotic exponent holds, and how it compares with the true scatter.

Each chaotic point is run again from nearby starts. The mean of those that stay chaotic stands for
the true exponent.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import jaxweb as jw

sys.path.append(str(Path(__file__).parents[1]))
from census import autonomous, driven  # noqa: F401  they fill ENTRIES
from census.entries import ENTRIES

POINTS, RUNS = 16, 48
NAMES = ("mccann_yodzis", "hindmarsh_rose", "hadley_circulation", "seasonal_predation")


def report(model: jw.Model, points: pd.DataFrame) -> None:
    options = {"measure": ["lyapunov", "regime"], "progress": False}
    first = jw.scan(model, points=points, **options)
    rows = np.flatnonzero(first.regime == jw.Regime.CHAOTIC)[:POINTS].repeat(RUNS)
    starts = first.end_state.values[rows]
    starts *= 1 + 1e-3 * np.random.default_rng(0).normal(size=starts.shape)
    table = points.iloc[rows].reset_index(drop=True)
    table[list(model.states)] = starts
    # In a transient of this length the runs part from each other.
    scan = jw.scan(model, points=table, transient=model.transient + model.duration, **options)
    chaotic = (scan.regime == jw.Regime.CHAOTIC).values.reshape(-1, RUNS)
    exponents, bounds = (
        np.ma.masked_array(scan[name].values.reshape(-1, RUNS), ~chaotic)
        for name in ("lyapunov", "lyapunov_error")
    )
    holds = abs(exponents - exponents.mean(axis=1, keepdims=True)) <= bounds
    ratio = np.ma.median(np.ma.median(bounds, axis=1) / exponents.std(axis=1))
    print(f"{model.name:22}{chaotic.sum():6} runs{holds.mean():8.1%} hold{ratio:6.1f} deviations")


if __name__ == "__main__":
    random = np.random.default_rng(0)
    grid = pd.DataFrame(random.uniform([0, 0.2], [5, 1.2], (100, 2)), columns=["eps", "D2"])
    report(jw.load_model("fu"), grid)
    report(jw.load_model("lorenz"), pd.DataFrame({"rho": [28.0, 35, 45, 60]}))
    for name in NAMES:
        report(ENTRIES[name].model(), ENTRIES[name].points(300, seed=0))
