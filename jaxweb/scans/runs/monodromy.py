"""Floquet exponents of cycles with switches or events, from tangents that the kernel carries."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from jaxweb.models.angles import wrapped
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.runs.lives import Values
from jaxweb.scans.runs.turns import Turns
from jaxweb.solutions.products import Complexes, log_eigenvalues
from jaxweb.stepping.flow import LN2, Floats
from jaxweb.stepping.status import Status
from jaxweb.stepping.tangents import Tangents

_LEAD = 40.381966  # periods, which bring the run closer and end at no special phase
_PARTS = 16  # factors of the monodromy matrix, so that its small multipliers are not lost
_CLOSED = 1e-5
_NOTHING = -25.0  # the logarithm of a factor's singular value that is 0 but for rounding


def log_multipliers(
    plan: Plan,
    engine: str,
    params: Floats,
    values: Values,
    rows: NDArray[np.intp],
    threads: int,
    pulse: Callable[[], None],
) -> list[Complexes | None]:
    """None for a run that does not close. A reset or a slide may give a multiplier of 0."""
    size, positive = len(plan.positive), plan.positive
    job = replace(plan.job, exponents=1, observers=(), precision="float64")
    turns = Turns(plan, job, engine, params, values, rows.repeat(size), threads, pulse)
    state = first = turns.run(turns.start, 0, _LEAD)
    along, factors = np.tile(np.eye(size), (len(rows), 1)), []
    # Each state's direction is measured in its own size, or in its logarithm.
    plain = np.log(np.where(values["peak"][rows] > 0, values["peak"][rows], 1.0)).repeat(size, 0)

    def units(position: Floats) -> Floats:
        return np.where(positive, np.where(np.isneginf(position), 0.0, position), plain)

    with np.errstate(all="ignore"):
        for begin, end in pairwise(_LEAD + np.linspace(0, 1, _PARTS + 1)):
            scale = np.where(positive, np.rint(units(state.position) / LN2), 0.0)
            vectors = along * np.exp(units(state.position) - LN2 * scale)
            growth = state.growth._replace(total=0 * state.growth.total)
            state = state._replace(
                tangents=Tangents(vectors[:, None], scale[:, None]), growth=growth
            )
            state = turns.run(state, begin, end)
            logs = LN2 * state.tangents.scale[:, 0] + state.growth.total - units(state.position)
            columns = np.nan_to_num(state.tangents.value[:, 0] * np.exp(logs))
            factors.append(columns.reshape(len(rows), size, size).swapaxes(1, 2))
        miss = wrapped(plan.model.periods, np.nan_to_num(state.position - first.position))
        closed = (np.abs(miss) <= _CLOSED * np.where(positive, 1.0, np.exp(plain))).all(axis=1)
    sound = (closed & (state.status == Status.OK)).reshape(-1, size).all(axis=1)
    pairs = zip(np.stack(factors, axis=1), sound, strict=True)
    return [_of_product(own) if usable else None for own, usable in pairs]


def _of_product(factors: Floats) -> Complexes:
    logs = log_eigenvalues(factors)
    singular = np.linalg.svd(factors, compute_uv=False)
    lost = int((singular < np.exp(_NOTHING) * np.maximum(singular[:, :1], 1)).sum(axis=1).max())
    return np.where(np.arange(len(logs)) >= len(logs) - lost, -np.inf, logs)
