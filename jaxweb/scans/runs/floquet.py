"""The Floquet measure: each periodic point's cycle is converged, and its multipliers are read."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from jaxweb.engines import Job, integrator_for
from jaxweb.errors import ConvergenceError
from jaxweb.scans.inputs.scales import scales_of
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.plans.variables import FloquetStatus
from jaxweb.scans.runs.lives import Values, settled_positions
from jaxweb.scans.runs.monodromy import log_multipliers
from jaxweb.solutions.cycles import closed, cycle_through
from jaxweb.solutions.products import Complexes
from jaxweb.solutions.solution import Solution
from jaxweb.solutions.spectra import descending, spectrum
from jaxweb.solutions.system import System
from jaxweb.stepping.flow import Floats
from jaxweb.stepping.observers.sampling import Landings
from jaxweb.stepping.status import Status
from jaxweb.verdicts.regimes import Regime

_STEPS, _AT_ONCE = 4096, 256


def add_floquet(
    plan: Plan, engine: str, params: Floats, values: Values, threads: int, pulse: Callable[[], None]
) -> None:
    """Fill in the measure's variables. `pulse` lets the scan be stopped between points."""
    periodic = (values["status"] == Status.OK) & (values["regime"] == Regime.PERIODIC)
    values["floquet_status"][periodic] = FloquetStatus.NOT_CONVERGED
    rows, positions = np.flatnonzero(periodic), settled_positions(plan, values)

    def record(row: int, logs: Complexes, period: float) -> None:
        logs = logs[descending(logs)]
        values["floquet"][row], values["floquet_angle"][row] = logs.real / period, logs.imag
        values["floquet_status"][row] = FloquetStatus.OK

    for part in (rows[first : first + _AT_ONCE] for first in range(0, len(rows), _AT_ONCE)):
        if plan.jumps:
            each = log_multipliers(plan, engine, params, values, part, threads, pulse)
            for row, logs in zip(part, each, strict=True):
                if logs is not None:
                    record(row, logs, values["period"][row])
            continue
        system = System(plan.model, fed=plan.faces.fed)
        periods = values["period"][part]
        runs = _turns(plan, engine, params[part], positions[part], periods, threads)
        for row, period, run in zip(part, periods, runs, strict=True):
            pulse()
            with suppress(ConvergenceError):
                cycle = _cycle(
                    system, params[row], positions[row], period, values["end_time"][row], run
                )
                found = spectrum(cycle)
                # Newton's method may have slid to another cycle than the one that the run is on.
                if abs(cycle.period / period - 1) < 0.01 and (found.growth < 1e-6).all():
                    record(row, found.whole, cycle.period)


def _turns(
    plan: Plan, engine: str, params: Floats, positions: Floats, periods: Floats, threads: int
) -> list[Floats | None]:
    """One turn of each point as rows of (time, position), where the fused kernel can give it."""
    if engine == "diffrax" or not plan.autonomous:
        return [None] * len(params)
    job = Job(plan.model, plan.trace.fingerprint, observers=(Landings(_STEPS),), faces=plan.faces)
    integrator = integrator_for(job, "cpu")
    scales = scales_of(job, params, positions, periods)
    settings = plan.tolerances.settings(params, np.full(len(params), np.nan), 0.0, periods, scales)
    settings = settings._replace(max_step=periods / 128, pause_at=np.full(len(params), _STEPS))
    state, (_, log) = integrator.advance(
        integrator.stepper.start(positions, settings), settings, threads
    )
    return [
        np.vstack([np.append(0, start), rows[~np.isnan(rows[:, 0]), :-1]])
        if status == Status.OK
        else None
        for start, rows, status in zip(positions, log, state.status, strict=True)
    ]


def _cycle(
    system: System, params: Floats, position: Floats, period: float, time: float, run: Floats | None
) -> Solution:
    if run is not None:
        template = Solution.of(system, position, np.append(params, np.log(period)))
        with suppress(ConvergenceError):
            return closed(template, run[:, 0] / period, run[:, 1:][:, template.present], 1.0)
    return cycle_through(system, position, params, period, time)
