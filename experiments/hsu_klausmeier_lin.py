"""Hsu, Klausmeier and Lin: two food chains on one nutrient."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import jaxweb as jw
from reporting import Report, first, interior, main, regime, shares

CHAINS = jw.load_model("parallel_chains")
WEAK = dict(m=1.5, mu=1.5)
SPARSE = [0.001, 0.002, 0.002, 0.001]  # a start must leave some of the nutrient free


def break_even(**params: float) -> tuple[float, float]:
    p = jw.Params({**CHAINS.params, **params})
    return p.a * p.dx / (p.m - p.dx), p.K * p.dy / (p.mu - p.dy)


def ladder(report: Report) -> None:
    prey, predator = break_even()
    supply = report.axis(0.01, 0.2, 381, 39)
    scan = jw.scan(CHAINS, {"R0": supply}, initial=SPARSE)
    for state, what, published in (
        ("x1", "prey persist", prey),
        ("y1", "predators persist", prey + 2 * predator),
    ):
        least = scan.R0.where(scan.survives.sel(variable=state)).min().item()
        report.compare(f"{what} from R₀", published, least, 1.5 * (supply[1] - supply[0]))
    report.plot("chains-ladder", scan, "survivors")
    kinds = [found.kind for found in jw.equilibria(CHAINS, params={"R0": 0.06})]
    report.compare(
        "the prey's equilibria at R₀ = 0.06", "line", "line" if "line" in kinds else "isolated"
    )
    branch = jw.branch(interior(CHAINS, **WEAK, R0=4), "R0", (2.7, 6))
    report.compare("stable points on the interior branch", 0, branch.points.stable.sum().item())
    report.compare("its Hopf point at m = μ = 1.5, R₀", 4.435, first(branch, "hopf").value, 1e-3)


def middle_range(report: Report) -> None:
    """The source proves that y1 y2 tends to 0 here, and conjectures that both predators die."""
    params = dict(m=2.2, mu=1.8, K=0.4)
    prey, predator = break_even(**params)
    top = 1.8 if report.coarse else 1.98
    over = {"R0": prey + predator * report.axis(1.02, top, 49)}
    box = dict.fromkeys(CHAINS.states, (1e-4, 0.18))
    scan = jw.scan(CHAINS, over, params=params, starts=8 if report.coarse else 128, box=box)

    def both_die(runs: Any) -> Any:
        predators = runs.sel(variable=["y1", "y2"])
        return ((predators.growth_rate < -1e-6) & ~predators.survives).all("variable")

    dead = both_die(scan)
    report.compare(
        "share of runs at R₀ = 1 in which both die",
        1,
        dead.sel(R0=1, method="nearest").mean().item(),
    )
    report.find(
        f"share of all {dead.size:,} runs, R₀ from 0.76 to {scan.R0.max():.2f}", dead.mean().item()
    )
    if len(rest := dead.to_dataframe("dead").reset_index().query("~dead")):
        report.find("the least R₀ at which predators still take turns", rest.R0.min())
        points = rest[["R0", *CHAINS.states]]
        longer = jw.scan(
            CHAINS, points, params=params, transient=3e6, duration=1e6, max_time=0, solver="PD87"
        )
        report.find(
            "those runs, to t = 4,000,000",
            f"{shares(longer)}; {int((longer.status != 0).sum())} failed",
        )
        report.find(
            "the least R₀ at which they take turns even then",
            longer.R0.where(~both_die(longer)).min().item(),
        )
        report.compare(
            "share of those in which both die by t = 4,000,000",
            1,
            both_die(longer).mean().item(),
            why="In the others the predators still take turns, against the conjecture.",
        )


def switching(report: Report) -> None:
    figure = Figure(figsize=(7.2, 5.6), layout="constrained")
    for supply, axes in zip((2.8, 4.8), figure.subplots(2), strict=True):
        where = {"params": {**WEAK, "R0": supply}, "initial": [1.1, 1.05, 0.01, 0.3]}
        report.compare(
            f"the attractor at R₀ = {supply}", "heteroclinic", regime(jw.scan(CHAINS, **where))
        )
        run = jw.simulate(CHAINS, 20_000, times=np.linspace(0, 20_000, 200_001), **where)
        logs = run.log_state.sel(variable=["y1", "y2"])
        swaps = np.flatnonzero(np.diff(logs[:, 0] > logs[:, 1]))
        dwells = np.diff(run.time[swaps])
        report.find("its last dwell times", dwells[-4:].round())
        report.find(
            f"their growth in each swap, at R₀ = {supply}", (dwells[-1] / dwells[-3]) ** 0.5
        )
        axes.plot(run.time, logs, label=["y₁", "y₂"])
        axes.set(title=f"R₀ = {supply}", xlabel="time", ylabel="ln(density)")
    axes.legend()
    figure.savefig(report.path("chains-switching"), dpi=150)


def route_to_chaos(report: Report) -> None:
    marked = jw.scan(CHAINS, {"R0": [1.05, 1.3]})
    report.compare("the attractor at R₀ = 1.05", "periodic", regime(marked.isel(R0=0)))
    report.compare("the attractor at R₀ = 1.3", "chaotic", regime(marked.isel(R0=1)))
    measure = ["lyapunov", "regime", "maxima"]
    scan = jw.scan(CHAINS, {"R0": report.axis(0.6, 3.2, 1301)}, measure=measure)
    report.plot("chains-orbits", scan, "maxima", variable="y1")
    for low, high in ((0.6, 1), (1, 1.15), (1.15, 3.2)):
        report.find(f"R₀ from {low} to {high}", shares(scan.sel(R0=slice(low, high))))
    report.find(
        "the least R₀ with chaos", scan.R0.where(scan.regime == jw.Regime.CHAOTIC).min().item()
    )
    branch = jw.branch(jw.periodic_orbit(CHAINS, params={"R0": 1.05}), "R0", (0.9, 1.3))
    for found in branch.bifurcations:
        report.find(f"on the cycle through R₀ = 1.05, {found.kind}", found.value)
    report.plot("chains-cycle", branch, variable="y1")


def unequal_chains(report: Report) -> None:
    over = {"R0": report.axis(0.6, 3.2, 64, 4), "asymmetry": report.axis(0, 1, 41, 3)}
    scan = jw.scan(CHAINS, over, max_time=7500)
    for asymmetry in (0, 0.5, 1):
        row = scan.sel(asymmetry=asymmetry, method="nearest")
        report.find(f"asymmetry {asymmetry}", shares(row))
        report.find(
            "    share in which all four persist", row.survives.all("variable").mean().item()
        )
    for kind in ("regime", "survivors"):
        report.plot(f"chains-unequal-{kind}", scan, kind)


PARTS = ladder, middle_range, switching, route_to_chaos, unequal_chains

if __name__ == "__main__":
    main(__doc__, *PARTS)
