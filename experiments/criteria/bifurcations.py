"""The criteria of bifurcations, on searches that each reach another kind of point or of end."""

import warnings
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr

import jaxweb as jw
from criteria.variation import FACTORS, reads_of, scaled
from jaxweb.bifurcations.criteria import criteria
from reporting import interior

Fact = tuple[Any, ...]  # names, and then numbers

CASES: dict[str, Callable[[], list[Any]]] = {}


def case(search: Callable[[], list[Any]]) -> None:
    CASES[search.__name__] = search


@jw.model(states={"x": 0.5, "y": 0.0}, params={"a": -0.1, "b": 1.0})
def bautin(t: Any, state: Any, p: Any) -> Any:
    x, y = state
    growth = p.a + p.b * (x**2 + y**2) - (x**2 + y**2) ** 2
    return [growth * x - y, growth * y + x]


@jw.model(states={"x": -0.5, "y": 0.0}, params={"a": -0.1, "b": -1.0})
def takens(t: Any, state: Any, p: Any) -> Any:
    x, y = state
    return [y, p.a + p.b * x + x**2 - x * y]


@jw.model(states={"x": 1.0}, params={"a": 0.0, "b": 1.0})
def cusp(t: Any, x: Any, p: Any) -> Any:
    return p.a + p.b * x - x**3


@jw.model(states={"x": 1.0, "y": 0.1}, params={"a": 1.5})
def saddle_node_on_a_circle(t: Any, state: Any, p: Any) -> Any:
    x, y = state
    return [x * (1 - x**2 - y**2) - y * (p.a - x), y * (1 - x**2 - y**2) + x * (p.a - x)]


@jw.model(states={"x": 1.0}, params={"a": 0.0})
def isola(t: Any, x: Any, p: Any) -> Any:
    return 1 - x**2 - p.a**2


@jw.model(states={"S": 0.7, "I": 0.1, "R": 0.2}, params={"beta": 3.0}, nonnegative=True)
def closed_epidemic(t: Any, y: Any, p: Any) -> Any:
    flows = jnp.array([p.beta * y[0] * y[1], y[1], 0.1 * y[2]])
    return jnp.roll(flows, 1) - flows


@jw.model(states={"a": 0.1, "b": 0.1}, params={"overlap": 1.0}, positive=True)
def rivals(t: Any, y: Any, p: Any) -> Any:
    return y * (1 - y - p.overlap * y[::-1])


@case
def roots() -> list[Any]:
    (triple,) = jw.equilibria(cusp, params={"b": 0})
    searches = [jw.equilibria(model) for model in ("lorenz", "omnivory", rivals, closed_epidemic)]
    return [triple, *jw.unfold(triple, "b"), *(root for found in searches for root in found)]


@case
def equilibrium_branches() -> list[Any]:
    return [
        *jw.diagram(jw.equilibria("lorenz", params={"rho": 0.5}), "rho", (0, 30)),
        jw.branch(jw.equilibria(isola)[0], "a", (-2, 2)),
        jw.branch(jw.equilibria(closed_epidemic)[0], "beta", (0.5, 4)),
        jw.branch(interior("omnivory", d1=0.4), "delta", (0.1, 2)),
    ]


@case
def cycle_branches() -> list[Any]:
    return [
        jw.branch(jw.periodic_orbit(bautin, initial=[1, 0]), "a", (-0.5, 0.5)),
        jw.branch(jw.periodic_orbit(saddle_node_on_a_circle), "a", (0.5, 2)),
        jw.branch(jw.periodic_orbit("fu", initial=[0.5, 0.5, 0]), "eps", (0, 1)),
    ]


@case
def doublings() -> list[Any]:
    cycles = jw.branch(jw.periodic_orbit("omnivory"), "beta", (0.05, 0.3))
    plane = {"beta": (0.05, 0.3), "delta": (0.5, 1.5)}
    return [cycles, jw.boundary(cycles.bifurcations[0], plane)]


@case
def codimension_two() -> list[Any]:
    curves = []
    for model, plane in ((cusp, (-2, 2)), (takens, (-2, 1)), (bautin, (-1, 2))):
        first = jw.branch(jw.equilibria(model)[0], "a", plane).bifurcations[0]
        curves.append(jw.boundary(first, {"a": plane, "b": plane}))
    return curves


@case
def homoclinic_loop() -> list[Any]:
    hopf = jw.branch(jw.equilibria(takens)[0], "a", (-1, 1)).bifurcations[0]
    cycles = jw.branch(hopf, "a", (-1, 1))
    loop = jw.homoclinic(cycles)
    return [cycles, loop, jw.boundary(loop, {"a": (-1, 1), "b": (-1.2, 1)})]


@case
def map_borders() -> list[Any]:
    over = {"a": np.linspace(-0.4, 0.2, 12), "b": np.linspace(-1, 1, 12)}
    return jw.boundaries(jw.scan(bautin, over, initial=[1, 0], progress=False), bautin)


def changes(name: str) -> dict[tuple[str, float], int]:
    """For each variation, the facts of this case that it removes or adds."""
    read = set[str]()
    with reads_of(criteria, read.add):
        usual = facts(name)
    counts = {}
    for variation in ((criterion, factor) for criterion in sorted(read) for factor in FACTORS):
        with scaled(criteria, *variation):
            try:
                varied = facts(name)
            except jw.ConvergenceError:
                varied = []
        counts[variation] = max(_lacking(usual, varied), _lacking(varied, usual))
    return counts


def facts(name: str) -> list[Fact]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jw.ConvergenceWarning)
        return [fact for result in CASES[name]() for fact in _facts_of(result)]


def _facts_of(result: Any) -> list[Fact]:
    """Where a curve ends at a singular point is approximate, so only the reason counts."""
    if isinstance(result, jw.Branch):
        ends = [(_reason(end), []) for end in result.ends]
        return ends + [fact for found in result.bifurcations for fact in _facts_of(found)]
    if isinstance(result, xr.Dataset):
        places = np.column_stack([result[name] for name in result.varied.split()])[1:-1]
        special = zip(result.special.values[1:-1], places, strict=True)
        ends = zip((result.begins, result.ends), result.special.values[[0, -1]], strict=True)
        named = [(f"{result.kind} {name} {_reason(end)}", []) for end, name in ends]
        return named + [(name, place) for name, place in special if name]
    if isinstance(result, jw.Bifurcation):
        return [(f"{result.kind} {result.remark.partition(' ')[0]}", [result.value])]
    return [(f"{result.kind} {result.stable}", result.state if result.kind != "line" else [])]


def _reason(end: str) -> str:
    return "".join(filter(str.isalpha, end.partition(": ")[2].partition(" = ")[0]))


def _lacking(some: list[Fact], others: list[Fact]) -> int:
    return sum(
        not any(name == other and _same(place, there) for other, there in others)
        for name, place in some
    )


def _same(place: Any, other: Any) -> bool:
    return len(place) == len(other) and np.allclose(place, other, 1e-6, 1e-6)
