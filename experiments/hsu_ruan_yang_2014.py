"""Hsu, Ruan and Yang (2014): a Lotka-Volterra web in which the top predator is an omnivore."""

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.optimize import brentq

import jaxweb as jw
from reporting import Report, first, interior, main, regime, shares

TWO_STARTS = pd.DataFrame({"y": [1e-6, 0.5], "z": [0.2, 1e-6]})
WEB = jw.load_model("omnivory")
OUTCOMES = {"all persist": "#56b4e9", "y dies out": "#e69f00", "z dies out": "#009e73"}
OUTCOMES |= {"bistable": "#cc79a7", "undecided": "black"}


def equilibrium(p: jw.Params) -> tuple:
    slope = 1 - p.gamma / p.delta
    z = (1 - p.d2 / p.delta - slope * p.d1 / p.alpha) / (p.gamma_bar + slope * p.beta / p.alpha)
    x = (p.d1 + p.beta * z) / p.alpha
    return x, (p.d2 - p.gamma * x) / p.delta, z


def outcomes(report: Report) -> None:
    """Each point runs twice: once with y rare, and once with z rare."""
    alpha, beta, d1, d2 = 2.5, 1, 0.8, 0.9
    over = {"gamma": report.axis(0.05, 5, 128, 9), "delta": report.axis(0.02, 2, 128, 9)}
    params = dict(alpha=alpha, beta=beta, d1=d1, d2=d2, gamma_bar="gamma")
    scan = jw.scan(WEB, over, points=TWO_STARTS, params=params)
    lost_y, lost_z = (~scan.survives.sel(variable=name).all("point").values for name in "yz")
    ours = np.where((scan.regime == jw.Regime.UNDECIDED).any("point"), 4, lost_y + 2 * lost_z)

    gamma, delta = np.meshgrid(*over.values(), indexing="ij")
    z_invades = -d2 + gamma * d1 / alpha + delta * (1 - d1 / alpha)
    y_invades = -d1 + alpha * d2 / gamma - beta / gamma * (1 - d2 / gamma)
    y_invades = np.where(gamma > d2, y_invades, 1)
    agree = (ours == (y_invades < 0) + 2 * (z_invades < 0))[ours < 4]
    report.compare("decided points with the outcome of the theory", 1, agree.mean(), 1e-3)
    report.find("undecided points", np.mean(ours == 4))

    figure = Figure(figsize=(7.2, 5.6), layout="constrained")
    axes = figure.add_subplot(
        xlabel="γ", ylabel="δ", title="omnivory: outcomes, and theory's borders"
    )
    colours = ListedColormap([*OUTCOMES.values()])
    axes.pcolormesh(gamma, delta, ours, cmap=colours, vmin=-0.5, vmax=4.5)
    for rate in (z_invades, y_invades):
        axes.contour(gamma, delta, rate, [0], colors="black", linewidths=1)
    key = [Patch(color=colour, label=name) for name, colour in OUTCOMES.items()]
    figure.legend(handles=key, loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(report.path("omnivory-outcomes"), dpi=150)


def hopf_point(report: Report) -> None:
    def margin(delta: float) -> float:
        """The source's condition for a stable interior equilibrium."""
        p = jw.Params({**WEB.params, "d1": 0.4, "delta": delta})
        x, y, z = equilibrium(p)
        loop = p.alpha * p.gamma_bar * p.delta - p.gamma * p.beta
        return p.alpha * x * y + p.gamma * p.gamma_bar * x * z - loop * y * z

    steady = jw.branch(interior(WEB, d1=0.4), "delta", (0.3, 1))
    hopf = first(steady, "hopf")
    report.compare("the Hopf point at d₁ = 0.4, δ", brentq(margin, 0.35, 1), hopf.value, 1e-8)
    report.plot("omnivory-hopf", [steady, jw.branch(hopf, "delta", (0.3, 1))])


def cascade(report: Report) -> None:
    cycle = jw.periodic_orbit(WEB)
    doublings = jw.cascade(cycle, "beta", (0.06, 0.2), doublings=1 if report.coarse else 5)
    report.find("period doublings, β", doublings.values)
    report.find("the end of the cascade, β", doublings.limit)
    over = {"beta": report.axis(0.06, 0.2, 1400)}
    scan = jw.scan(WEB, over, section=lambda t, state, p: state[1] - equilibrium(p)[1])
    report.compare("the attractor at β = 0.2", "periodic", regime(scan.isel(beta=-1)))
    report.compare("the attractor at β = 0.06", "chaotic", regime(scan.isel(beta=0)))
    report.plot("omnivory-cascade", scan, "section", variable="z")


def effect_of_omnivory(report: Report) -> None:
    """From the food chain, in which z neither gains from x (gamma) nor harms it (gamma_bar)."""
    over = {"gamma": report.axis(0, 1, 96), "gamma_bar": report.axis(0.015, 1.5, 100)}
    scan = jw.scan(WEB, over)
    rate, whole = scan.lyapunov.isel(exponent=0), scan.survives.all("variable")
    resting = whole & (scan.regime == jw.Regime.EQUILIBRIUM)
    chain = interior(WEB, gamma=0, gamma_bar=0).eigenvalues[0].real
    report.find("the food chain's return rate", -chain)
    report.find("the web, over its gain and harm", shares(scan))
    report.find("share where omnivory speeds the return", (resting & (rate < chain)).mean().item())
    report.find("share where it brings oscillations", (whole & ~resting).mean().item())
    report.find("the least harm that does", scan.gamma_bar.where(whole & ~resting).min().item())
    report.find("share where it costs a species", (~whole).mean().item())
    for kind in ("lyapunov", "regime"):
        report.plot(f"omnivory-{kind}", scan, kind)


PARTS = outcomes, hopf_point, cascade, effect_of_omnivory

if __name__ == "__main__":
    main(__doc__, *PARTS)
