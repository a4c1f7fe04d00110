"""The multipliers of a scan's cycles.

A smooth cycle is converged by collocation, as `periodic_orbit` does. That cannot cross a jump, so
with switches or events the kernel's tangents give the monodromy matrix.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np
from jax import Array

from jaxweb.arrays import Complexes, Floats, Rows
from jaxweb.errors import ConvergenceError
from jaxweb.models.angles import wrapped
from jaxweb.scans.measures.measure import Batch, settled_positions
from jaxweb.scans.measures.turns import Turns
from jaxweb.solutions.cycles import closed, cycle_through
from jaxweb.solutions.periodic_schur import log_eigenvalues
from jaxweb.solutions.solution import Solution
from jaxweb.solutions.spectra import descending, spectrum
from jaxweb.solutions.system import System
from jaxweb.stepping.coordinates.flow import LN2
from jaxweb.stepping.recorder import StepRecorder
from jaxweb.stepping.state import changed
from jaxweb.stepping.status import Status
from jaxweb.stepping.tangents import Tangents

Cycles = Iterator[tuple[int, Complexes, float]]

_STEPS = 4096  # the most in a turn that is recorded
_LEAD = 40.381966  # periods, which bring the run closer and end at no special phase
_PARTS = 16  # factors of the monodromy matrix, so that its small multipliers are not lost
_CLOSED = 1e-5
_NOTHING = -25.0  # the logarithm of a factor's singular value that is 0 but for rounding


def of_cycles(batch: Batch, rows: Rows) -> Cycles:
    """Each row whose cycle is found, the logarithms of its multipliers, and its period."""
    for row, logs, period in (_by_tangents if batch.plan.jumps else _by_collocation)(batch, rows):
        yield row, logs[descending(logs)], period


def _by_collocation(batch: Batch, rows: Rows) -> Cycles:
    plan, values = batch.plan, batch.values
    system = System(plan.model, fed=plan.structure.fed)
    positions = settled_positions(plan.positive, values)
    for row, path in zip(rows, _recorded_turns(batch, rows), strict=True):
        batch.pulse()
        params, period, cycle = batch.params[row], values["period"][row], None
        if path is not None:
            template = Solution.of(system, positions[row], np.append(params, np.log(period)))
            with suppress(ConvergenceError):
                cycle = closed(template, path[:, 0] / period, path[:, 1:][:, template.present], 1.0)
        with suppress(ConvergenceError):
            end = values["end_time"][row]
            cycle = cycle or cycle_through(system, positions[row], params, period, end)
            multipliers = spectrum(cycle)
            # Newton's method may have slid to another cycle than the one that the run is on.
            if abs(cycle.period / period - 1) < 0.01 and (multipliers.growth < 1e-6).all():
                yield row, multipliers.whole, cycle.period


def _recorded_turns(batch: Batch, rows: Rows) -> list[Floats | None]:
    """One turn of each point as rows of (time, position), where the fused kernel can give it."""
    if batch.engine == "diffrax" or not batch.plan.autonomous:
        return [None] * len(rows)
    job = replace(batch.plan.job, exponents=0, observers=(StepRecorder(_STEPS),))
    turns = Turns(batch, replace(job, precision="float64"), rows)
    longest, most = batch.values["period"][rows] / 128, np.full(len(rows), _STEPS)
    end, logs = turns.run(turns.start, 0, 1, max_step=longest, pause_at=most)
    return [
        np.vstack([np.append(0, start), steps[~np.isnan(steps[:, 0]), :-1]])
        if status == Status.OK
        else None
        for start, steps, status in zip(
            turns.start.position, logs["steps"], end.status, strict=True
        )
    ]


def _by_tangents(batch: Batch, rows: Rows) -> Cycles:
    """A reset or a slide may give a multiplier of 0."""
    plan, peaks = batch.plan, batch.values["peak"][rows]
    size, positive = len(plan.positive), plan.positive
    job = replace(plan.job, exponents=1, observers=(), precision="float64")
    turns = Turns(batch, job, rows.repeat(size))
    state = first = turns.run(turns.start, 0, _LEAD)[0]
    along, factors = np.tile(np.eye(size), (len(rows), 1)), []
    # Each state's direction is measured in its own size, or in its logarithm.
    plain = np.log(np.where(peaks > 0, peaks, 1.0)).repeat(size, 0)

    def units(position: Array) -> Floats:
        return np.where(positive, np.where(np.isneginf(position), 0.0, position), plain)

    with np.errstate(all="ignore"):
        for begin, end in pairwise(_LEAD + np.linspace(0, 1, _PARTS + 1)):
            scale = np.where(positive, np.rint(units(state.position) / LN2), 0.0)
            vectors = along * np.exp(units(state.position) - LN2 * scale)
            tangents = Tangents._make([vectors[:, None], scale[:, None]])
            growth = changed(state.growth, total=0 * state.growth.total)
            state = turns.run(state._replace(tangents=tangents, growth=growth), begin, end)[0]
            logs = LN2 * state.tangents.scale[:, 0] + state.growth.total - units(state.position)
            columns = np.nan_to_num(state.tangents.value[:, 0] * np.exp(logs))
            factors.append(columns.reshape(len(rows), size, size).swapaxes(1, 2))
        miss = wrapped(plan.model.periods, np.nan_to_num(state.position - first.position))
        returns = (np.abs(miss) <= _CLOSED * np.where(positive, 1.0, np.exp(plain))).all(axis=1)
    sound = (returns & (state.status == Status.OK)).reshape(-1, size).all(axis=1)
    for row, chain in zip(rows[sound], np.stack(factors, axis=1)[sound], strict=True):
        singular = np.linalg.svd(chain, compute_uv=False)
        lost = (singular < np.exp(_NOTHING) * np.maximum(singular[:, :1], 1)).sum(axis=1).max()
        multipliers = np.where(np.arange(size) >= size - lost, -np.inf, log_eigenvalues(chain))
        yield row, multipliers, batch.values["period"][row]
