"""Multiple shooting: the series is cut into segments, each of which has a start of its own.

A short segment cannot drift out of phase with the data, so the sum of squares has far fewer false
minima. The gaps between segments are residuals too, and a growing weight closes them (Bock 1981).
With one segment this is plain trajectory matching.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats, Mask
from jaxweb.fitting.problem import Problem
from jaxweb.scans.derivatives.runs import Directions, Starts
from jaxweb.stepping.coordinates.flow import to_position

_TRUSTED = 1e-3  # the most that the solver's error may grow to within a segment


class Prediction(NamedTuple):
    """`values` are by (trial, time, column). Each `slopes` has one more axis, for the unknowns."""

    values: Floats
    slopes: Floats
    gaps: Floats
    gap_slopes: Floats


@dataclass(frozen=True, eq=False)
class Shooting:
    """The unknowns are the fitted names' unit coordinates, and then the positions at the `joints`.

    Those are in units of the states' `sizes`. Where a species is absent, a position is not `free`.
    """

    problem: Problem
    joints: Floats
    sizes: Floats
    free: Mask

    @classmethod
    def single(cls, problem: Problem) -> "Shooting":
        size = len(problem.named.runs.positive)
        return cls(problem, np.zeros(0), np.ones(size), np.zeros((0, size), bool))

    @classmethod
    def begun(cls, problem: Problem, segments: int, unit: Floats) -> tuple["Shooting", Floats]:
        """With the unknowns of runs whose observed states are reset to the data at each joint."""
        runs, distinct = problem.named.runs, np.unique(np.append(problem.data.times, problem.start))
        joints = distinct[np.linspace(0, len(distinct) - 1, segments + 1)[1:-1].round().astype(int)]
        params, states = problem.rows(unit)
        position, clock = to_position(runs.positive, states), problem.start - problem.shift
        positions, ones = [], np.ones(len(unit))
        for time, seen in zip(
            joints - problem.shift, _seen_positions(problem, joints), strict=True
        ):
            starts = Starts(params, position, clock * ones)
            ended = runs.solve(starts, time * ones[:, None]).position[:, 0]
            ended = np.where(np.isnan(ended), position, ended)
            position, clock = np.where(np.isfinite(seen) & (ended > -np.inf), seen, ended), time
            positions.append(position)
        nodes = np.stack(positions, axis=1)
        sizes = np.median(np.abs(np.concatenate([nodes, states[:, None]], 1)).max(axis=1), axis=0)
        sizes = np.where(runs.positive | (sizes == 0), 1.0, sizes)
        free = np.asarray(np.isfinite(nodes).any(axis=0))
        return cls(problem, joints, sizes, free), np.hstack([unit, (nodes / sizes)[:, free]])

    @property
    def fitted(self) -> int:
        return len(self.problem.region.names)

    def residuals(self, unknowns: Floats, stiffness: float) -> tuple[Floats, Floats]:
        """Those of the data and then of the gaps, and their Jacobian, for each row of unknowns."""
        problem, observed = self.problem, self.problem.observed
        values, slopes, gaps, gap_slopes = self.predicted(unknowns, problem.data.times)
        weights = problem.weights[observed] / problem.spread
        misses = weights * (values[:, observed] - problem.targets[observed])
        jacobian = np.hstack([weights[:, None] * slopes[:, observed], stiffness * gap_slopes])
        residuals = np.hstack([misses, stiffness * gaps])
        sound = (np.abs(jacobian) < 1e100).all(axis=(1, 2)) & (np.abs(residuals) < 1e100).all(1)
        return np.where(np.asarray(sound)[:, None], residuals, np.nan), jacobian

    @np.errstate(all="ignore")
    def predicted(self, unknowns: Floats, times: Floats) -> Prediction:
        """At rising times. A joint's own time belongs to the segment that it ends."""
        problem, trials, segments = self.problem, len(unknowns), len(self.joints) + 1
        segment = np.searchsorted(self.joints, times)
        place = np.arange(len(times)) - np.searchsorted(segment, segment)
        table = np.append(self.joints, times[-1])[:, None].repeat(place.max() + 2, axis=1)
        table[segment, place] = times
        table = np.tile(table - problem.shift, (trials, 1))
        starts, directions, nodes = self._starts(unknowns)
        solution = problem.named.runs.solve(starts, table, directions)
        solution.changes[~(solution.error < _TRUSTED)] = np.nan
        values, changes = problem.columns(table, starts.params, directions.params, solution)

        def by_segment(array: Floats) -> Floats:
            return array.reshape(trials, segments, *array.shape[1:])

        slopes = self._by_unknown(by_segment(changes)[:, segment, place], segment)
        ends = by_segment(solution.position)[:, :-1, -1]
        of_ends = by_segment(solution.changes)[:, :-1, -1].swapaxes(2, 3) / self.sizes[:, None]
        gap_slopes = self._by_unknown(of_ends, np.arange(segments - 1))[:, self.free]
        gap_slopes -= np.eye(unknowns.shape[1])[self.fitted :]
        gaps = ((ends - nodes) / self.sizes)[:, self.free]
        return Prediction(by_segment(values)[:, segment, place], slopes, gaps, gap_slopes)

    def _starts(self, unknowns: Floats) -> tuple[Starts, Directions, Floats]:
        """For each trial's segments in turn, with the positions at the joints."""
        problem, trials, (joints, size) = self.problem, len(unknowns), self.free.shape
        unit, nodes = unknowns[:, : self.fitted], np.full((trials, joints, size), -np.inf)
        nodes[:, self.free] = unknowns[:, self.fitted :]
        params, states = problem.rows(unit)
        first, nodes = to_position(problem.named.runs.positive, states), nodes * self.sizes
        of_params, of_start = (
            part * problem.values(unit)[1][:, :, None]
            for part in problem.named.directions(params, first)
        )
        further = size if joints else 0
        of_position = np.zeros((trials, joints + 1, self.fitted + further, size))
        of_position[:, 0, : self.fitted] = of_start
        of_position[:, 1:, self.fitted :] = np.diag(self.sizes)[:further]
        of_params = np.pad(of_params, ((0, 0), (0, further), (0, 0))).repeat(joints + 1, axis=0)
        position = np.concatenate([first[:, None], nodes], axis=1).reshape(-1, size)
        clock = np.tile(np.append(problem.start, self.joints) - problem.shift, trials)
        starts = Starts(params.repeat(joints + 1, axis=0), position, clock)
        return starts, Directions(of_params, of_position.reshape(len(clock), -1, size)), nodes

    def _by_unknown(self, changes: Floats, segment: np.ndarray) -> Floats:
        """From (trial, row, column, direction), where each row lies in this segment."""
        joints, size = self.free.shape
        by_node = np.zeros((*changes.shape[:3], joints, size))
        for joint in range(joints):
            rows = slice(*np.searchsorted(segment, [joint + 1, joint + 2]))
            by_node[:, rows, :, joint] = changes[:, rows, :, self.fitted :]
        return np.concatenate([changes[..., : self.fitted], by_node[..., self.free]], axis=3)


def _seen_positions(problem: Problem, joints: Floats) -> Floats:
    """By (joint, state): the data, with gaps bridged by straight lines. NaN for a hidden state."""
    data, positive = problem.data, problem.named.runs.positive
    states = np.full((len(joints), len(positive)), np.nan)
    for column, meaning in enumerate(data.columns.values()):
        if isinstance(meaning, int) and (rows := problem.observed[:, column]).any():
            known = data.times[rows], data.values[rows, column]
            states[:, meaning] = np.interp(joints, *known, left=np.nan, right=np.nan)
    return to_position(positive, states)
