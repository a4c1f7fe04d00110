"""The ways in which a curve of solutions comes to its natural end."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxweb.bifurcations.continuation.curve_points import CurvePoint
from jaxweb.solutions.solution import FREQUENCY, Change
from jaxweb.stepping.flow import Floats

_UNBOUNDED = 1e9  # times a state's size at the start
_STILL = 1e-6  # the share of the tangent that is left to the parameters at a limit


class End(NamedTuple):
    """Why a curve stops. The kind `failed` means that it goes on, but could not be followed."""

    reason: str
    kind: str
    species: tuple[int, ...] = ()


def natural_end(curve_points: Sequence[CurvePoint], here: CurvePoint) -> End | None:
    solution, first = here.solution, curve_points[0].solution
    names = np.array([*solution.system.model.states])
    if dying := _dying(here):
        verb = "dies" if len(dying) == 1 else "die"
        return End(f"{' and '.join(names[list(dying)])} {verb} out", "extinction", dying)
    near = 2e-3 if here.problem.kind == "plain" else 1e-2
    for end, distance in _vanishing(here):
        if distance < near:
            return end
    bound = _UNBOUNDED * np.maximum(np.abs(first.states).max(axis=0), solution.system.typical)
    for name in names[np.abs(solution.states).max(axis=0) > bound][:1]:
        return End(f"{name} grows without bound", "unbounded")
    if solution.has_phase and len(curve_points) > 3:
        index = solution.system.period_index
        longer = solution.scalars[index] - min(s.solution.scalars[index] for s in curve_points)
        frozen = all(np.abs(s.slopes).max() < _STILL for s in curve_points[-3:])
        if here.tangent.scalars[index] > 0 and ((frozen and longer > 0.5) or longer > 7):
            reason = "the period grows without bound, as near a homoclinic or heteroclinic orbit"
            return End(reason, "infinite_period")
    return None


def _dying(here: CurvePoint) -> tuple[int, ...]:
    """The species whose logarithms fall while all else stands still."""
    solution, slope = here.solution, here.tangent.profile[:, 0]
    fall = np.where(solution.logarithmic, -slope.max(axis=0), 0.0)
    falling = fall > 0.1 * fall.max(initial=0)
    if not (falling & (fall > 0)).any():
        return ()
    rest = here.tangent.profile.copy()
    rest[:, 0, falling] -= solution.mesh.mean(slope[:, falling])
    if here.length(Change(rest, here.tangent.scalars)) > 30 * _STILL:
        return ()
    return tuple(np.flatnonzero(solution.present)[falling].tolist())


def _vanishing(here: CurvePoint) -> Iterator[tuple[End, float]]:
    """What is shrinking to nothing, and how far along the curve that would be.

    Past such a point the curve would retrace itself, half a period out of phase.
    """
    solution, slope = here.solution, here.tangent.profile[:, 0]
    if solution.steady or here.problem.kind == "homoclinic":
        return
    parts = {}
    if solution.has_phase:
        end = End("the orbit shrinks to an equilibrium", "collapse")
        parts[end] = [x - solution.mesh.mean(x) for x in (solution.path, slope)]
    if solution.has_phase or solution.forcing_periods % 2 == 0:
        end = End("the orbit joins one of half its period", "halving")
        parts[end] = [x - solution.shifted(x, 0.5) for x in (solution.path, slope)]
    for end, (part, change) in parts.items():
        if (rate := solution.inner(part, change)) < 0:
            yield end, solution.inner(part, part) / -rate
    if here.problem.kind == "pair" and (rate := here.tangent.scalars[FREQUENCY]):
        limit, ratio = (np.pi**2, "1:2") if rate > 0 else (0.0, "1:1")
        end = End(f"the multipliers meet in a {ratio} resonance", "resonance")
        yield end, (limit - solution.scalars[FREQUENCY]) / rate


def longest_step(here: CurvePoint) -> float:
    return min((0.7 * distance for _, distance in _vanishing(here)), default=np.inf)


def lowest(curve_point: CurvePoint, name: str) -> float:
    system = curve_point.solution.system
    index = list(system.model.states).index(name)
    return float(curve_point.solution.states[:, index].min() / system.typical[index])


def negative_state(curve_point: CurvePoint) -> str | None:
    names = curve_point.solution.system.model.nonnegative
    return next((name for name in names if lowest(curve_point, name) < -1e-10), None)


def passes(start: CurvePoint, before: CurvePoint, after: CurvePoint) -> float | None:
    """Where in a step it passes its own start, if it does."""
    origin = before.signature()
    chord: Floats = after.signature() - origin
    offset = start.signature() - origin
    fraction = float(offset @ chord) / max(float(chord @ chord), 1e-300)
    if not 0 < fraction <= 1 or np.linalg.norm(offset - fraction * chord) > 0.1 * np.linalg.norm(
        chord
    ):
        return None
    return fraction if start.slopes @ after.slopes >= -1e-2 else None
