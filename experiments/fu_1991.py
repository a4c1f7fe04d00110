"""Fu (1991): two predators compete for one prey, and one of them also eats the other."""

import numpy as np

import jaxweb as jw
from reporting import Report, first, interior, main, shares, survivors


def maps(report: Report) -> None:
    scan = jw.scan("fu", {"eps": report.axis(0, 5, 256, 8), "D2": report.axis(0.2, 1.2, 256, 8)})
    curves = None if report.coarse else jw.boundaries(scan)
    for kind in ("lyapunov", "regime", "survivors"):
        report.plot(f"fu-{kind}", scan, kind, curves=curves)
    report.find("the headline map", shares(scan))
    report.find(
        "the least ε with chaos", scan.eps.where(scan.regime == jw.Regime.CHAOTIC).min().item()
    )
    hopf = first(jw.branch(interior("fu", K=2), "eps", (0, 1)), "hopf")
    report.find("the interior Hopf point at K = 2, ε", hopf.value)


def small_window(report: Report) -> None:
    contest = jw.scan("fu", {"eps": [0.05, 0.06, 0.07]})
    report.compare("survivors at ε = 0.05", "s x1", survivors(contest.sel(eps=0.05)))
    report.compare("survivors at ε = 0.07", "s x2", survivors(contest.sel(eps=0.07)))
    report.compare(
        "survivors at ε = 0.06",
        "s x1 x2",
        survivors(contest.sel(eps=0.06)),
        why="The source's stable interior cycle is a slow transient, given our m3 and a3, which it "
        "omits. Both one-predator cycles are stable here, and one predator fades.",
    )

    # Each predator's own cycle is stable until the other can invade it.
    window = {"eps": (0, 0.12), "D2": (0.225, 0.275)}
    alone = [jw.periodic_orbit("fu", initial=start) for start in ([0.5, 0, 0.5], [0.5, 0.5, 0])]
    edges = [first(jw.branch(cycle, "eps", window["eps"]), "transcritical") for cycle in alone]
    report.find("the bistable wedge at D₂ = 0.2555, ε", [edge.value for edge in edges])
    over = {name: report.axis(*ends, 64, 3) for name, ends in window.items()}
    wedge = jw.attractors("fu", over, starts=8, shock=False)
    (resting,) = (e for e in jw.equilibria("fu", params={"D2": 0.27}) if e.absent == ("x1",))
    edges.append(first(jw.branch(resting, "eps", window["eps"]), "transcritical"))
    curves = [jw.boundary(edge, window) for edge in edges]
    report.plot("fu-wedge", wedge, curves=curves)
    both = jw.attractors("fu", params={"eps": 0.08}, starts=16 if report.coarse else 256)
    report.compare("attractors at ε = 0.08", 2, both.present.sum().item())
    report.find("their shares of the starts", both.share.values)
    report.find("the smallest pushes that make one predator replace the other", both.shock.values)

    between = jw.periodic_orbit(
        "fu", params={"eps": 0.08}, initial=[0.014, 0.76, 0.12], period=13.5
    )
    report.compare(
        "the interior cycle at ε = 0.08", "unstable", "stable" if between.stable else "unstable"
    )
    report.find(
        "its period and largest multiplier", [between.period, abs(between.multipliers).max()]
    )
    report.plot("fu-unstable-cycle", between)
    starts = jw.scan("fu", {"x2": [0.05, 0.5]}, params={"eps": 0.08})
    for x2, published in ((0.05, "s x1"), (0.5, "s x2")):
        report.compare(f"survivors from x₂ = {x2}", published, survivors(starts.sel(x2=x2)))
    densities = 10 ** report.axis(-2, 0.3, 64)
    basins = jw.scan("fu", {"x1": densities, "x2": densities}, params={"eps": 0.08})
    report.plot("fu-basins", basins, "basins")


def food_chain(report: Report) -> None:
    """With g = 1, x2 lives on x1 alone."""
    start = interior("fu", B=1, eps_full=0.01, eps=2)
    branch = jw.branch(start, "eps", (0.1, 3))
    p = jw.Params(start.params)
    formula = p.D2 / p.m3 * (1 + 4 * p.K * p.m1 * p.a3 / (p.r * p.y1 * (p.K + p.a1) ** 2))
    report.compare("the food chain's fold, ε", formula, first(branch, "fold").value, 1e-7)
    report.plot("fu-food-chain", branch)


def sensitivities(report: Report) -> None:
    invasion = jw.sensitivity(jw.periodic_orbit("fu", initial=[0.5, 0.5, 0]), "invasion_rates")
    ranked = invasion.ranked().parameter
    report.find("what x₂'s invasion rate depends on most", ", ".join(ranked[:5]))
    report.find("its derivatives by ε and D₂", np.ravel([invasion["eps"], invasion["D2"]]))
    report.plot("fu-sensitivities", invasion)


PARTS = maps, small_window, food_chain, sensitivities

if __name__ == "__main__":
    main(__doc__, *PARTS)
