"""Mackey and Glass's blood cells, over the delay and the steepness of the feedback."""

import numpy as np

import jaxweb as jw
from reporting import Report, first, main


def lyapunov_map(report: Report) -> None:
    limits = {"tau": (0, 35), "n": (2, 16)}
    scan = jw.scan("mackey_glass", {name: report.axis(*ends, 160) for name, ends in limits.items()})
    rest = jw.equilibria("mackey_glass", params={"tau": 1})[-1]
    hopf = first(jw.branch(rest, "tau", (0, 10)), "hopf")
    curve = jw.boundary(hopf, limits)
    report.plot("mackey-glass", scan, curves=curve)

    # At x = 1 the equation is u' = -0.1 u - slope u(t - tau).
    slope = 0.05 * curve.n.values - 0.1
    exact = np.arccos(-0.1 / slope) / np.sqrt(slope**2 - 0.01)
    report.compare("the Hopf curve less its formula", 0, np.abs(curve.tau - exact).max(), 1e-7)


PARTS = (lyapunov_map,)

if __name__ == "__main__":
    main("The Mackey-Glass equation", *PARTS)
