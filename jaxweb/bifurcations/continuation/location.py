"""Finds where a function of the curve points changes its sign between two of them."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from scipy.optimize import brentq

from jaxweb.bifurcations.continuation.curve_points import CurvePoint
from jaxweb.bifurcations.criteria import criteria
from jaxweb.errors import ConvergenceError

Test = Callable[[CurvePoint], float]


class Located(NamedTuple):
    """`fraction` is its place in the step."""

    fraction: float
    curve_point: CurvePoint


class _NearEnough(Exception):
    pass


def changes_sign(before: float, after: float, noise: float = 0.0) -> bool:
    return (before > 0) != (after > 0) and max(abs(before), abs(after)) > noise


def locate(before: CurvePoint, after: CurvePoint, test: Test, *, roughly: bool = False) -> Located:
    """Raises `ConvergenceError` if the sign changes by a jump to another curve.

    At a crossing of two curves Newton's method is singular, so that can only be found `roughly`.
    """
    known = {0.0: (before, test(before)), 1.0: (after, test(after))}
    scale = min(abs(value) for _, value in known.values())

    def value_at(fraction: float) -> float:
        if fraction not in known:
            curve_point = before.corrected(before.between(after, fraction))
            known[fraction] = curve_point, test(curve_point)
        if abs(known[fraction][1]) <= (1e-3 if roughly else 1e-11) * scale:
            raise _NearEnough
        return known[fraction][1]

    def best() -> Located:
        fraction = min(known, key=lambda f: abs(known[f][1]))
        return Located(fraction, known[fraction][0])

    with suppress(_NearEnough):
        try:
            root = brentq(value_at, 0.0, 1.0, xtol=1e-4 if roughly else 1e-11, disp=False)
        except ConvergenceError:
            if roughly:
                return best()
            raise
        nearest, value = known[root]
        others = [f for f in known if (known[f][1] > 0) != (value > 0)]
        neighbour = known[min(others, key=lambda f: abs(f - root))][0]
        if not roughly and nearest.length(nearest.to(neighbour.solution)) > criteria.same_curve:
            raise ConvergenceError("another curve passes too near")
        return Located(root, nearest)
    return best()
