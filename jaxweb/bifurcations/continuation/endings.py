"""The ways in which a curve of solutions comes to its natural end."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.bifurcations.continuation.curve_points import CurvePoint
from jaxweb.bifurcations.continuation.long_periods import approached
from jaxweb.bifurcations.criteria import criteria
from jaxweb.bifurcations.results import assignments
from jaxweb.solutions.mesh import bounds
from jaxweb.solutions.solution import FREQUENCY, Change, Solution
from jaxweb.stepping.coordinates.flow import to_states


class End(NamedTuple):
    """Why a curve stops. The kind `failed` means that it goes on, but could not be followed."""

    reason: str
    kind: str
    species: tuple[int, ...] = ()


def natural_end(curve_points: Sequence[CurvePoint], here: CurvePoint, capped: bool) -> End | None:
    """The period is `capped` if the user has said how long it may grow."""
    solution, first = here.solution, curve_points[0].solution
    names = np.array([*solution.system.model.states])
    if dying := _dying(here):
        verb = "dies" if len(dying) == 1 else "die"
        return End(f"{' and '.join(names[list(dying)])} {verb} out", "extinction", dying)
    nearest = {"plain": criteria.plain_end, "invasion": criteria.invasion_end}
    for end, distance in _vanishing(here):
        if distance < nearest.get(here.problem.kind, criteria.critical_end):
            return end
    bound = criteria.unbounded * np.maximum(_reach(first), solution.system.typical)
    bound[solution.system.model.periods > 0] = np.inf
    for name in names[_reach(solution) > bound][:1]:
        return End(f"{name} grows without bound", "unbounded")
    index = solution.system.period_index
    if index in here.problem.columns(solution) and here.tangent.scalars[index] > 0:
        longer = solution.scalars[index] - min(s.solution.scalars[index] for s in curve_points)
        # The parameters also stand still in a canard explosion, so that alone proves nothing.
        still = all(np.abs(s.slopes).max() < criteria.still_slope for s in curve_points[-3:])
        enough = criteria.frozen_period if still else criteria.long_period
        if longer > enough and (limit := approached(here, criteria.near_saddle)):
            place = assignments(dict(zip(names, limit.solution.states[0], strict=True)))
            what = f"saddle-node {place}"
            if limit.is_saddle:
                what = f"saddle {place}, in a homoclinic or heteroclinic orbit"
            return End(f"the period grows without bound at the {what}", "infinite_period")
        if longer > np.log(longest := criteria.longest_period) and not capped:
            reason = f"the period has grown {longest:,} times, with no equilibrium on the orbit"
            return End(f"{reason}; give max_period to go on", "failed")
    return None


def _reach(solution: Solution) -> Floats:
    """The largest size of each state."""
    states = to_states(solution.system.positive, solution.with_absent(solution.bounds))
    return np.maximum(-states[0], states[1])


def _dying(here: CurvePoint) -> tuple[int, ...]:
    """The species whose logarithms fall while all else stands still."""
    solution, slope = here.solution, here.tangent.profile[:, 0]
    fall = np.where(solution.logarithmic, -bounds(slope)[1], 0.0)
    falling = fall > 0.1 * fall.max(initial=0)
    if not (falling & (fall > 0)).any():
        return ()
    rest = here.tangent.profile.copy()
    rest[:, 0, falling] -= solution.mesh.mean(slope[:, falling])
    if here.length(Change(rest, here.tangent.scalars)) > 30 * criteria.still_slope:
        return ()
    return tuple(np.flatnonzero(solution.present)[falling].tolist())


@lru_cache(maxsize=4)
def _parts(here: CurvePoint) -> dict[End, Floats]:
    """The part of the path that vanishes at each such end, and that part of the tangent."""
    solution = here.solution
    if solution.steady:
        return {}
    both, parts = np.stack([solution.path, here.tangent.profile[:, 0]], axis=1), {}
    if here.problem.kind == "connection":
        end = End("the orbit shrinks to a point, as at a Bogdanov-Takens point", "collapse")
        farthest = np.abs((solution.path - solution.path[0]) / solution.sizes).max(axis=1).argmax()
        parts[end] = np.broadcast_to(both[farthest] - both[0], both.shape)
    elif not solution.winding.any() and solution.has_phase:
        end = End("the orbit shrinks to an equilibrium", "collapse")
        parts[end] = both - solution.mesh.mean(both)
    if here.problem.kind != "connection" and _may_halve(solution):
        both[:, 0] -= solution.mesh.times[:, None] * solution.winding
        end = End("the orbit joins one of half its period", "halving")
        parts[end] = both - solution.shifted(both, 0.5)
    return parts


def _vanishing(here: CurvePoint) -> Iterator[tuple[End, float]]:
    """What is shrinking to nothing, and how far along the curve that would be.

    Past such a point the curve would retrace itself, half a period out of phase.
    """
    solution = here.solution
    for end, part in _parts(here).items():
        if (rate := solution.inner(part[:, 0], part[:, 1])) < 0:
            yield end, solution.inner(part[:, 0], part[:, 0]) / -rate
    if (
        here.problem.kind == "pair"
        and not solution.steady
        and (rate := here.tangent.scalars[FREQUENCY])
    ):
        limit, ratio = (np.pi**2, "1:2") if rate > 0 else (0.0, "1:1")
        end = End(f"the multipliers meet in a {ratio} resonance", "resonance")
        yield end, (limit - solution.scalars[FREQUENCY]) / rate


def _may_halve(solution: Solution) -> bool:
    even = not solution.winding.any() or np.allclose(
        2 * solution.whole_turns(solution.winding / 2), solution.winding
    )
    return even and (solution.has_phase or solution.forcing_periods % 2 == 0)


def longest_step(here: CurvePoint) -> float:
    return min((0.7 * distance for _, distance in _vanishing(here)), default=np.inf)


def overshoots(here: CurvePoint, after: CurvePoint) -> bool:
    """Whether a step has lost such a part at once, and so has jumped to the curve without it."""
    inner, later = here.solution.inner, _parts(after)
    for end, part in _parts(here).items():
        square = inner(part[:, 0], part[:, 0])
        if (
            square > criteria.still_slope**2
            and end in later
            and inner(part[:, 0], later[end][:, 0]) < square * criteria.lost_part
        ):
            return True
    return False


def lowest(curve_point: CurvePoint, name: str) -> float:
    system = curve_point.solution.system
    index = list(system.model.states).index(name)
    return float(curve_point.solution.states[:, index].min() / system.typical[index])


def negative_state(curve_point: CurvePoint) -> str | None:
    names = curve_point.solution.system.model.nonnegative
    below = (name for name in names if lowest(curve_point, name) < -criteria.negative_state)
    return next(below, None)


def passes(start: CurvePoint, before: CurvePoint, after: CurvePoint) -> float | None:
    """Where in a step it passes its own start, if it does."""
    origin = before.signature
    chord: Floats = after.signature - origin
    offset = start.signature - origin
    fraction = float(offset @ chord) / max(float(chord @ chord), 1e-300)
    miss = np.linalg.norm(offset - fraction * chord)
    if not 0 < fraction <= 1 or miss > criteria.closed_loop * np.linalg.norm(chord):
        return None
    return fraction if start.slopes @ after.slopes >= -1e-2 else None
