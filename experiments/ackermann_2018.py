"""Ackermann (2018): a prey, a specialist predator and a generalist predator."""

import numpy as np
from matplotlib.figure import Figure

import jaxweb as jw
from reporting import Report, first, interior, main, regime, shares

WINDOWS = [(0.54, 0.57), (0.534, 0.53985), (0.5243, 0.532), (0.5091, 0.5243), (0.4751, 0.501)]
WINDOWS += [(0.466, 0.475)]
RELATIVES = ["gsp_chain(4)", "gsp_chain(5)", "gsp_chain(6)"]
RELATIVES += ["gsp_web", "gsp_two_prey", "gsp_two_prey_leslie"]
MEASURES = ["lyapunov", "regime", "maxima"]


def bifurcations(report: Report) -> None:
    limits = (0.5, 0.85)
    (prey,) = (e for e in jw.equilibria("gsp", params={"b": 0.8}) if e.absent == ("y", "z"))
    alone, steady = jw.branch(prey, "b", limits), jw.branch(interior("gsp", b=0.7), "b", limits)
    report.compare("y invades at b", 10 / 13, first(alone, "transcritical").value, 1e-8)
    report.compare(
        "z invades at b", (1 + 3 * 89**0.5) / 40, first(steady, "transcritical").value, 1e-8
    )
    hopf = first(steady, "hopf")
    report.compare("the Hopf point, b", 0.6451, hopf.value, 5e-5)
    cascade = jw.cascade(hopf, "b", limits, doublings=2 if report.coarse else 5)
    why = "The source's range is read by eye from a diagram, and this lies just below it."
    report.compare("the first doubling, from 0.565 to 0.57", 0.5675, cascade.values[0], 0.0025, why)
    report.compare("the second, from 0.547 to 0.55", 0.5485, cascade.values[1], 0.0015)
    report.find("the end of the cascade, b", cascade.limit)
    report.plot("gsp-branches", [alone, steady, *cascade.branches[:3]], variable="x")

    planar = next(
        e for e in jw.equilibria("gsp", params={"h": 0.05, "b": 0.6}) if e.absent == ("z",)
    )
    report.compare(
        "the planar Hopf point, b",
        7 / 13,
        first(jw.branch(planar, "b", limits), "hopf").value,
        1e-8,
    )


def cascades(report: Report) -> None:
    scan = jw.scan("gsp", {"b": report.axis(0.2, 0.7, 2001)}, measure=MEASURES)
    report.plot("gsp-orbits", scan, variable="z")
    report.compare("the attractor at b = 0.2", "periodic", regime(scan.isel(b=0)))
    figure = Figure(figsize=(10, 6), layout="constrained")
    for (low, high), axes in zip(WINDOWS, figure.subplots(2, 3).flat, strict=True):
        scan = jw.scan("gsp", {"b": report.axis(low, high, 400, 12)}, measure=MEASURES)
        axes.plot(scan.b, scan.maxima.sel(variable="z"), "k.", markersize=0.8, markeredgewidth=0)
        axes.set(xlabel="b", ylabel="maxima of z")
        axes.locator_params(nbins=4)
        both = all((scan.regime == kind).any() for kind in (jw.Regime.PERIODIC, jw.Regime.CHAOTIC))
        report.compare(
            f"b from {low} to {high}",
            "cycles and chaos",
            "cycles and chaos" if both else shares(scan),
        )
    figure.savefig(report.path("gsp-windows"), dpi=150)
    reverse = jw.scan("gsp", {"b": [0.42, 0.41, 0.35]}).loops.values
    report.find("loops of the cycle at b = 0.42, 0.41 and 0.35", reverse)
    halves = "halves" if reverse[0] > reverse[1] > reverse[2] else "does not halve"
    report.compare("the period, as b falls from 0.42 to 0.35", "halves", halves)


def shilnikov(report: Report) -> None:
    saddle = interior("gsp")
    report.compare("the equilibrium at b = 0.5", "saddle-focus", saddle.kind)
    loop = jw.homoclinic(saddle, "b", (0.49, 0.51))
    why = (
        "The source's value comes from a start 0.001 along the x axis, which is off the saddle's "
        "manifold. Ours ends in the saddle's eigenspaces."
    )
    report.compare("the homoclinic orbit, b", 0.4996451002, loop.value, 1e-6, why)
    report.find("its saddle index", loop.saddle_index)
    report.plot("gsp-shilnikov", loop)


def chaos_map(report: Report) -> None:
    scan = jw.scan("gsp", {"b": report.axis(0.2, 0.7, 128), "h": report.axis(0.2, 0.48, 96)})
    report.find("the map over b and h", shares(scan))
    report.plot("gsp-chaos", scan, "lyapunov")


def relatives(report: Report) -> None:
    """The source gives no values for these, so they are the catalogue's."""
    figure = Figure(figsize=(10, 6), layout="constrained")
    names = RELATIVES[:1] if report.coarse else RELATIVES
    for name, axes in zip(names, figure.subplots(2, 3).flat, strict=False):
        death = "b2" if "chain" in name else "b"
        scan = jw.scan(name, {death: report.axis(0.1, 0.7, 240)}, max_time=6e4)
        report.find(name, shares(scan))
        report.find("    share in which all persist", np.mean(scan.survives.all("variable").values))
        axes.plot(scan[death], scan.lyapunov, linewidth=0.8)
        axes.set(title=name, xlabel=death, ylabel="λ₁")
    figure.savefig(report.path("gsp-relatives"), dpi=150)


PARTS = bifurcations, cascades, shilnikov, chaos_map, relatives

if __name__ == "__main__":
    main(__doc__, *PARTS)
