"""`simulate`: a trajectory, at the times asked for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from jaxweb.arrays import Floats
from jaxweb.engines import Integrator, Job, available_threads, integrator_for
from jaxweb.engines.integrator import take
from jaxweb.errors import InputError, IntegrationWarning, finite_number
from jaxweb.files import PathLike
from jaxweb.jax_setup import standard_jax
from jaxweb.models import Model, load_model
from jaxweb.models.loading import ModelLike
from jaxweb.models.structure import structure_of
from jaxweb.models.tracing import trace
from jaxweb.notices import notice, signs_of_life, warn
from jaxweb.scans.ensembles import auxiliary_values, simulate_ensemble
from jaxweb.scans.inputs.domain import Domain
from jaxweb.scans.inputs.grids import axis_values
from jaxweb.scans.inputs.parameters import InitialLike, ParamsLike, resolve_inputs
from jaxweb.scans.inputs.paths import Paths
from jaxweb.scans.inputs.scales import off_removable_singularities, scales_of
from jaxweb.scans.inputs.tolerances import Tolerances
from jaxweb.scans.measures import VARIABLES
from jaxweb.scans.plans.attributes import run_attributes
from jaxweb.scans.plans.layout import Layout
from jaxweb.scans.storage.destination import Destination
from jaxweb.stepping.coordinates.flow import to_position, to_states
from jaxweb.stepping.dynamics.hybrid import HybridState, discrete_state
from jaxweb.stepping.dynamics.smooth import SmoothState
from jaxweb.stepping.methods.rosenbrock import RODAS5P
from jaxweb.stepping.recorder import StepRecorder
from jaxweb.stepping.state import BLOCKS, Settings, State, changed
from jaxweb.stepping.status import Status

_LAUNCH = 30_000  # steps in a launch, and the rows of the log that holds them
_BATCH = 20_000
_RTOL = 1e-10


@standard_jax()
@signs_of_life("simulate")
def simulate(
    model: ModelLike,
    duration: float,
    *,
    params: ParamsLike | None = None,
    initial: InitialLike | None = None,
    times: ArrayLike | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_step: float | None = None,
    max_steps: int | None = None,
    solver: object = None,
    engine: str = "auto",
    over: Mapping[str, object] | pd.DataFrame | PathLike | None = None,
    points: Mapping[str, object] | pd.DataFrame | PathLike | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    seed: int = 0,
    replicates: int | None = None,
    keep: str = "runs",
    shared_noise: bool = True,
    step: float | None = None,
) -> xr.Dataset:
    """Integrate one trajectory, or one for each point of a grid or a table.

    Parameters
    ----------
    model
        A model, a catalogue name or a file.
    duration
        The run goes from time 0 to this time, which may be negative.
    params, initial
        Overrides of the model's defaults, as for `scan`.
    times
        The times to report, in any order. By default they are evenly spaced, and about four to a
        solver step; for many points there are 1,001.
    rtol, atol, max_step, max_steps, solver, engine
        As for `scan`, but `rtol` is by default 1e-10.
    over, points, out, overwrite, progress
        As for `scan`: a run for each point, in memory or in a store that can be resumed.
    seed, replicates, keep, shared_noise, step
        As for `scan`, for a model with noise. A run follows the same path as in that scan.

    Returns
    -------
    xarray.Dataset
        `state(time, variable)`, `log_state` for a model with positive states, `auxiliary` for an
        .ode file's aux lines, and `status`. After a failure the states are NaN, and an
        `IntegrationWarning` says when and why. Angles are not wrapped. With `over` or `points`,
        their dimensions come first.

    Notes
    -----
    docs/references.md has the sources of the methods.

    Examples
    --------
    >>> run = jw.simulate("lorenz", 100, params={"rho": 10}, times=[100])
    >>> round(run.state.sel(variable="z").item(), 6)
    9.0
    """
    model = load_model(model)
    inputs = resolve_inputs(model, params, initial)
    duration = finite_number("duration", duration)
    sign, span = (-1.0 if duration < 0 else 1.0), abs(duration)
    wanted = None if times is None else _checked_times(times, duration)
    tolerances = Tolerances.of(model, rtol, atol, max_step, max_steps, solver, usual_rtol=_RTOL)
    traced = trace(model)
    model.check_times("duration", duration)
    model.check_times("times", [] if wanted is None else wanted)
    values, start = inputs.rows({}, 1)
    if model.events and duration < 0:
        raise InputError(f"Model '{model.name}' has events, whose resets cannot be run backward.")
    paths = Paths.checked(model, seed, replicates, step, shared_noise, keep)
    if model.as_written and duration < 0:
        kind = "noise" if model.noise else "delays"
        raise InputError(f"Model '{model.name}' has {kind}, and cannot be run backward.")
    if any(given is not None for given in (over, points, out, model.as_written)):
        domain = Domain.checked(inputs, points, over, None, 0, None, None, paths)
        wanted = model.times_between(0, duration, 1001) if wanted is None else wanted
        options = tolerances, engine, solver, Destination.checked(out, overwrite=overwrite)
        return simulate_ensemble(domain, duration, wanted, *options, progress)
    structure = structure_of(model, traced.fingerprint, values, start, duration)

    job = Job(
        model,
        traced.fingerprint,
        exponents=int(model.discrete),
        observers=(StepRecorder(_LAUNCH),),
        backward=sign < 0,
        structure=structure,
    )
    position = to_position(model.mask(model.positive), start)
    scales = scales_of(job, values, position, np.array([duration]))
    position = off_removable_singularities(job, values, position, np.zeros(1), scales)
    settings = tolerances.settings(values, inputs.forcing_periods(values), 0.0, span, scales)
    integrator, budget = integrator_for(job, engine, solver), tolerances.budget(span)
    first = integrator.stepper.start(position, settings)
    settings = changed(settings, budget=np.array([budget]))
    path, notes, last = _walk(integrator, first, settings)
    if wanted is None:
        wanted = model.times_between(
            0, duration, int(np.clip(4 * len(path), 1000, 10**6)) // 1000 * 1000 + 1
        )

    status = Status(int(last.status[0]))
    if model.discrete:
        position = path[np.searchsorted(path[:, 0], wanted, side="right") - 1, 1:]
        position[wanted > path[-1, 0]] = np.nan
    else:
        position = _positions_at(integrator, path, notes, sign * wanted, settings)
    if status not in (Status.OK, Status.STOPPED):
        message = f"The run stopped at t = {sign * last.time[0]:.9g}: {status.explanation}."
        warn(message, IntegrationWarning)
    solver_name = integrator.method.name
    if last.dynamics.choice.ever_stiff[0]:
        solver_name = RODAS5P.name
        notice(f"the run is stiff, and changed to {solver_name}")
    layout = Layout({}, {}, run_attributes(inputs, traced, tolerances, [])).with_attrs(
        duration=duration, engine=integrator.engine, solver=solver_name
    )
    run = _dataset(model, wanted, position, status, sign * float(last.time[0]), layout.attrs)
    return _with_auxiliary(run, model, values[0]) if model.auxiliary else run


def _with_auxiliary(run: xr.Dataset, model: Model, params: Floats) -> xr.Dataset:
    values = auxiliary_values(model, run.time.values, run.state.values, params)
    run = run.assign_coords(quantity=list(model.auxiliary))
    return run.assign(auxiliary=(("time", "quantity"), values))


def _checked_times(times: ArrayLike, duration: float) -> Floats:
    values = axis_values("times", times)
    low, high = sorted((0.0, duration))
    slack = 1e-12 * abs(duration)
    for outside in values[(values < low - slack) | (values > high + slack)][:1]:
        raise InputError(
            f"times must lie from 0 to the duration, {duration:g}, but has {outside:g}."
        )
    return values


def _walk(integrator: Integrator, state: State, settings: Settings) -> tuple[Floats, Floats, State]:
    """Rows of (time, position) after each step, notes on the step from each, and the last state.

    The notes say whether that step was stiff, and hold any modes.
    """
    dynamics = state.dynamics
    parts = [
        np.column_stack(
            [state.time, state.position, dynamics.choice.stiff, *discrete_state(dynamics)]
        )
    ]
    while state.status[0] == Status.UNFINISHED:
        if state.steps[0] >= settings.budget[0]:
            state.status[0] = Status.MAX_STEPS
            break
        pausing = changed(settings, pause_at=np.minimum(state.steps + _LAUNCH, settings.budget))
        state = state._replace(memories={"steps": np.zeros(1)})
        state, logs = integrator.advance(state, pausing, threads=1)
        parts.append(logs["steps"][0, ~np.isnan(logs["steps"][0, :, 0])])
    rows = np.concatenate(parts)
    path, notes = np.split(rows, [1 + state.position.shape[1]], axis=1)
    notes[:-1, 0] = notes[1:, 0]
    return path, notes, state


def _positions_at(
    integrator: Integrator, path: Floats, notes: Floats, times: Floats, settings: Settings
) -> Floats:
    """A short run to each time, from the step before it. That is as accurate as the steps are."""
    times = np.clip(times, 0, settings.end[0])
    positions = np.full((len(times), path.shape[1] - 1), np.nan)
    peaks = np.maximum(np.maximum.accumulate(np.abs(path[:, 1:])), settings.scales.sizes)
    reached = np.flatnonzero(times <= path[-1, 0])
    for first in range(0, len(reached), _BATCH):
        rows = reached[first : first + _BATCH]
        # At the time of a reset, the state is that just before it.
        earlier = times[rows] * (1 - 1e-11 * integrator.stepper.dynamics.jumps)
        before = path[step := np.searchsorted(path[:, 0], earlier, side="right") - 1]
        each = changed(take(settings, np.zeros(len(rows), int)), end=times[rows])
        each = each._replace(scales=changed(each.scales, sizes=peaks[step]))
        state = integrator.stepper.start(before[:, 1:], each, before[:, 0])
        size = np.maximum(times[rows] - before[:, 0], 1e-3 * times[rows])
        assert isinstance(state.dynamics, SmoothState | HybridState)
        dynamics = state.dynamics.resumed(size, notes[step, 0], notes[step, 1:], step > 0)
        state = state._replace(edge=state.edge + BLOCKS, dynamics=dynamics)
        state, _ = integrator.advance(state, each, available_threads(), log_rows={})
        arrived = (state.status == Status.OK) | (state.time == times[rows])
        positions[rows] = np.where(arrived[:, None], state.position, np.nan)
    return positions


def _dataset(
    model: Model,
    times: Floats,
    position: Floats,
    status: Status,
    end: float,
    attrs: dict[str, object],
) -> xr.Dataset:
    positive, dims = model.mask(model.positive), ("time", "variable")
    variables: dict[str, Any] = {"state": (dims, to_states(positive, position))}
    if model.positive:
        variables["log_state"] = (dims, np.where(positive, position, np.nan))
    variables["status"] = ((), np.int8(status), VARIABLES["status"].attrs)
    variables["end_time"] = ((), end)
    return xr.Dataset(variables, {"time": times, "variable": list(model.states)}, attrs)
