"""How long a connecting orbit must be. The true one takes for ever at both ends."""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from jaxweb.arrays import Floats
from jaxweb.bifurcations.continuation.connection_equations import Connection, Saddle
from jaxweb.bifurcations.continuation.curve_points import CurvePoint
from jaxweb.bifurcations.criteria import criteria
from jaxweb.errors import ConvergenceError
from jaxweb.solutions.mesh import Mesh
from jaxweb.solutions.solution import Change, Solution

_LEEWAY = 4.0  # e-folds by which the error may drift before the orbit is cut anew


def distances(orbit: Solution, saddle: Saddle) -> Floats:
    gaps = np.linalg.norm(saddle.offsets(orbit.path), axis=1)
    if gaps.max() < 1e-5:
        raise ConvergenceError("the orbit shrinks into the saddle")
    return np.maximum(gaps / gaps.max(), 1e-16)


def prolonged(orbit: Solution, saddle: Saddle, end: int, time: float) -> Solution:
    """A guess with more of the saddle's linear flow added before the start or after the end."""
    old, sign, normals = orbit.period, 1 if end else -1, saddle.normals(end)
    inside = np.linalg.svd(normals).Vh[len(normals) :]
    linear = inside @ saddle.jacobian @ inside.T
    count = int(np.clip(time * np.abs(np.linalg.eigvals(saddle.jacobian)).max(), 2, 200))
    extra = Mesh(np.linspace(0, 1, count + 1))
    elapsed = time * (extra.times if end else 1 - extra.times)
    offset = saddle.offsets(orbit.path[-end])
    tail = expm(sign * elapsed[:, None, None] * linear) @ (inside @ offset) @ inside
    tail = (orbit.path[-end] + (tail - offset) * saddle.sizes)[:, None]
    if end:
        edges = np.append(old * orbit.mesh.edges, old + time * extra.edges[1:])
        profile = np.concatenate([orbit.profile, tail[1:]])
    else:
        edges = np.append(time * extra.edges[:-1], time + old * orbit.mesh.edges)
        profile = np.concatenate([tail[:-1], orbit.profile])
    return replace(orbit, mesh=Mesh(edges / edges[-1]), profile=profile).stretched(1 + time / old)


def _missing_time(orbit: Solution, saddle: Saddle, end: int) -> float:
    """What an end lacks, or with a minus has to spare. It is 0 while the error is about right.

    An end misses the true manifold by the square of its gap. That error then fades at the rate of
    the saddle's other side, for as long as the orbit stays near.
    """
    away = distances(orbit, saddle)[:: -1 if end else 1]
    times = orbit.period * (1 - orbit.mesh.times[::-1] if end else orbit.mesh.times)
    this, other = np.abs(np.real(saddle.leading))[:: -1 if end else 1]
    near = times[(away > 0.1).argmax()]
    # Near a saddle-node the approach is much faster than its eigenvalue.
    rate = max(this, 0.3 * np.log(0.1 / away[0]) / near if near else 1 / orbit.period)
    excess = 2 * np.log(away[0]) - other * near - np.log(criteria.connection_error)
    folds = np.array([excess, np.log(away[0] / criteria.connection_gap)])
    if (folds < [_LEEWAY, 1]).all() and (folds > [-2 * _LEEWAY, -1.5]).any():
        return 0.0
    return float(np.clip((folds / [2 * rate + other, rate]).max(), -near / 2, orbit.period))


def retruncated(here: CurvePoint) -> CurvePoint:
    """The same orbit, with ends as long as its saddles need now."""
    problem = here.problem
    assert isinstance(problem, Connection)
    for end in (0, 1, 0, 1):
        orbit = here.solution
        saddle = problem.saddles(orbit)[end]
        if time := _missing_time(orbit, saddle, end):
            share = -time / orbit.period
            kept = (0.0, 1 - share) if end else (share, 1.0)
            guess = prolonged(orbit, saddle, end, time) if time > 0 else orbit.part(*kept)
            heading = Change(np.zeros_like(guess.profile), here.tangent.scalars)
            here = CurvePoint(problem, guess, heading).corrected(guess)
    return here
