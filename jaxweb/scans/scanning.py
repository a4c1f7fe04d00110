"""`scan`: checks its arguments, then computes and writes one chunk at a time."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxweb.engines import available_threads, integrator_for
from jaxweb.engines.integrator import Report
from jaxweb.errors import InputError, positive_number, whole_number
from jaxweb.models import load_model
from jaxweb.models.loading import ModelLike
from jaxweb.models.tracing import trace
from jaxweb.notices import notice, progress_bar
from jaxweb.scans import basins, store, sweeps
from jaxweb.scans.inputs import InitialLike, Inputs, ParamsLike, resolve_inputs
from jaxweb.scans.measures import SectionLike, choose_measures
from jaxweb.scans.plan import Plan
from jaxweb.scans.running import Runner
from jaxweb.scans.space import Dimension, Region, Space, dimensions_of, region_shape, regions
from jaxweb.scans.tolerances import Tolerances
from jaxweb.stepping.flow import to_position
from jaxweb.stepping.status import Status

_CHUNK_POINTS, _CHUNK_BYTES = 16384, 64e6
_PATIENCE = 27  # the default max_time, in units of transient + duration


def scan(
    model: ModelLike,
    over: Mapping[str, Any] | pd.DataFrame,
    *,
    params: ParamsLike | None = None,
    initial: InitialLike | None = None,
    measure: str | Iterable[str] | None = None,
    exponents: int | str = 1,
    transient: float | None = None,
    duration: float | None = None,
    max_time: float | None = None,
    section: SectionLike | None = None,
    samples: int = 64,
    sweep: str | None = None,
    starts: int | None = None,
    seed: int = 0,
    box: Mapping[str, tuple[float, float]] | None = None,
    rtol: float = 1e-8,
    atol: float = 1e-10,
    max_step: float | None = None,
    max_steps: int | None = None,
    solver: Any = None,
    engine: str = "auto",
    out: store.PathLike | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Integrate a model at every point of a grid or table, and measure what it does there.

    Parameters
    ----------
    model
        A model, a catalogue name or a file.
    over
        Names and their values, which span a grid in that order; or a DataFrame with a row for
        each point. A state's name scans its initial value.
    params, initial
        Overrides of the model's defaults. A function of `p` or another parameter's name ties a
        parameter to others. `initial` is a mapping, or a sequence in state order.
    measure
        Any of lyapunov, regime, statistics, kaplan_yorke, sali, maxima, section, stroboscopic
        and attractor. By default the first two, and attractor if initial values are scanned.
    exponents
        How many of the largest Lyapunov exponents to give, or "all".
    transient, duration
        The run lasts their sum, and the measures cover `duration`. The model has defaults.
    max_time
        A point whose regime is undecided runs on, at most until this time, and its measures then
        cover its last stretch. By default 27 times `transient + duration`; 0 turns this off.
    section
        A Poincaré section: `{state: level}`, or a function of (t, y, p) that rises through 0.
    samples
        How many of the latest maxima, crossings or stroboscopic samples to keep.
    sweep
        An axis to walk up and down, each value starting where the last ended. Adds `direction`.
    starts, seed, box
        Run each point from this many seeded starts and count the attractors. Adds `start`. `box`
        maps a state to the (low, high) of its starts.
    rtol, atol
        The error allowed in a step. A positive state has only the relative tolerance.
    max_step, max_steps
        The longest step, and the most steps in a run.
    solver
        "DOP853", or the name of a diffrax solver. By default an explicit 8th-order method, and
        an implicit one for the points that prove stiff.
    engine
        "auto", "cpu" (the fused kernel) or "diffrax".
    out, overwrite
        A Zarr store to write chunk by chunk. The same call resumes it; a different one is
        refused, unless `overwrite` is true.
    threads, chunk_size
        By default every core, and 16,384 points. Neither changes any result.
    progress
        Whether to show a bar. By default, if stderr is a terminal.

    Returns
    -------
    xarray.Dataset
        Always `status` (0 is ok) and `final`, and the variables of each measure.
    """
    model = load_model(model)
    inputs = resolve_inputs(model, params, initial)
    dimensions = dimensions_of(model, over)
    _check_not_fixed(inputs, dimensions)
    scans_starts = any(d.columns.keys() <= model.states.keys() for d in dimensions)
    if starts is not None:
        if any(name in model.states for d in dimensions for name in d.columns):
            raise InputError("starts sets every initial value, so no state can also be in over.")
        dimensions.append(basins.seeded_starts(inputs, starts, seed, box))
    elif box is not None:
        raise InputError("box gives the range of seeded starts, so it needs starts.")
    if sweep is not None:
        sweep = model.resolve(sweep, model.params)
        if sweep not in (dimension.name for dimension in dimensions):
            raise InputError(f"sweep must name an axis of the grid, and '{sweep}' is not one.")
        dimensions.append(sweeps.DIRECTION)
    transient = positive_number(
        "transient", model.transient if transient is None else transient, or_zero=True
    )
    duration = positive_number("duration", model.duration if duration is None else duration)
    if not 1e-9 * transient < duration < 1e100 or duration < 1e-100:
        raise InputError(
            f"A duration of {duration:g} cannot be resolved after a transient of {transient:g}."
        )
    longest = _PATIENCE * (transient + duration) if max_time is None else max_time
    grouped = starts is not None or (scans_starts and measure is None)
    plan = Plan(
        inputs=inputs,
        trace=trace(model),
        space=Space(tuple(dimensions)),
        measures=choose_measures(model, measure, exponents, section, samples, grouped=grouped),
        tolerances=Tolerances.checked(rtol, atol, max_step, max_steps),
        transient=transient,
        duration=duration,
        max_time=positive_number("max_time", longest, or_zero=True),
        sweep=sweep,
    )
    threads = whole_number("threads", available_threads() if threads is None else threads, 1, 4096)
    layout = plan.layout(_chunk_size(plan, chunk_size))
    path = None if out is None else store.checked_destination(out)
    if path is None:
        store.check_fits_in_memory(layout)
    plan.check()

    integrator = integrator_for(plan.job, engine, solver)
    may_switch = solver is None or solver == "auto"
    layout = layout.with_attrs(
        engine=integrator.engine,
        solver="auto" if may_switch else integrator.stepper.method.name,
        **({} if starts is None else {"starts": int(starts), "seed": int(seed)}),
    )
    sink = (
        store.MemorySink(layout)
        if path is None
        else store.ZarrSink(path, layout, overwrite=overwrite)
    )
    _fill(sink, Runner(plan, integrator, threads, may_switch), progress)
    return sink.dataset()


def _check_not_fixed(inputs: Inputs, dimensions: list[Dimension]) -> None:
    """A scanned parameter may be in `params` only with a value that changes nothing."""
    for name, values in (
        column for dimension in dimensions for column in dimension.columns.items()
    ):
        if name in inputs.model.params:
            value = inputs.params.get(name)
            if value != inputs.model.params[name] and not (values == value).all():
                raise InputError(f"'{name}' is both scanned and set. Leave it out of one of them.")


def _chunk_size(plan: Plan, chosen: int | None) -> int:
    if chosen is not None:
        return whole_number("chunk_size", chosen, 1, 10**7)
    point_bytes = 8 * sum(math.prod(plan.inner_shape(name)) for name in plan.measures.variables)
    return max(1, min(_CHUNK_POINTS, int(_CHUNK_BYTES / point_bytes)))


def _fill(sink: store.Sink, runner: Runner, progress: bool | None) -> None:
    plan, done, kept = runner.plan, 0, 0
    with progress_bar(plan.model.name, plan.space.size, progress) as show:
        for region in regions(plan.space.shape, sink.chunk_shape):
            count = math.prod(region_shape(region))
            if (sink.read("status", region) == Status.UNFINISHED).any():
                _compute(sink, runner, region, lambda finished, first=done: show(first + finished))  # type: ignore[misc]
            else:
                kept += count
            done += count
            show(done)
    if kept:
        notice(f"resumed: {kept:,} of {done:,} points were in the store already")
    if "attractor" in plan.measures.names:
        basins.write_attractors(plan, sink)


def _compute(sink: store.Sink, runner: Runner, region: Region, report: Report) -> None:
    plan, shape = runner.plan, region_shape(region)
    params, starts = plan.inputs.rows(plan.space.columns(region), math.prod(shape))
    position = to_position(plan.positive, starts)
    if plan.sweep:
        values = sweeps.sweep(runner, region, params, position, report)
    else:
        values = runner.run(params, position, np.zeros(len(params)), report)
    # `status` goes last and marks the chunk as complete. Its fill value is UNFINISHED, so Zarr
    # never leaves out a finished chunk of it, as it may for the other variables.
    for name in sorted(values.keys() & sink.arrays.keys(), key=lambda name: name == "status"):
        sink.write(name, region, values[name].reshape(shape + values[name].shape[1:]))
