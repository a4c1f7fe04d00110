"""`boundary`: a bifurcation, followed in two parameters."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxweb.bifurcations.arguments import Range, range_around
from jaxweb.bifurcations.continuation import defining_systems, records
from jaxweb.bifurcations.continuation.arclength import (
    MAX_POINTS,
    RANGE_LENGTH,
    Continuation,
    Stepping,
    Walk,
    joined,
)
from jaxweb.bifurcations.continuation.connection_equations import Connection, Saddle
from jaxweb.bifurcations.continuation.curve_points import CurvePoint
from jaxweb.bifurcations.continuation.long_periods import distance_to_line
from jaxweb.bifurcations.continuation.special_points import (
    BoundaryWatcher,
    ConnectionWatcher,
    angular_frequency,
    at_the_end,
    coefficient,
    other_modes,
)
from jaxweb.bifurcations.criteria import criteria
from jaxweb.bifurcations.results import Bifurcation
from jaxweb.errors import ConvergenceError, InputError, brief
from jaxweb.jax_setup import standard_jax
from jaxweb.notices import signs_of_life
from jaxweb.solutions.newton import solve
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.solution import FREQUENCY, Solution
from jaxweb.solutions.spectra import spectrum

CONNECTIONS = ("homoclinic", "heteroclinic")

_POLES = ("bogdanov_takens", "zero_hopf", "fold_flip", "resonance_1_2")  # of the coefficients


class Traced(NamedTuple):
    curve: xr.Dataset
    curve_points: list[CurvePoint]


@standard_jax()
@signs_of_life("boundary")
def boundary(
    bifurcation: Bifurcation,
    limits: Mapping[str, Range],
    *,
    max_points: int = MAX_POINTS,
    step: Range | None = None,
    max_period: float | None = None,
) -> xr.Dataset:
    """The curve of a bifurcation in the plane of two parameters.

    Parameters
    ----------
    bifurcation
        One of a branch's `bifurcations`, or a result of `homoclinic` or `heteroclinic`.
    limits
        Maps each of two parameters to its (low, high), which must hold the bifurcation.
    max_points
        The most steps in each direction.
    step
        The (shortest, longest) step, in the units of the parameter with the wider range.
    max_period
        A curve of cycles ends where its period rises to this.

    Returns
    -------
    xarray.Dataset
        Along `point`: the two parameters, and the variables of a branch. `stable` says whether all
        but the critical directions attract, so that the curve bounds an attractor. `special` names
        a point of codimension two, or is empty. A Hopf curve has `frequency` and
        `lyapunov_coefficient`, a doubling curve `doubling_coefficient`, and a homoclinic curve
        `saddle_index`. The attributes `begins` and `ends` say why it stops, and `complete` is 0 if
        it could not be followed further.

    Notes
    -----
    docs/references.md has the sources of the methods.

    Examples
    --------
    >>> (hopf,) = jw.branch(jw.equilibria("lorenz")[-1], "rho", (20, 30)).bifurcations
    >>> curve = jw.boundary(hopf, {"rho": (20, 40), "sigma": (5, 20)})
    >>> curve.kind, float(curve.sigma.max())
    ('hopf', 20.0)
    """
    return traced(bifurcation, limits, Stepping.checked(max_points, step, max_period)).curve


def traced(bifurcation: Bifurcation, limits: Mapping[str, Range], stepping: Stepping) -> Traced:
    if not isinstance(bifurcation, Bifurcation):
        raise InputError(
            f"A boundary starts from a Bifurcation, not {brief(type(bifurcation).__name__)}. "
            "A branch lists them as `bifurcations`."
        )
    given = limits.items() if isinstance(limits, Mapping) else ()
    ranges = dict(range_around(bifurcation._solution, name, pair) for name, pair in given)
    if not len(ranges) == len(given) == 2:
        raise InputError(f"A boundary needs the ranges of two parameters, not {brief(limits)}.")
    varied = {index: (high - low) / RANGE_LENGTH for index, (low, high) in ranges.items()}
    start = CurvePoint.at(*defining(bifurcation, varied))
    start = start.reversed() if start.slopes[np.abs(start.slopes).argmax()] < 0 else start
    if bifurcation.kind in CONNECTIONS:
        continuation = Continuation(ranges, ConnectionWatcher(), stepping, ("saddle_node", "hopf"))
    else:  # past a Bogdanov-Takens point the Hopf equations describe saddles
        until = ["bogdanov_takens"] * (bifurcation.kind == "hopf")
        continuation = Continuation(ranges, BoundaryWatcher(), stepping, until)
    walks = continuation.both_ways(start)
    for walk in walks:
        if walk.end.kind == "resonance":
            _finish_at_resonance(walk, ranges)
    curve_points, events = joined(*walks)
    ends = [walk.end for walk in walks]
    if len(curve_points) == 1 and (failed := [end for end in ends if end.kind == "failed"]):
        raise ConvergenceError(f"The boundary cannot be started, as {failed[0].reason}.")
    special = np.full(len(curve_points), "", object)
    if bifurcation.kind not in CONNECTIONS:
        special[[0, -1]] = [at_the_end(curve_points[i], ends[i]) for i in (0, -1)]
    for i, event in events:
        special[i] = event.kind
    reasons = records.explained_ends(curve_points, ends, "boundary")
    attrs = {"kind": bifurcation.kind, "invader": bifurcation.invader or ""}
    attrs |= {"begins": reasons[0], "ends": reasons[1]}
    complete = {"complete": int(all(end.kind != "failed" for end in ends))}
    details = {"special": special, **_details(bifurcation.kind, curve_points, special)}
    return Traced(records.dataset(curve_points, details, attrs | complete), curve_points)


def _finish_at_resonance(walk: Walk, ranges: Mapping[int, Range]) -> None:
    """There a torus curve's own equations are singular, but not those of the curve it meets."""
    last = walk.curve_points[-1]
    flips = last.solution.scalars[FREQUENCY] > 1
    problem = Problem("flip" if flips else "fold", last.problem.varied)
    name = "resonance_1_2" if flips else "resonance_1_1"
    with suppress(ConvergenceError):
        guess = defining_systems.extended(last.solution.with_vectors(), problem.kind)
        start = CurvePoint.at(problem, solve(problem, guess, patient=True))
        for near in Continuation(ranges, BoundaryWatcher(), Stepping(4), [name]).both_ways(start):
            if near.end.kind == "event":
                resonance = near.curve_points[-1]
                exact = resonance.solution.with_scalar(FREQUENCY, np.pi**2 * flips)
                walk.events.append((len(walk.curve_points), near.events[-1][1]))
                walk.curve_points.append(CurvePoint(problem, exact, resonance.tangent))
                return


def _details(kind: str, curve_points: list[CurvePoint], special: np.ndarray) -> dict[str, Any]:
    if kind in CONNECTIONS:
        pairs = [point.problem.saddles(point.solution) for point in curve_points]  # type: ignore[attr-defined]
        sources, targets = ([pair[end] for pair in pairs] for end in (0, 1))
        details: dict[str, Any] = {"state": [saddle.solution.states[0] for saddle in sources]}
        details["stable"] = [kind == "homoclinic" and _loop_attracts(saddle) for saddle in sources]
        if kind == "homoclinic":
            return details | {"saddle_index": [saddle.saddle_index for saddle in sources]}
        return details | {"target": [saddle.solution.states[0] for saddle in targets]}
    details = {"stable": [_bounds_attractor(point) for point in curve_points]}
    if kind in ("hopf", "torus"):
        details["frequency"] = [
            angular_frequency(s.solution) / s.solution.period for s in curve_points
        ]
    if kind in ("hopf", "period_doubling"):
        details["lyapunov_coefficient" if kind == "hopf" else "doubling_coefficient"] = [
            np.nan if name in _POLES else coefficient(point)
            for point, name in zip(curve_points, special, strict=True)
        ]
    return details


def _bounds_attractor(point: CurvePoint) -> bool:
    inner, invasion = other_modes(point)
    return bool((np.append(inner.real, invasion) < 0).all())


def _loop_attracts(saddle: Saddle) -> bool:
    """Whether the cycle that ends in it is stable."""
    leaving, arriving = saddle.leading
    invaded = (spectrum(saddle.solution).invasion_rates > 0).any()
    return saddle.unstable == 1 and leaving.real < -arriving.real and not invaded


def is_known(new: Traced, start: Bifurcation, known: list[Traced]) -> bool:
    """Whether most of a curve lies on an earlier one, whose points its start fell between."""
    points = new.curve_points[:: max(len(new.curve_points) // 16, 1)]
    samples = [replace(start, _solution=point.solution) for point in points]
    return any(
        sum(passes_through(curve, sample) for sample in samples) > len(samples) / 2
        for curve, _ in known
    )


def passes_through(curve: xr.Dataset, bifurcation: Bifurcation) -> bool:
    """As far as its points can tell."""
    steady = bifurcation._solution.is_equilibrium
    traits = bifurcation.kind, bifurcation.invader or "", " ".join(bifurcation.absent), steady
    if traits != (curve.kind, curve.invader, curve.absent, curve.solution == "equilibrium"):
        return False
    gaps = [
        (curve[name].values - bifurcation.params[name]) / (np.ptp(curve[name].values) + 1e-6)
        for name in curve.varied.split()
    ]
    rests = steady or bifurcation.kind in CONNECTIONS
    mean = (
        bifurcation.state
        if rests
        else bifurcation._solution.mesh.mean(bifurcation._solution.states)
    )
    means = records.own_variable(curve, "state" if rests else "state_mean").values
    means = np.where(bifurcation.model.periods > 0, mean, means)
    states = 0.1 * (means - mean) / np.maximum(abs(mean), bifurcation._solution.system.typical)
    return distance_to_line(np.column_stack([*gaps, states])) < criteria.on_curve


def defining(bifurcation: Bifurcation, varied: dict[int, float]) -> tuple[Problem, Solution]:
    """The equations that hold all along a bifurcation's boundary, and their solution at it."""
    solution, system = bifurcation._solution, bifurcation._solution.system
    if bifurcation.kind in CONNECTIONS:
        return Connection.of(solution, varied), solution
    if bifurcation.invader is not None:
        invader = list(system.model.states).index(bifurcation.invader)
        return Problem("invasion", varied, (invader,)), solution
    if bifurcation.kind not in defining_systems.EQUATIONS:
        raise ConvergenceError(
            "Several eigenvalues are critical at this point, so it has no single boundary."
        )
    kind, varied_index = (
        defining_systems.EQUATIONS[bifurcation.kind],
        system.index(bifurcation.param),
    )
    scale = varied.get(varied_index, 0.1 * abs(solution.scalars[varied_index]) or 0.1)
    try:
        guess = defining_systems.extended(solution, kind)
        converged = solve(
            Problem(kind, {varied_index: scale}, across={varied_index: scale}), guess, patient=True
        )
    except ConvergenceError as error:
        raise ConvergenceError(f"This {bifurcation.kind} point is degenerate: {error}.") from None
    return Problem(kind, varied, across={varied_index: scale}), converged
