"""Watches a boundary for points of codimension two, where a second condition holds."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Complexes, Floats
from jaxweb.bifurcations.continuation.arclength import Event
from jaxweb.bifurcations.continuation.connection_equations import Connection
from jaxweb.bifurcations.continuation.curve_points import CurvePoint, once_a_point
from jaxweb.bifurcations.continuation.endings import End
from jaxweb.bifurcations.continuation.location import Test, changes_sign, locate
from jaxweb.bifurcations.continuation.normal_forms import doubling_coefficient, lyapunov_coefficient
from jaxweb.bifurcations.criteria import criteria
from jaxweb.errors import ConvergenceError
from jaxweb.solutions.solution import FREQUENCY, Solution
from jaxweb.solutions.spectra import descending

# By whether the solution is an equilibrium, and by what the two critical modes are.
_MEETINGS = {
    (True, "fold", "fold"): "bogdanov_takens",
    (True, "fold", "pair"): "zero_hopf",
    (True, "invasion", "pair"): "zero_hopf",
    (True, "pair", "pair"): "double_hopf",
    (False, "fold", "fold"): "resonance_1_1",
    (False, "flip", "flip"): "resonance_1_2",
    (False, "flip", "fold"): "fold_flip",
    (False, "flip", "invasion"): "fold_flip",
    (False, "fold", "pair"): "fold_torus",
    (False, "invasion", "pair"): "fold_torus",
    (False, "flip", "pair"): "flip_torus",
    (False, "pair", "pair"): "double_torus",
}


class Special(NamedTuple):
    kind: str


def angular_frequency(solution: Solution) -> float:
    """Of a critical pair, over one period of a cycle."""
    return float(np.sqrt(max(solution.scalars[FREQUENCY], 0)))


@once_a_point
def other_modes(point: CurvePoint) -> tuple[Complexes, Floats]:
    """The eigenvalues and the invasion rates that are not critical all along the curve."""
    solution, problem, stability = point.solution, point.problem, point.spectrum
    inner, angle = stability.inner, angular_frequency(solution)
    critical = {"pair": [angle, -angle], "flip": [np.pi], "invasion": []}.get(problem.kind, [0.0])
    for aim in critical:
        gaps = inner - 1j * aim
        turn = gaps.imag if solution.steady else (gaps.imag + np.pi) % (2 * np.pi) - np.pi
        gaps = gaps.real + 1j * turn
        nearest, *rest = np.abs(gaps).argsort()
        # Rounding splits a double eigenvalue by its square root, but leaves the sum.
        split = rest and abs(gaps[nearest]) > criteria.split_eigenvalue * abs(gaps[rest[0]])
        if split and problem.kind != "pair":
            inner = inner.copy()
            inner[rest[0]] = inner[rest[0]].real + gaps[nearest].real + 1j * aim
        inner = np.delete(inner, nearest)
    absent = np.flatnonzero(~solution.present)
    return inner[descending(inner)], stability.leading_invasion[~np.isin(absent, problem.invaders)]


@once_a_point
def coefficient(point: CurvePoint) -> float:
    """Negative where a Hopf point or a doubling is supercritical."""
    if point.solution.steady:
        return lyapunov_coefficient(point.solution, angular_frequency(point.solution))
    return doubling_coefficient(point.solution)


def _without_poles(point: CurvePoint) -> float:
    """The coefficient passes through infinity where another real mode is critical."""
    others = other_modes(point)[0]
    real = others.real[np.isin(np.abs(others.imag), (0, np.pi))]
    size = np.abs(real).min(initial=np.inf if point.solution.steady and len(real) else 1.0)
    return coefficient(point) * float(np.prod(np.sign(-real)) * size)


def _is_root(point: CurvePoint, before: CurvePoint, after: CurvePoint) -> bool:
    """Of the coefficient, which also changes sign at a pole, where a second mode is critical."""
    share, noise = criteria.true_root, criteria.critical * point.spectrum.noise
    small = abs(coefficient(point)) < share * max(abs(coefficient(x)) for x in (before, after))
    here, *ends = (np.abs(other_modes(x)[0]).min(initial=1e300) for x in (point, before, after))
    return bool(small and here > share * max(ends) and here > noise)


def at_the_end(point: CurvePoint, end: End) -> str:
    """The point of codimension two at which a curve comes to its natural end, if there is one.

    Where a species dies out, its invasion rate is a second critical mode. Where a cycle on which
    that rate is 0 shrinks to a point, so is the pair of eigenvalues of a Hopf point.
    """
    critical, steady = point.problem.kind, point.solution.steady
    if end.kind == "extinction" and len(end.species) == 1:
        return _MEETINGS.get((steady, min(critical, "invasion"), max(critical, "invasion")), "")
    return "zero_hopf" * (end.kind == "collapse" and critical == "invasion")


def _growth(point: CurvePoint) -> Floats:
    inner, invasion = other_modes(point)
    return np.append(inner.real, invasion)


def _meeting(point: CurvePoint, mode: int) -> str:
    inner, steady = other_modes(point)[0], point.solution.steady
    critical = {"crossing": "invasion"}.get(point.problem.kind, point.problem.kind)
    other = "invasion"
    if mode < len(inner):
        angle, blur = abs(inner[mode].imag), criteria.real_mode * point.spectrum.noise
        other = (
            "fold" if angle < blur else "flip" if not steady and angle > np.pi - blur else "pair"
        )
    if point.problem.kind == "crossing" and other == "fold":
        critical = "fold"
    return _MEETINGS.get((steady, min(critical, other), max(critical, other)), "double_zero")


class BoundaryWatcher:
    def margins(self, curve_point: CurvePoint) -> Floats:
        return np.zeros(0)

    def events(self, before: CurvePoint, after: CurvePoint) -> list[Event]:
        kind, steady = before.problem.kind, before.solution.steady
        if steady and kind == "pair" and after.solution.scalars[FREQUENCY] <= 0:
            place = locate(before, after, lambda s: s.solution.scalars[FREQUENCY])
            return [Event(place, Special("bogdanov_takens"))]
        tests: dict[str, tuple[Test, Callable[[CurvePoint], bool]]] = {}
        if kind == "fold":
            flat = criteria.flat_slope * min(abs(before.slopes).max() / criteria.true_root, 1)
            tests["cusp"] = (
                lambda s: float(s.slopes @ before.slopes),
                lambda s: abs(s.slopes).max() < flat,
            )
        if kind == "flip" or (kind == "pair" and steady):
            tests["generalised_hopf" if steady else "generalised_doubling"] = (
                _without_poles,
                lambda s: _is_root(s, before, after),
            )
        if kind == "pair" and not steady:
            for n in (3, 4):
                tests[f"resonance_1_{n}"] = (
                    lambda s, n=n: angular_frequency(s.solution) - 2 * np.pi / n,  # type: ignore[misc]
                    lambda s: True,
                )
        events = []
        for name, (test, genuine) in tests.items():
            if changes_sign(test(before), test(after), 1e-9 * (name == "generalised_doubling")):
                place = locate(before, after, test)
                if genuine(place.curve_point):
                    events.append(Event(place, Special(name)))
        return events + self._second_modes(before, after)

    def _second_modes(self, before: CurvePoint, after: CurvePoint) -> list[Event]:
        noise = criteria.critical * max(before.spectrum.noise, after.spectrum.noise)
        events: list[Event] = []
        for mode, ends in enumerate(zip(_growth(before), _growth(after), strict=True)):
            if changes_sign(*ends, noise):
                # Near a homoclinic orbit a multiplier may leap, which marks nothing.
                with suppress(ConvergenceError):
                    place = locate(before, after, lambda s, k=mode: _growth(s)[k])  # type: ignore[misc, arg-type]
                    special = Special(_meeting(place.curve_point, mode))
                    twin = any(
                        e.point == special
                        and abs(e.place.fraction - place.fraction) < criteria.same_curve
                        for e in events
                    )
                    if (
                        not twin
                        and abs(_growth(place.curve_point)[mode]) < criteria.critical * noise
                    ):
                        events.append(Event(place, special))
        return events


class ConnectionWatcher:
    """A saddle stops being one at a `saddle_node` or a `hopf` point."""

    def margins(self, curve_point: CurvePoint) -> Floats:
        return np.zeros(0)

    def events(self, before: CurvePoint, after: CurvePoint) -> list[Event]:
        events, (first, last) = [], (_leading(before), _leading(after))
        for i in np.flatnonzero(first.real * last.real <= 0):
            place = locate(before, after, lambda s, i=i: _leading(s)[i].real)  # type: ignore[misc, arg-type]
            events.append(Event(place, Special("hopf" if first[i].imag else "saddle_node")))
        homoclinic = (first[:2] == first[2:]).all()
        if homoclinic and changes_sign(_trace(before), _trace(after), 1e-9 * np.abs(first).max()):
            events.append(Event(locate(before, after, _trace), Special("neutral_saddle")))
        return events


@once_a_point
def _leading(point: CurvePoint) -> Complexes:
    assert isinstance(point.problem, Connection)
    return np.ravel([saddle.leading for saddle in point.problem.saddles(point.solution)])


def _trace(point: CurvePoint) -> float:
    return float(_leading(point)[:2].real.sum())
