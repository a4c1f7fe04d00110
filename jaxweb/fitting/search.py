"""The search for the least sum of squares, by single and by multiple shooting from many starts."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from jaxweb.arrays import Floats
from jaxweb.fitting.problem import Problem
from jaxweb.fitting.shooting import Shooting
from jaxweb.fitting.together import Minimum, minimised_together

_STIFFNESSES = 1.0, 10.0, 100.0, 3000.0  # of the gaps, beside a residual of the data
_CLOSED = 1e-5  # the widest gap in a run that counts as one
_ROUGH, _FINE = (1e-3, 25), (1e-10, 100)  # a tolerance, and the most evaluations
_FINALISTS, _APART = 3, 0.02  # the best minima that differ by so much of some range are refined
_WORSE = 4.0  # times the least sum of squares, beyond which a minimum is dropped
_DENSE = 50  # unknowns at the joints, beyond which a dense factorisation is the slower
_SPARE = 4  # times as many starts are drawn, as some cannot be run
_TIMES_IN_A_SEGMENT, _MOST_NODE_NUMBERS, _MOST_ENTRIES = 2, 360, 1e6


class Candidate(NamedTuple):
    shooting: Shooting
    minimum: Minimum

    @property
    def unit(self) -> Floats:
        return self.minimum.unknowns[: self.shooting.fitted]

    @property
    def squares(self) -> float:
        """In units of the data's spread. Open gaps count too."""
        return float(self.minimum.residuals @ self.minimum.residuals)

    @property
    def is_closed(self) -> bool:
        gaps = self.minimum.residuals[self.shooting.problem.observed.sum() :] / _STIFFNESSES[-1]
        return bool((np.abs(gaps) < _CLOSED).all())


def usual_segments(problem: Problem) -> int:
    """Few enough that the Jacobian stays small."""
    numbers = min(_MOST_NODE_NUMBERS, _MOST_ENTRIES / problem.observed.sum())
    by_times = len(np.unique(problem.data.times)) / _TIMES_IN_A_SEGMENT
    return max(round(min(by_times, numbers / len(problem.named.runs.positive))), 1)


def first_guesses(problem: Problem, count: int, seed: int) -> Floats:
    """Spread over the ranges, with those first whose run reaches the last time."""
    sampler = qmc.Halton(len(problem.region.names), rng=seed)
    unit = sampler.random(_SPARE * count)
    ends = Shooting.single(problem).predicted(unit, problem.data.times[-1:]).values
    return np.asarray(unit[np.argsort(np.isnan(ends).any(axis=(1, 2)), kind="stable")[:count]])


def candidates(problem: Problem, guesses: Floats, segments: int) -> list[Candidate]:
    """The refined minima, from the best. Of two that are as good, the single run comes first."""
    single, pieced = Shooting.single(problem), []
    rough = _distinct(_minima(single, guesses, 0.0, _ROUGH))
    if segments > 1:
        shooting, unknowns = Shooting.begun(problem, segments, guesses)
        pieced = _distinct(_minima(shooting, unknowns, _STIFFNESSES[0], _ROUGH))
        for stiffness in _STIFFNESSES[1:]:
            effort = _FINE if stiffness == _STIFFNESSES[-1] else _ROUGH
            unknowns = np.array([each.minimum.unknowns for each in pieced])
            pieced = _distinct(_minima(shooting, unknowns, stiffness, effort))
    finalists = np.array([each.unit for each in _distinct([*rough, *pieced])])
    whole = _minima(single, finalists, 0.0, _ROUGH if pieced else _FINE)
    if pieced:  # in long chaos one run has no chance, and need not be refined
        near = [each.unit for each in whole if each.squares <= _WORSE * pieced[0].squares + 1e-6]
        whole = _minima(single, np.array(near), 0.0, _FINE)
    return sorted([*whole, *pieced], key=_rank)


def _rank(candidate: Candidate) -> float:
    """Gaps always save a little of the sum of squares."""
    is_plain = candidate.minimum.converged and not len(candidate.shooting.joints)
    return candidate.squares if is_plain else 1.001 * candidate.squares + 1e-14


def _minima(
    shooting: Shooting, starts: Floats, stiffness: float, effort: tuple[float, int]
) -> list[Candidate]:
    if not len(starts):
        return []
    evaluate = partial(shooting.residuals, stiffness=stiffness)
    sparse = stiffness == _STIFFNESSES[0] and shooting.free.sum() > _DENSE
    minima = minimised_together(evaluate, starts, shooting.fitted, *effort, sparse=sparse)
    return [Candidate(shooting, minimum) for minimum in minima]


def _distinct(minima: list[Candidate]) -> list[Candidate]:
    kept: list[Candidate] = []
    for candidate in sorted(minima, key=lambda each: each.squares):
        if all(np.abs(candidate.unit - other.unit).max() > _APART for other in kept):
            kept.append(candidate)
    return [each for each in kept[:_FINALISTS] if each.squares <= _WORSE * kept[0].squares + 1e-6]
