"""`boundary`: a bifurcation, followed in two parameters."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxweb.bifurcations.arguments import Range, range_around
from jaxweb.bifurcations.branches import MAX_POINTS
from jaxweb.bifurcations.continuation import defining_systems, records
from jaxweb.bifurcations.continuation.arclength import RANGE_LENGTH, Event, Walker, joined
from jaxweb.bifurcations.continuation.curve_points import CurvePoint
from jaxweb.bifurcations.continuation.homoclinic_equations import Homoclinic
from jaxweb.bifurcations.continuation.location import Test, changes_sign, locate
from jaxweb.bifurcations.results import Bifurcation
from jaxweb.errors import ConvergenceError, InputError, brief, whole_number
from jaxweb.solutions.newton import solve
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.solution import FREQUENCY, Solution
from jaxweb.stepping.flow import Floats


class _Special(NamedTuple):
    kind: str


def boundary(
    bifurcation: Bifurcation, limits: Mapping[str, Range], *, max_points: int = MAX_POINTS
) -> xr.Dataset:
    """The curve of a bifurcation in the plane of two parameters.

    Parameters
    ----------
    limits
        Maps each of two parameters to its (low, high), which must hold the bifurcation.
    max_points
        The most steps in each direction.

    Returns
    -------
    xarray.Dataset
        Along `point`: the two parameters, and the variables of a branch. `stable` says whether all
        but the critical directions attract, so that the curve bounds an attractor. `special` is
        cusp, bogdanov_takens, generalised_hopf or empty. A Hopf curve has `frequency` and
        `lyapunov_coefficient`. The attributes `begins` and `ends` say why it stops, and `complete`
        is 0 if it could not be followed further.
    """
    if not isinstance(bifurcation, Bifurcation):
        raise InputError(
            f"A boundary starts from a Bifurcation, not {brief(type(bifurcation).__name__)}. "
            "A branch lists them as `bifurcations`."
        )
    given = limits.items() if isinstance(limits, Mapping) else ()
    ranges = dict(range_around(bifurcation._solution, name, pair) for name, pair in given)
    if not len(ranges) == len(given) == 2:
        raise InputError(f"A boundary needs the ranges of two parameters, not {brief(limits)}.")
    max_points = whole_number("max_points", max_points, 1, 10**6)
    varied = {index: (high - low) / RANGE_LENGTH for index, (low, high) in ranges.items()}
    start = CurvePoint.at(*defining(bifurcation, varied))
    start = start.reversed() if start.slopes[np.abs(start.slopes).argmax()] < 0 else start
    walks = Walker(ranges, _SpecialPoints(), max_points, until=_last_event(start)).both_ways(start)
    curve_points, events = joined(*walks)
    ends = [walk.end for walk in walks]
    if len(curve_points) == 1 and (failed := [end for end in ends if end.kind == "failed"]):
        raise ConvergenceError(f"The boundary cannot be started, as {failed[0].reason}.")
    special = np.full(len(curve_points), "", object)
    for i, found in events:
        special[i] = found.kind
    own = {
        "special": special,
        "stable": [_bounds_attractor(curve_point) for curve_point in curve_points],
    }
    if bifurcation.kind in ("hopf", "torus"):
        own["frequency"] = [_frequency(s.solution) / s.solution.period for s in curve_points]
    if bifurcation.kind == "hopf":
        own["lyapunov_coefficient"] = [
            np.nan if name == "bogdanov_takens" else _coefficient(curve_point.solution)
            for curve_point, name in zip(curve_points, special, strict=True)
        ]
    reasons = records.explained_ends(curve_points, ends, "boundary")
    attrs = {"kind": bifurcation.kind, "invader": bifurcation.invader or ""}
    attrs |= {"begins": reasons[0], "ends": reasons[1]}
    return records.dataset(
        curve_points, own, attrs | {"complete": int(all(e.kind != "failed" for e in ends))}
    )


def passes_through(curve: xr.Dataset, found: Bifurcation) -> bool:
    """As far as its points can tell."""
    steady = found._solution.steady
    traits = found.kind, found.invader or "", " ".join(found.absent), steady
    if traits != (curve.kind, curve.invader, curve.absent, curve.solution == "equilibrium"):
        return False
    gaps = [
        (curve[name].values - found.params[name]) / (np.ptp(curve[name].values) + 1e-6)
        for name in curve.varied.split()
    ]
    mean = found._solution.mesh.mean(found._solution.states)
    means = records.own_variable(curve, "state" if steady else "state_mean").values
    states = 0.1 * (means - mean) / np.maximum(abs(mean), found._solution.system.typical)
    return records.distance_to_line(np.column_stack([*gaps, states])) < 2e-3


def defining(bifurcation: Bifurcation, varied: dict[int, float]) -> tuple[Problem, Solution]:
    """The equations that hold all along a bifurcation's boundary, and their solution at it."""
    solution, system = bifurcation._solution, bifurcation._solution.system
    if bifurcation.kind == "homoclinic":
        return Homoclinic("homoclinic", varied), solution
    if bifurcation.invader is not None:
        invader = list(system.model.states).index(bifurcation.invader)
        return Problem("invasion", varied, (invader,)), solution
    if bifurcation.kind not in defining_systems.EQUATIONS:
        raise ConvergenceError(
            "Several eigenvalues are critical at this point, so it has no single boundary."
        )
    kind, own = defining_systems.EQUATIONS[bifurcation.kind], system.index(bifurcation.param)
    scale = varied.get(own, 0.1 * abs(solution.scalars[own]) or 0.1)
    try:
        guess = defining_systems.extended(solution, kind)
        found = solve(Problem(kind, {own: scale}, across={own: scale}), guess, patient=True)
    except ConvergenceError as error:
        raise ConvergenceError(f"This {bifurcation.kind} point is degenerate: {error}.") from None
    return Problem(kind, varied, across={own: scale}), found


def _last_event(start: CurvePoint) -> str | None:
    """Past a Bogdanov-Takens point the Hopf equations describe saddles."""
    return "bogdanov_takens" if start.problem.kind == "pair" else None


def _frequency(solution: Solution) -> float:
    return float(np.sqrt(max(solution.scalars[FREQUENCY], 0)))


def _coefficient(solution: Solution) -> float:
    return defining_systems.lyapunov_coefficient(solution, _frequency(solution))


def _bounds_attractor(curve_point: CurvePoint) -> bool:
    if curve_point.problem.kind == "homoclinic":
        return False
    growth = curve_point.spectrum.growth
    count = 2 if curve_point.problem.kind == "pair" else 1
    return bool((growth[np.argsort(np.abs(growth))[count:]] < 0).all())


class _SpecialPoints:
    def __init__(self) -> None:
        self._last: tuple[CurvePoint | None, float] = None, 0.0

    def margins(self, curve_point: CurvePoint) -> Floats:
        return np.zeros(0)

    def events(self, before: CurvePoint, after: CurvePoint) -> list[Event]:
        kind, steady = before.problem.kind, before.solution.steady
        tests: dict[str, tuple[Test, Callable[[CurvePoint], bool]]] = {}
        if kind == "fold":
            tests["cusp"] = (
                lambda s: float(s.slopes @ before.slopes),
                lambda s: abs(s.slopes).max() < 1e-6,
            )
        if kind == "fold" and steady and before.solution.present.sum() > 1:
            tests["bogdanov_takens"] = _second_zero, lambda s: True
        if kind == "pair" and steady:
            tests["bogdanov_takens"] = lambda s: s.solution.scalars[FREQUENCY], lambda s: True
            if after.solution.scalars[FREQUENCY] > 0:
                tests["generalised_hopf"] = self._criticality, lambda s: True
        events = []
        for name, (test, genuine) in tests.items():
            if changes_sign(test(before), test(after)):
                place = locate(before, after, test)
                if genuine(place.curve_point):
                    events.append(Event(place, _Special(name)))
        return events

    def _criticality(self, curve_point: CurvePoint) -> float:
        """The determinant removes the coefficient's pole where another eigenvalue passes 0."""
        if curve_point is not self._last[0]:
            inner = curve_point.spectrum.inner
            real = inner.real[inner.imag == 0]
            factor = np.prod(np.sign(real)) * np.abs(real).min() if len(real) else 1.0
            self._last = curve_point, _coefficient(curve_point.solution) * float(factor)
        return self._last[1]


def _second_zero(curve_point: CurvePoint) -> float:
    """The product of the eigenvalues, but for the one that is 0."""
    inner = curve_point.spectrum.inner
    return float(np.poly(inner / max(np.abs(curve_point.solution.flow[1]).max(), 1e-300))[-2].real)
