"""`scan`: check, plan, run and deliver."""

from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from typing import NamedTuple

import pandas as pd
import xarray as xr

from jaxweb.engines import available_threads
from jaxweb.errors import InputError, unknown_name, whole_number
from jaxweb.files import PathLike
from jaxweb.jax_setup import standard_jax
from jaxweb.models import Model, load_model
from jaxweb.models.definition import DURATION, TRANSIENT
from jaxweb.models.loading import ModelLike
from jaxweb.models.populations import suggest_positive
from jaxweb.models.structure import lacks_exponents, structure_of
from jaxweb.models.tracing import Trace, trace
from jaxweb.notices import notice, signs_of_life
from jaxweb.scans.chunks import Shard, compute_chunks, default_chunk_size
from jaxweb.scans.inputs.domain import Domain
from jaxweb.scans.inputs.parameters import (
    InitialLike,
    Inputs,
    ParamsLike,
    Tie,
    resolve_inputs,
)
from jaxweb.scans.inputs.paths import Paths
from jaxweb.scans.inputs.provenance import identity
from jaxweb.scans.inputs.times import Times
from jaxweb.scans.inputs.tolerances import Tolerances
from jaxweb.scans.measures.measure import Measure, Options, SectionLike
from jaxweb.scans.measures.sampling import SAMPLES
from jaxweb.scans.measures.selection import choose_measures
from jaxweb.scans.plans.checks import check_plan
from jaxweb.scans.plans.description import layout_of
from jaxweb.scans.plans.layout import Layout
from jaxweb.scans.plans.plan import Plan, sample_of
from jaxweb.scans.replicates.bias import step_bias
from jaxweb.scans.storage.destination import Destination
from jaxweb.scans.workers.local import LocalWorkers, Request, Workers

_AVERAGES = ("weighted", "plain")
_NO_EXPONENTS = (
    "measuring statistics, as a model with noise or delays has no exponents if its state sets off "
    "a switch or an event"
)
_NOT_MIXED = (
    'computing in float64, as precision="mixed" is for verdicts at the default tolerances, with no '
    "sweep, no first time and no measure that keeps samples"
)


@standard_jax()
@signs_of_life("scan")
def scan(
    model: ModelLike,
    over: Mapping[str, object] | pd.DataFrame | PathLike | None = None,
    *,
    points: Mapping[str, object] | pd.DataFrame | PathLike | None = None,
    params: ParamsLike | None = None,
    initial: InitialLike | None = None,
    measure: str | Measure | Iterable[str | Measure] | None = None,
    observe: Mapping[str, object] | None = None,
    exponents: int | str = 1,
    transient: float | Tie | None = None,
    duration: float | Tie | None = None,
    max_time: float | None = None,
    early_stop: bool = True,
    average: str = "weighted",
    section: SectionLike | None = None,
    samples: int = SAMPLES,
    prominence: float | None = None,
    wrt: str | Iterable[str] | None = None,
    sweep: str | None = None,
    starts: int | None = None,
    seed: int = 0,
    box: Mapping[str, tuple[float, float]] | None = None,
    replicates: int | None = None,
    keep: str = "runs",
    shared_noise: bool = True,
    step: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_step: float | None = None,
    max_steps: int | None = None,
    solver: object = None,
    engine: str = "auto",
    precision: str = "float64",
    out: PathLike | None = None,
    overwrite: bool = False,
    client: object = None,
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
        pass through as labels. With `over` as well, each row gets that grid. A stack of arrays,
        as {"A": draws}, has a point for each array.
    params, initial
        Overrides of the model's defaults. A function of `p` or another parameter's name ties a
        parameter or a start to them. `initial` is a mapping, or a sequence in state order.
    measure
        Any of lyapunov, regime, floquet, sensitivity, statistics, kaplan_yorke, sali, maxima,
        spikes, section, stroboscopic and attractor. By default the first two, and attractor if
        initial values are scanned. A model with angles always gets rotation. The name of an
        .ode file's aux line observes it, and aux all of them. A `Measure` is one of your own.
    observe
        Maps names to quantities of your own. A function of (t, y, p), or a formula such as "R+C",
        gives NAME_mean, _mean_error, _std, _min, _max and _final. See also `Correlation` and
        `FirstTime`.
    exponents
        How many of the largest Lyapunov exponents to give, or "all".
    transient, duration
        The run lasts their sum, and the measures cover `duration`. The model has defaults. Each
        may be a parameter's name or a function of `p`.
    max_time
        A point whose regime is undecided runs on, at most until this time, and its measures then
        cover its last window. By default 27 times `transient + duration`; 0 turns this off.
    early_stop
        Whether a run that is proved to be on a stable cycle or equilibrium skips to its end. Its
        exponents are then the attractor's own. It needs the regime measure.
    average
        "weighted" takes exponents and means under a smooth window wherever that has converged, as
        on cycles and tori. "plain" gives the unweighted mean at every point, and stops none early.
    section
        A Poincaré section: `{state: level}`, or a function of (t, y, p) that rises through 0.
    samples
        How many of the latest maxima, crossings or stroboscopic samples to keep.
    prominence
        For the spikes measure, which this turns on: the share of its state's range by which a
        maximum must stand out. By default 0.1.
    wrt
        The parameters of the sensitivity measure, which this turns on. By default the scanned ones.
    sweep
        An axis to walk up and down, each value starting where the last ended. Adds `direction`.
    starts, seed, box
        Run each point from this many seeded starts and count the attractors. Adds `start`. `box`
        maps a state to the (low, high) of its starts.
    replicates, keep
        For a model with noise: so many runs of each point, whose paths `seed` chooses. Adds
        `replicate`. With `keep="summary"`, only what `over_replicates` gives is kept.
    shared_noise
        Whether all points feel the same noise, which makes maps smooth and differences sharp.
    step
        The longest step under noise, by default chosen from the model. A run halves it wherever its
        state changes faster. Another `step` gives other paths, while `max_step` keeps them.
    rtol, atol
        The error allowed in a step: `rtol` is by default 1e-8, or 1e-6 in float32. Unless `atol` is
        given, it is 1e-12 of each state's greatest size so far, so that units do not matter. A
        positive state has only the relative tolerance. With neither given, transients and chaos
        are run more loosely, and cycles, equilibria and doubtful points are confirmed at 1e-8.
    max_step, max_steps
        The longest step, and the most steps in a run.
    solver
        "PD87", "DOP853", "Rodas5P", or the name of a diffrax solver. By default each point uses an
        explicit 8th-order method, and changes to Rodas5P while it is stiff.
    engine
        "auto", "cpu" or "cuda" (the fused kernel), or "diffrax".
    precision
        "float32" computes in single precision, which is faster, on most GPUs far faster. "mixed"
        does so only for the loose runs, and confirms their verdicts in float64.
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

    Notes
    -----
    docs/references.md has the sources of the methods.

    Examples
    --------
    >>> scan = jw.scan("lorenz", {"rho": [10, 28, 350]})
    >>> [jw.Regime(code).name for code in scan.regime.values]
    ['EQUILIBRIUM', 'CHAOTIC', 'PERIODIC']
    >>> round(scan.lyapunov.sel(rho=28).item(), 1)
    0.9
    """
    # Check the arguments.
    model, destination = load_model(model), Destination.checked(out, overwrite=overwrite)
    traced = trace(model)
    # A later release may choose otherwise, and must still resume a store as it was begun.
    begun = destination.begun_with(identity(model, traced.fingerprint))
    if begun and model.language == "ode" and begun.get("format_version") in (1, 2):
        model = _without_file_options(model)
    if begun and model.language == "ode" and begun.get("format_version") in (1, 2, 3):
        model = _without_stops(model)
        traced = trace(model)
    inputs = resolve_inputs(model, params, initial)
    paths = Paths.checked(model, seed, replicates, step, shared_noise, keep)
    domain = Domain.checked(inputs, points, over, starts, seed, box, sweep, paths)
    times = Times.checked(model, transient, duration, max_time, sample_of(inputs, domain.space)[0])
    tolerances = Tolerances.of(
        model, rtol, atol, max_step, max_steps, solver, precision, loose=True
    )
    work = Work.checked(threads, chunk_size, shard, on_cluster=client is not None)

    if average not in _AVERAGES:
        raise unknown_name("average", average, _AVERAGES)

    # Plan the scan, and refuse what could only fail later.
    grouped = (starts is not None or (domain.scans_starts and measure is None)) and not paths
    if measure is None and _lacks_exponents(inputs, traced, times):
        notice(_NO_EXPONENTS)
        measure = "statistics"
    options = Options(model, traced.uses_time, exponents, samples, section, prominence)
    implied = ["attractor"] * grouped + ["sensitivity"] * (wrt is not None)
    measures = choose_measures(measure, options, implied, observe)
    plan = Plan(
        inputs,
        traced,
        domain.space.with_values(destination.axes()),
        measures,
        tolerances,
        *times,
        sweep=domain.sweep,
        early_stop=bool(early_stop) and average != "plain",
        average=average,
        wrt=domain.differentiated(wrt) if "sensitivity" in measures.names else (),
        paths=paths,
    )
    may_be_loose = measures.follow_from_attractor and not (
        domain.sweep or plan.needs_whole_accuracy
    )
    if not may_be_loose or (begun and "loose_rtol" not in begun):
        plan = replace(plan, tolerances=tolerances.without_loose_runs())
    if precision == "mixed" and not plan.tolerances.mixed:
        notice(_NOT_MIXED)
    destination.check_fits(plan.result_size)
    if shard is not None and (destination.store is None or destination.file):
        raise InputError("Shards write to one Zarr store, so out must name one, such as map.zarr.")
    check_plan(plan)
    suggest_positive(model, plan.trace.fingerprint, plan.structure, *plan.sample)
    if engine == "auto" and begun.get("engine") == "diffrax":
        engine = "diffrax"
    if begun and "average" not in begun:
        plan = replace(plan, average="plain")
    if begun.get("format_version") in (1, 2, 3) and not begun.get("early_stop"):
        plan = replace(plan, early_stop=False)

    # Run the chunks that the destination lacks.
    with workers_for(Request(plan, engine, solver, work.threads), client) as workers:
        layout = laid_out(plan, workers, work).with_attrs(**domain.attrs)
        if (result := destination.finished_before(layout)) is not None:
            notice(f"{destination.file} holds this scan already")
            return result
        layout = layout.with_attrs(**step_bias(plan, workers, begun))
        with closing(destination.sink(layout)) as sink:
            compute_chunks(sink, plan, workers, work.shard, progress)

            # Deliver the result.
            return destination.deliver(sink)


def _lacks_exponents(inputs: Inputs, traced: Trace, times: Times) -> bool:
    if (model := inputs.model).as_written is None:
        return False
    rows, end = inputs.rows({}, 1), times.transient + times.duration
    return lacks_exponents(model, structure_of(model, traced.fingerprint, *rows, end))


def _without_file_options(model: Model) -> Model:
    """Before format version 3, an .ode file's `@ total` and `@ fold` were skipped."""
    if model.total or model.angles:
        notice("this scan was begun with no angles and without @ total, and so it stays")
    times = dict(transient=TRANSIENT, duration=DURATION, total=None) if model.total else {}
    return replace(model, angles={}, **times)  # type: ignore[arg-type]


def _without_stops(model: Model) -> Model:
    """Before format version 4, an .ode file's `arret` was skipped."""
    if not any(event.stop for event in model.events):
        return model
    notice("this scan was begun without arret, and so it stays")
    return replace(model, events=tuple(replace(event, stop=False) for event in model.events))


class Work(NamedTuple):
    """How the work is shared out, which changes no result."""

    threads: int
    chunk_size: int | None
    shard: Shard

    @classmethod
    def checked(
        cls, threads: object, chunk_size: object, shard: object, *, on_cluster: bool
    ) -> "Work":
        if threads is None:
            threads = 1 if on_cluster else available_threads()
        return cls(
            whole_number("threads", threads, 1, 4096),
            None if chunk_size is None else whole_number("chunk_size", chunk_size, 1, 10**7),
            Shard() if shard is None else Shard.checked(shard),
        )


def laid_out(plan: Plan, workers: Workers, work: Work) -> Layout:
    layout = layout_of(plan, work.chunk_size or default_chunk_size(plan, workers, work.shard))
    if workers.engine == "diffrax" and plan.tolerances.uses_float32:
        notice("the diffrax engine computes in float64")
    return layout.with_attrs(
        engine=workers.engine, solver=workers.solver, precision=workers.precision
    )


def workers_for(request: Request, client: object) -> AbstractContextManager[Workers]:
    if client is None:
        return nullcontext(LocalWorkers(request))
    from jaxweb.scans.workers.cluster import cluster_workers  # Dask is an extra

    return cluster_workers(client, request)
