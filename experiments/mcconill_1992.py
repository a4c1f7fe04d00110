"""McConill (1992): 17 examples of a prey with a critical density, harvested and perturbed.

The published column holds the examples' interior equilibria and splittings, by exact algebra. That
takes the opposite sign of F in example 3 to the source's, and another constant in example 13.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import jaxweb as jw
from reporting import Report, main


class Example(NamedTuple):
    """`state` is an interior equilibrium at eps = 0. `branches` are the (mu, m) that leave it."""

    rates: Any
    state: tuple[float, ...]
    multiplicity: int = 1
    eps: float = 0
    branches: tuple[tuple[float, Any], ...] = ()


def halves(*m: float, times: float = 1) -> tuple[tuple[float, Any], ...]:
    return (0.5, -times * np.array(m)), (0.5, times * np.array(m))


# fmt: off
EXAMPLES = {
    "1": Example(lambda x, y, e: (x*(1 - (x-3)**4 - y), y*(2*x - 5)), (2.5, 0.9375)),
    "2": Example(lambda x, y, e: (x*((x-2)*(9-x)/3 - y), y*(7 - x) - 8), (3, 2)),
    "3": Example(lambda x, y, e: (x*(y - (x-4)*(7*x-23)/6), y*(4 + x) - 18), (2, 3)),
    "4 and 8": Example(
        lambda x, y, e: (x*((x-2)*(7-x) - y + e), y*(3*x - 14 + e) - 16),
        (6, 4), 2, 0.04, halves(2, -6, times=(2/13)**0.5)),
    "5 and 9": Example(
        lambda x, y, e: (x*(-x**4 + 22*x**3 - 4031/24*x**2 + 2935/6*x - 8105/24 - y - e/6),
                         y*(x - 1) - 9 + e*(10*x - 69)),
        (7, 1.5), 3, 0.06, ((1, (0, -1/6)), *halves(2, -0.5, times=(59/863)**0.5))),
    "6": Example(lambda x, y, e: (x*((x-1)*(9-x) - y), y*(x - 3 + e)), (3, 12), 1, 0.5),
    "7": Example(
        lambda x, y, e: (x*((x-3)*(7-x) - y + e), y*(x - 5 + e)), (5, 4), 1, 0.1, ((1, (-1, 1)),)),
    "10": Example(
        lambda x, y, z, e: (x*(1.6*(x-1)*(7-x) - 2*y), y*(2*x - 3 - z), z*(y - 4)), (2, 4, 1)),
    "11": Example(
        lambda x, y, z, e: (x*((x-1.5)*(6.5-x) - 5*y) - 20, y*(x - 3.5 - z), z*(4*y - 1)),
        (4, 0.25, 0.5)),
    "12 and 16": Example(
        lambda x, y, z, e: (x*((x-2)*(7-x) - y + e*x/3) + 27, y*(x - 1 - z) + e, z*(y - 13 - e)),
        (3, 13, 2), 3, 0.1, ((1, (0, 1, 1/13)), *halves(1, 0, 1))),
    "13 and 17": Example(
        lambda x, y, z, e: (x*((x-1)*(3-x) - y) + 50/27 + 2*e*y, y*(3*x - 3 - y*z) + e*x,
                            z*(y**2 - 4 + 12*e)),
        (5/3, 2, 1), 2, 0.01, halves(3, 0, 4.5)),
    "14": Example(
        lambda x, y, z, e: (x*((x-2)*(8-x) - y) + 6 + 7*e*z, y*(x - 1 - y*z) + e*x,
                            z*(y**2/49 - 1) + e*y),
        (3, 7, 2/7), 1, 0.01),
    "15": Example(
        lambda x, y, z, e: (x*((x-2)*(10-x) - y) + 45 + 768*e*z,
                            y*(3*x/1280 - 1/96 - z + 151/160*e), z*(y - 24) - e*x/768),
        (5, 24, 1/768), 1, 0.001, ((1, (24, 5, 1)),)),
}
# fmt: on


def examples(report: Report) -> None:
    for name in ["4 and 8", "10"] if report.coarse else EXAMPLES:
        example = EXAMPLES[name]
        states = dict(zip("xyz", example.state, strict=False))
        model = jw.model(
            states=states, params={"eps": 0}, nonnegative=True, name=f"example {name}"
        )(lambda t, y, p, rates=example.rates: list(rates(*y, p.eps)))
        found = jw.equilibria(model)
        own = min(found, key=lambda e: np.abs(e.state - example.state).max())
        report.compare(f"example {name}: an equilibrium", example.state, own.state, 1e-9)
        report.compare("    its multiplicity", example.multiplicity, own.multiplicity)
        report.find("    all the equilibria", ", ".join(e.kind for e in found))
        if name == "10":
            (face,) = (e for e in found if np.allclose(e.state, (1.5, 2.2, 0)))
            kind = "complex" if face.eigenvalues.imag.any() else "real"
            why = "The source's complex pair is a slip; exact algebra gives real ones too."
            report.compare("    eigenvalues at (1.5, 2.2, 0)", "complex", kind, why=why)
        if example.branches:
            splitting(report, name, model, own)
        for eps in {0, example.eps}:
            portrait(report, f"allee-{name.split()[-1 if eps else 0]}-eps-{eps}", model, eps)


def splitting(report: Report, name: str, model: jw.Model, root: jw.Equilibrium) -> None:
    """Lines are the leading terms, and dots the equilibria themselves."""
    example, branches = EXAMPLES[name], jw.unfold(root, "eps")
    report.compare("    branches that leave it", len(example.branches), len(branches))
    for mu, m in example.branches:
        ours = min(branches, key=lambda b: abs(b.mu - mu) + np.abs(b.m - m).max())
        report.compare(
            f"    mu and m of branch {branches.index(ours) + 1}", [mu, *m], [ours.mu, *ours.m], 1e-7
        )
    if example.multiplicity > 1:
        figure = Figure(figsize=(7.2, 5.6), layout="constrained")
        axes = figure.add_subplot(xlabel="ε", ylabel="x", title=f"example {name}: x + m ε^μ")
        sizes = example.eps * np.linspace(0, 1, 101) ** 2
        for b in branches:
            look = dict(ls="-" if b.stable else "--", label=f"μ = {b.mu:g}, {b.kind}")
            axes.plot(sizes, b.state[0] + b.m[0] * sizes**b.mu, **look)
        for eps in sizes[20 :: 80 if report.coarse else 20]:
            near = sorted(
                jw.equilibria(model, params={"eps": eps}),
                key=lambda e: np.abs(e.state - root.state).max(),
            )
            axes.plot([eps] * len(branches), [e.state[0] for e in near[: len(branches)]], "k.")
        axes.legend(title="dots: exact equilibria")
        figure.savefig(report.path(f"allee-{name.split()[-1]}-splitting"), dpi=150)


def portrait(report: Report, name: str, model: jw.Model, eps: float) -> None:
    where, title = {"params": {"eps": eps}}, f"{model.name}, ε = {eps}"
    if len(model.states) == 2:
        jw.phase_portrait(model, **where, title=title, out=report.path(name), dpi=150)
        return
    found, random = jw.equilibria(model, **where), np.random.default_rng(0)
    top = 1.3 * np.max([e.state for e in found], axis=0)
    figure = Figure(figsize=(7.2, 5.6), layout="constrained")
    axes = figure.add_subplot(projection="3d", xlabel="x", ylabel="y", zlabel="z", title=title)
    for e in found:
        for _ in range(2 if report.coarse else 8):
            with warnings.catch_warnings(action="ignore"):  # a harvest can take a state through 0
                start = np.abs(e.state + 0.04 * top * random.normal(size=3))
                states = jw.simulate(model, 30, initial=start, **where).state.values
            axes.plot(*np.where(states <= top, states, np.nan).T, color="#8899aa", linewidth=0.5)
        face = None if e.stable else "white"
        axes.plot(
            *e.state,
            "o",
            mfc=face,
            mew=2,
            zorder=9,
            label=f"{'un' * (not e.stable)}stable {e.kind}",
        )
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(report.path(name), dpi=150)


PARTS = (examples,)

if __name__ == "__main__":
    main(__doc__, *PARTS)
