"""How often a random food web is chaotic, against its number of species."""

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import binomtest

import jaxweb as jw
from reporting import Report, main

SIZES, WEBS = (3, 4, 6, 8, 10, 13, 16, 20), 1250


def web(size: int) -> jw.Model:
    """Lotka-Volterra, with a trickle of immigrants so that no species is lost for good."""

    @jw.model(
        states={"N": np.full(size, 0.1)},
        params={"A": np.eye(size)},
        positive=True,
        transient=1000,
        duration=2000,
    )
    def volterra(t, y, p):
        return y * (1 - p.A @ y) + 1e-6

    return volterra


def draws(size: int, count: int) -> np.ndarray:
    """In each pair one species harms the other strongly, and is itself hardly harmed."""
    random = np.random.default_rng(size)
    strong, weak = random.uniform([1, 0], [2, 0.5], (count, size, size, 2)).transpose(3, 0, 1, 2)
    coins = np.triu(random.choice([-1, 1], (count, size, size)), 1)
    sides = coins - coins.transpose(0, 2, 1)
    return np.select([sides > 0, sides < 0], [strong, weak], 1.0)


def chaos(report: Report) -> None:
    sizes, count = (SIZES[:1], 40) if report.coarse else (SIZES, WEBS)
    regimes = [jw.scan(web(n), points={"A": draws(n, count)}).regime.values for n in sizes]
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for kind in ("chaotic", "periodic", "equilibrium", "quasiperiodic", "undecided"):
        found = [int((own == jw.Regime[kind.upper()]).sum()) for own in regimes]
        shares = np.divide(found, count)
        bounds = np.transpose([binomtest(k, count).proportion_ci() for k in found])
        axes.errorbar(sizes, shares, abs(bounds - shares), marker="o", capsize=2, label=kind)
        report.find(f"the share that is {kind}", shares)
    axes.set(xlabel="species", ylabel="share of the webs", ylim=(0, 1))
    axes.set_title(f"{len(sizes) * count:,} random webs, with 95% intervals")
    axes.legend(frameon=False)
    figure.savefig(report.path("random-webs"), dpi=150)


PARTS = (chaos,)

if __name__ == "__main__":
    main("Chaos in random webs", *PARTS)
