"""`attractors`: check, plan, search and deliver."""

import json
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from jaxweb.arrays import Floats
from jaxweb.errors import InputError, brief, positive_number
from jaxweb.files import PathLike
from jaxweb.jax_setup import standard_jax
from jaxweb.models import Model, load_model
from jaxweb.models.loading import ModelLike
from jaxweb.models.tracing import trace
from jaxweb.multistability import results
from jaxweb.multistability.checkpoints import Checkpoint
from jaxweb.multistability.continuation import Continuation
from jaxweb.multistability.results import Results
from jaxweb.multistability.seeds import Box, system_of
from jaxweb.multistability.visits import Stage
from jaxweb.notices import notice, progress_bar, signs_of_life
from jaxweb.scans.inputs.domain import Domain
from jaxweb.scans.inputs.parameters import InitialLike, ParamsLike, named_entries, resolve_inputs
from jaxweb.scans.inputs.starts import seeded_starts, start_ranges
from jaxweb.scans.inputs.times import Times
from jaxweb.scans.inputs.tolerances import Tolerances
from jaxweb.scans.measures.measure import Options
from jaxweb.scans.measures.selection import choose_measures
from jaxweb.scans.plans.checks import check_plan
from jaxweb.scans.plans.layout import Layout, ResultSize
from jaxweb.scans.plans.plan import Plan, sample_of
from jaxweb.scans.scan import Work, laid_out, workers_for
from jaxweb.scans.storage.comparison import first_difference
from jaxweb.scans.storage.destination import Destination
from jaxweb.scans.storage.formats import is_unfinished
from jaxweb.scans.storage.reading import open_scan
from jaxweb.scans.workers.local import Request, Workers

MAX_POINTS = 4_000_000

_MEASURES = ("lyapunov", "regime", "statistics", "attractor")
_RUNS_AT_ONCE, _RUNS_ON_A_GPU = 2**14, 2**17


@standard_jax()
@signs_of_life("attractors")
def attractors(
    model: ModelLike,
    over: Mapping[str, object] | None = None,
    *,
    params: ParamsLike | None = None,
    initial: InitialLike | None = None,
    starts: int = 64,
    box: Mapping[str, tuple[float, float]] | None = None,
    seed: int = 0,
    shock: bool = True,
    scales: Mapping[str, float] | None = None,
    transient: float | None = None,
    duration: float | None = None,
    max_time: float | None = None,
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
    threads: int | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Find the attractors of a model over one or two parameters, and how resilient each is.

    Runs begin at seeded starts, at the model's own start, beside its equilibria, and on the
    attractors of neighbouring points. An attractor keeps one label across the grid.

    Parameters
    ----------
    model
        A model, a catalogue name or a file.
    over
        One or two parameters and their values. With none, the search is at one point.
    params, initial
        Overrides of the model's defaults, as for `scan`.
    starts, box, seed
        So many seeded starts are spread over the box, which maps a state to its (low, high). They
        give each attractor's share. The default box is that of `scan`.
    shock, scales
        Whether to find the smallest push that leaves each basin. Its size is Euclidean, after
        each state has been divided by its scale, which is 1 by default.
    transient, duration, max_time
        Of the runs that give each attractor its verdict, as for `scan`. Chaos beside the end of
        an attractor must also last for `max_time`.
    rtol, atol, max_step, max_steps, solver, engine, precision
        As for `scan`.
    out, overwrite
        A Zarr store, or a .nc or .csv file. The same call resumes it.
    client, threads, chunk_size, progress
        As for `scan`. None changes the result.

    Returns
    -------
    xarray.Dataset
        Over the parameters and `attractor`: `present`, `regime`, `lyapunov`, `survives`, `period`,
        `state_mean`, a `state` on it, `share`, `share_error`, `shock` and `shock_direction`.

    Notes
    -----
    docs/references.md has the sources of the methods.

    Examples
    --------
    >>> cubic = jw.model(states={"x": 0.5}, params={"h": 0.0})(lambda t, y, p: p.h + y - y**3)
    >>> found = jw.attractors(cubic, {"h": [-0.5, 0.0, 0.5]}, box={"x": (-2, 2)})
    >>> found.present.sum("attractor").values.tolist()
    [1, 2, 1]
    >>> found.shock.sel(h=0).round(3).values.tolist()
    [1.0, 1.0]
    """
    model, destination = load_model(model), Destination.checked(out, overwrite=overwrite)
    model.refuse_noise("attractors")
    traced, inputs = trace(model), resolve_inputs(model, params, initial)
    space = Domain.checked(inputs, None, _checked_axes(model, over), None, 0, None, None).space
    if space.size > MAX_POINTS:
        raise InputError(f"attractors takes up to {MAX_POINTS:,} points, not {space.size:,}.")
    spread = np.column_stack([*seeded_starts(inputs, starts, seed, box).columns.values()])
    low, high = start_ranges(inputs, box)
    region, sizes = Box(low, high, spread), _checked_scales(model, scales)
    times = Times.checked(model, transient, duration, max_time, sample_of(inputs, space)[0])
    if times.ties:
        raise InputError("attractors needs one transient and one duration for the whole grid.")
    tolerances = Tolerances.of(
        model, rtol, atol, max_step, max_steps, solver, precision, loose=True
    )
    work = Work.checked(threads, chunk_size, None, on_cluster=client is not None)
    measures = choose_measures(_MEASURES, Options(model, traced.uses_time))
    space = space.with_values(destination.axes())
    settled = inputs, traced, space, measures, tolerances, *times
    plan = Plan(*settled, sweep=None, early_stop=True, resumes_runs=True)
    _check(plan)

    search = Continuation.begun(plan, region, sizes if shock else None)
    with workers_for(Request(plan, engine, solver, work.threads), client) as workers:
        layout = _bare_layout(laid_out(plan, workers, work), search, seed)
        if (result := _finished_before(destination, layout)) is not None:
            notice(f"{destination.file or destination.store} holds these attractors already")
            return result
        axes = [coordinate.values.tolist() for coordinate in layout.coordinates.values()]
        checkpoint = Checkpoint(destination.store, json.dumps([layout.attrs, axes]))
        # The number of attractors is not yet known, so until the end the store holds no values.
        with closing(destination.sink(layout)) as unfinished:
            _search(search, workers, checkpoint, work.chunk_size, progress)
            unfinished.discard()
    result = _delivered(Results(search, layout), destination)
    checkpoint.remove()
    return result


def _checked_axes(model: Model, over: object) -> Mapping[str, Any]:
    over = {} if over is None else over
    if not isinstance(over, Mapping) or len(over) > 2:
        raise InputError(f"over must map one or two parameters to their values, not {brief(over)}.")
    return {model.resolve(name, model.params): values for name, values in over.items()}


def _checked_scales(model: Model, scales: object) -> Floats:
    given = named_entries(model, "scales", scales, model.states)
    return np.array([positive_number(f"The scale of '{n}'", given.get(n, 1)) for n in model.states])


def _check(plan: Plan) -> None:
    check_plan(plan)
    model, params = plan.model, plan.sample[0]
    for name in results.NAMES & {*plan.space.names}:
        raise InputError(f"'{name}' cannot be an axis under that name, which the result also uses.")
    if model.delays and not plan.autonomous:
        raise InputError(
            f"Model '{model.name}' has delays and changes with t, which attractors cannot take "
            "together. Use scan with starts."
        )
    periods = plan.forcing_periods(params)
    repeats = plan.repeats_in_time(params, periods) | (model.forcing_period is not None)
    if not plan.autonomous and not (repeats & (periods > 0)).all():
        raise InputError(
            f"Model '{model.name}' changes with t, so attractors needs its forcing_period. For a "
            "ramp, or for two unrelated forcings, use scan with starts."
        )
    if (system := system_of(plan)) and system.totals:
        raise InputError(
            f"Model '{model.name}' conserves a total of its states, so each total has attractors "
            "of its own. Make the total a parameter, and leave one state out."
        )


def _bare_layout(of_scan: Layout, search: Continuation, seed: int) -> Layout:
    model, box = search.plan.model, search.box
    ranges = dict(zip(model.states, np.column_stack([box.low, box.high]).tolist(), strict=True))
    attrs = {"result": "attractors", "starts": len(box.starts), "seed": int(seed)}
    attrs |= {"box": json.dumps(ranges), "shock": int(search.scales is not None)}
    if search.scales is not None:
        attrs["scales"] = json.dumps(dict(zip(model.states, search.scales.tolist(), strict=True)))
    axes = {name: of_scan.coordinates[name] for name in search.plan.space.names}
    return Layout({"status": of_scan.arrays["status"]}, axes, of_scan.attrs | attrs)


def _finished_before(destination: Destination, layout: Layout) -> xr.Dataset | None:
    """A store that is damaged is searched again."""
    if destination.file or destination.store is None:
        return destination.finished_before(layout)
    with suppress(InputError):
        stored = open_scan(destination.store)
        differs = first_difference(stored, layout, strict=destination.overwrite)
        if "present" in stored and not differs and not is_unfinished(stored):
            for variable in stored.data_vars.values():
                variable.compute()
            return stored
    return None


def _search(
    search: Continuation,
    workers: Workers,
    checkpoint: Checkpoint,
    chunk_size: int | None,
    progress: bool | None,
) -> None:
    cells, runs = (
        search.plan.space.size,
        _RUNS_ON_A_GPU if workers.engine == "cuda" else _RUNS_AT_ONCE,
    )
    if checkpoint.restore(search):
        notice("resumed: the search goes on where it was interrupted")
    # The bar counts each cell's starts, and then its shocks.
    total = cells * (1 + (search.scales is not None))
    with progress_bar(search.plan.model.name, total, progress) as show:
        while search.stage != Stage.DONE:
            each = len(search.box.starts) if search.stage == Stage.STARTS else 16
            size = chunk_size or max(min(runs // each, -(-search.due.sum() // workers.slots)), 1)
            with closing(workers.results(search.visits(size), lambda partly: None)) as findings:
                for visit, found in findings:
                    search.take_in(visit, found)
                    checkpoint.save(search)
                    ends = {Stage.STARTS: cells, Stage.SHOCKS: total}
                    show(ends[search.stage] - search.due.sum() if search.stage in ends else cells)
            search.plan_next()
        show(total)
    checkpoint.save(search, now=True)


def _delivered(found: Results, destination: Destination) -> xr.Dataset:
    destination.check_fits(ResultSize(found.search.plan.space.size, found.size))
    with closing(replace(destination, overwrite=True).sink(found.layout)) as sink:
        for region, values in found.chunks():
            sink.write_chunk(region, values)
        for remark in found.remarks():
            notice(remark)
        return destination.deliver(sink)
