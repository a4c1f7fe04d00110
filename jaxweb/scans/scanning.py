"""`scan`: checks its arguments, and sets the computation going."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, closing, nullcontext
from typing import Any

import pandas as pd
import xarray as xr

from jaxweb.engines import available_threads
from jaxweb.errors import InputError, positive_number, whole_number
from jaxweb.models import Model, load_model
from jaxweb.models.loading import ModelLike
from jaxweb.models.populations import suggest_positive
from jaxweb.models.tracing import trace
from jaxweb.notices import notice
from jaxweb.scans import basins, sweeps
from jaxweb.scans.destination import Destination
from jaxweb.scans.filling import Shard, default_chunk_size, fill
from jaxweb.scans.inputs import InitialLike, Inputs, ParamsLike, resolve_inputs, varied_names
from jaxweb.scans.measures import SectionLike, choose_measures
from jaxweb.scans.plan import PATIENCE, Plan
from jaxweb.scans.points import read_points
from jaxweb.scans.reading import PathLike
from jaxweb.scans.space import Dimension, Space, dimensions_of
from jaxweb.scans.tolerances import Tolerances
from jaxweb.scans.workers import LocalWorkers, Request, Workers


def scan(
    model: ModelLike,
    over: Mapping[str, Any] | pd.DataFrame | PathLike | None = None,
    *,
    points: pd.DataFrame | PathLike | None = None,
    params: ParamsLike | None = None,
    initial: InitialLike | None = None,
    measure: str | Iterable[str] | None = None,
    exponents: int | str = 1,
    transient: float | None = None,
    duration: float | None = None,
    max_time: float | None = None,
    early_stop: bool = True,
    section: SectionLike | None = None,
    samples: int = 64,
    wrt: str | Iterable[str] | None = None,
    sweep: str | None = None,
    starts: int | None = None,
    seed: int = 0,
    box: Mapping[str, tuple[float, float]] | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_step: float | None = None,
    max_steps: int | None = None,
    solver: Any = None,
    engine: str = "auto",
    precision: str = "float64",
    out: PathLike | None = None,
    overwrite: bool = False,
    client: Any = None,
    shard: str | tuple[int, int] | None = None,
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
        Names and their values, which span a grid in that order; or what `points` takes. A state's
        name scans its initial value.
    points
        A DataFrame, or a file for `read_points`, with a row for each point. Its columns of text
        pass through as labels. With `over` as well, each row gets that grid.
    params, initial
        Overrides of the model's defaults. A function of `p` or another parameter's name ties a
        parameter to others. `initial` is a mapping, or a sequence in state order.
    measure
        Any of lyapunov, regime, floquet, sensitivity, statistics, kaplan_yorke, sali, maxima,
        section, stroboscopic and attractor. By default the first two, and attractor if initial
        values are scanned.
    exponents
        How many of the largest Lyapunov exponents to give, or "all".
    transient, duration
        The run lasts their sum, and the measures cover `duration`. The model has defaults.
    max_time
        A point whose regime is undecided runs on, at most until this time, and its measures then
        cover its last stretch. By default 27 times `transient + duration`; 0 turns this off.
    early_stop
        Whether a run that is proved to be on a stable cycle or equilibrium leaps to its end. Its
        exponent is then the attractor's own. It needs the regime measure, and one exponent.
    section
        A Poincaré section: `{state: level}`, or a function of (t, y, p) that rises through 0.
    samples
        How many of the latest maxima, crossings or stroboscopic samples to keep.
    wrt
        The parameters of the sensitivity measure, which this turns on. By default the scanned ones.
    sweep
        An axis to walk up and down, each value starting where the last ended. Adds `direction`.
    starts, seed, box
        Run each point from this many seeded starts and count the attractors. Adds `start`. `box`
        maps a state to the (low, high) of its starts.
    rtol, atol
        The error allowed in a step: `rtol` is by default 1e-8, or 1e-6 in float32. Unless `atol` is
        given, it is 1e-12 of each state's greatest size so far, so that units do not matter. A
        positive state has only the relative tolerance.
    max_step, max_steps
        The longest step, and the most steps in a run.
    solver
        "PD87", "DOP853", or the name of a diffrax solver. By default an explicit 8th-order method,
        and an implicit one for the points that prove stiff.
    engine
        "auto", "cpu" or "cuda" (the fused kernel), or "diffrax".
    precision
        "float32" computes the solver's stages in single precision, which most GPUs do much faster.
    out, overwrite
        A Zarr store, or a .nc or .csv file. The same call resumes it; a different one is refused,
        unless `overwrite` is true.
    client
        A `dask.distributed` client, or its scheduler's address, whose workers compute the chunks.
    shard
        "i/n" or (i, n): compute only the i-th of n shares of the store's chunks.
    threads, chunk_size
        The threads that work on a chunk, by default every core or 1 on a cluster, and its number
        of points. Neither changes any result.
    progress
        Whether to show a bar. By default, if stderr is a terminal.

    Returns
    -------
    xarray.Dataset
        Always `status` (0 is ok) and `final`, and the variables of each measure.
    """
    model = load_model(model)
    inputs = resolve_inputs(model, params, initial)
    dimensions = _dimensions(model, points, over)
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
    longest = PATIENCE * (transient + duration) if max_time is None else max_time
    grouped = starts is not None or (scans_starts and measure is None)
    measures = choose_measures(
        model, measure, exponents, section, samples, grouped=grouped, derived=wrt is not None
    )
    plan = Plan(
        inputs=inputs,
        trace=trace(model),
        space=Space(tuple(dimensions)),
        measures=measures,
        tolerances=Tolerances.checked(rtol, atol, max_step, max_steps, precision),
        transient=transient,
        duration=duration,
        max_time=positive_number("max_time", longest, or_zero=True),
        sweep=sweep,
        early_stop=bool(early_stop),
        wrt=_differentiated(inputs, dimensions, wrt) if "sensitivity" in measures.names else (),
    )
    if threads is None:
        threads = available_threads() if client is None else 1
    threads = whole_number("threads", threads, 1, 4096)
    if chunk_size is not None:
        chunk_size = whole_number("chunk_size", chunk_size, 1, 10**7)
    part = Shard() if shard is None else Shard.checked(shard)
    destination = Destination.checked(out, plan.layout(1), overwrite=overwrite)
    if shard is not None and (destination.store is None or destination.file):
        raise InputError("Shards write to one Zarr store, so out must name one, such as map.zarr.")
    plan.check()
    suggest_positive(model, plan.trace.fingerprint, plan.faces, *plan.sample)

    if engine == "auto" and destination.begun_with(plan.trace.fingerprint) == "diffrax":
        engine = "diffrax"  # a later release may choose otherwise, and must still resume it
    with _workers(Request(plan, engine, solver, threads), client) as workers:
        layout = plan.layout(chunk_size or default_chunk_size(plan, workers, part)).with_attrs(
            engine=workers.engine,
            solver=workers.solver,
            **({} if starts is None else {"starts": int(starts), "seed": int(seed)}),
        )
        if workers.engine == "diffrax" and precision != "float64":
            notice("the diffrax engine computes in float64")
            layout = layout.with_attrs(precision="float64")
        if (result := destination.finished_before(layout)) is not None:
            notice(f"{destination.file} holds this scan already")
            return result
        with closing(destination.sink(layout)) as sink:
            fill(sink, plan, workers, part, progress)
            return destination.deliver(sink)


def _dimensions(model: Model, *sources: Any) -> list[Dimension]:
    dimensions = []
    for source in sources:
        if isinstance(source, str | os.PathLike):
            source = read_points(source, model)
        dimensions += dimensions_of(model, {} if source is None else source)
    scanned = [name for dimension in dimensions for name in dimension.columns]
    for name in (name for name, count in Counter(scanned).items() if count > 1):
        raise InputError(f"'{name}' is both a column of the points and an axis.")
    return dimensions


def _differentiated(inputs: Inputs, dimensions: list[Dimension], wrt: Any) -> tuple[str, ...]:
    model = inputs.model
    scanned = [name for d in dimensions for name in d.columns if name in model.params]
    names = varied_names(
        (scanned or None) if wrt is None else wrt, model, inputs.ties, model.params
    )
    if not names:
        raise InputError(f"Model '{model.name}' has no parameter to differentiate by.")
    return tuple(names)


def _check_not_fixed(inputs: Inputs, dimensions: list[Dimension]) -> None:
    """A scanned parameter may be in `params` only with a value that changes nothing."""
    for name, values in (
        column for dimension in dimensions for column in dimension.columns.items()
    ):
        if name in inputs.model.params:
            value = inputs.params.get(name)
            if value != inputs.model.params[name] and not (values == value).all():
                raise InputError(f"'{name}' is both scanned and set. Leave it out of one of them.")


def _workers(request: Request, client: Any) -> AbstractContextManager[Workers]:
    if client is None:
        return nullcontext(LocalWorkers(request))
    from jaxweb.scans.cluster import cluster_workers  # Dask is an extra

    return cluster_workers(client, request)
