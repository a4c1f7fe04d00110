"""The other curves that meet a boundary in a special point, or run beside it.

Short branches cross the boundary, on both sides of such a point. They, and the branches that are
born on the boundary, run into those curves.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from jaxweb.bifurcations.arguments import Range
from jaxweb.bifurcations.boundaries import CONNECTIONS, Traced
from jaxweb.bifurcations.branches import follow
from jaxweb.bifurcations.connections import from_long_cycle
from jaxweb.bifurcations.continuation.arclength import RANGE_LENGTH, Stepping
from jaxweb.bifurcations.continuation.curve_points import CurvePoint
from jaxweb.bifurcations.continuation.records import own_variable, varied_names
from jaxweb.bifurcations.results import Bifurcation, described
from jaxweb.errors import ConvergenceError
from jaxweb.solutions.spectra import spectrum

_OFFSET = 0.02  # from the special point, as a share of the plane
_REACH = 0.06  # of a branch, likewise
_STEPPING = Stepping(40)

# Where the branch that is born on a curve meets another curve.
_ON_NEW_BRANCH = (
    "bogdanov_takens",
    "generalised_hopf",
    "zero_hopf",
    "double_hopf",
    "double_zero",
    "generalised_doubling",
    "fold_flip",
    "resonance_1_2",
)
# Where only the boundary itself passes, or the curves start from no solution on it.
_ALONE = ("", "cusp", "neutral_saddle", "resonance_1_3", "resonance_1_4")


def meeting_curves(known: Traced, limits: Mapping[str, Range]) -> Iterator[Bifurcation]:
    """Points on them. Some may lie on the same curve."""
    for i, name in enumerate(own_variable(known.curve, "special").values):
        if name in _ALONE:
            continue
        if known.curve.kind in CONNECTIONS:
            point = known.curve_points[i]
            for saddle in point.problem.saddles(point.solution)[:1]:  # type: ignore[attr-defined]
                kind = "fold" if name == "saddle_node" else name
                yield Bifurcation(saddle.solution, kind, _across(point))
            continue
        for point in _beside(known.curve_points, i):
            yield from _around(point, known, limits, name in _ON_NEW_BRANCH)


def folds_beside(known: Traced, limits: Mapping[str, Range]) -> Iterator[Bifurcation]:
    """A window of stable cycles that ends in a doubling begins in a fold, often within a cell."""
    if known.curve.kind != "period_doubling":
        return
    stable = np.flatnonzero(own_variable(known.curve, "stable").values)
    for i in stable[[len(stable) // 4, 3 * len(stable) // 4]] if len(stable) else ():
        point = known.curve_points[i]
        name, solution = _across(point), point.solution.with_vectors()
        window = _window(limits[name], solution.scalars[solution.system.index(name)])
        with suppress(ConvergenceError):
            branch = follow(described(solution), name, window, _STEPPING, ["fold"], pace=5)
            folds = (each for each in branch.bifurcations if each.kind == "fold")
            yield from (fold for fold in folds if spectrum(fold._solution).growth.max() < 1e-3)


def _window(limits: Range, value: float) -> Range:
    low, high = limits
    return max(low, value - _REACH * (high - low)), min(high, value + _REACH * (high - low))


def _beside(points: list[CurvePoint], special: int) -> Iterator[CurvePoint]:
    varied = points[0].problem.varied
    places = np.array([point.solution.scalars[list(varied)] for point in points])
    gaps = np.linalg.norm((places - places[special]) / [*varied.values()], axis=1) / RANGE_LENGTH
    for side in (range(special - 1, -1, -1), range(special + 1, len(points))):
        if side:
            yield points[next((i for i in side if gaps[i] > _OFFSET), side[-1])]


def _across(point: CurvePoint) -> str:
    """The parameter that leads most directly off the curve."""
    return varied_names(point)[np.abs(point.slopes).argmin()]


def _around(
    point: CurvePoint, known: Traced, limits: Mapping[str, Range], switches: bool
) -> Iterator[Bifurcation]:
    solution, kind = point.solution.with_vectors(), known.curve.kind
    for name, index in zip(varied_names(point), point.problem.varied, strict=True):
        window = _window(limits[name], solution.scalars[index])
        starts = [described(solution)]
        if (
            switches
            and name == _across(point)
            and (kind in ("hopf", "period_doubling") or known.curve.invader)
            and not (kind == "hopf" and solution.system.delay_terms)
        ):
            starts.append(Bifurcation(solution, kind, name, known.curve.invader or None))  # type: ignore[arg-type]
        for start in starts:
            with suppress(ConvergenceError):
                branch = follow(start, name, window, _STEPPING, pace=5)
                yield from branch.bifurcations
                last = branch._curve_points[-1]
                if (
                    isinstance(start, Bifurcation)
                    and kind == "hopf"
                    and "range" not in branch.ends[1]
                ):
                    yield from_long_cycle(last)
