"""The periodic windows of the Hénon map, over both of its parameters."""

import jaxweb as jw
from reporting import Report, first, main


def windows(report: Report) -> None:
    axes = {"a": report.axis(1.3, 1.65, 700), "b": report.axis(0.05, 0.3, 500)}
    scan = jw.scan("henon", axes, max_time=10_000)
    report.plot("henon-windows", scan, "skeleton")


def first_doubling(report: Report) -> None:
    """The fixed point doubles at a = 3 (1 - b)² / 4."""
    rest = jw.equilibria("henon", params={"a": 0.2})[-1]
    doubling = first(jw.branch(rest, "a", (0.1, 1)), "period_doubling")
    report.compare("the first doubling, a", 0.3675, doubling.value, within=1e-9)


PARTS = windows, first_doubling

if __name__ == "__main__":
    main("The Hénon map", *PARTS)
