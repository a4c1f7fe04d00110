"""What observing adds to a default scan of the headline grid."""

from functools import partial

from timing import best_times, describe_machine, headline_axes

import jaxweb as jw

TWO = {"biomass": lambda t, y, p: y.sum(), "share": lambda t, y, p: y[0] / y.sum()}
COLLAPSE = {"collapse": jw.FirstTime(lambda t, y, p: y[2] - 0.01, -1)}
SCANS = {
    "default": {},
    "statistics": {"measure": ["lyapunov", "regime", "statistics"]},
    "two observables": {"observe": TWO},
    "with a first time": {"observe": TWO | COLLAPSE},
    "default at 1e-8": {"rtol": 1e-8},
}

if __name__ == "__main__":
    print(describe_machine())
    runs = {name: partial(jw.scan, "fu", headline_axes(64), **each) for name, each in SCANS.items()}
    times = best_times(runs, 3)
    for name, (seconds, scan) in times.items():
        ratio = seconds / times["default"][0]
        print(f"{name:20}{seconds:6.2f} s{ratio:6.2f}{scan.steps.mean().item():8.0f} steps")
