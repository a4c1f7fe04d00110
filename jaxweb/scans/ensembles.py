"""`simulate` over many points: time series on the kernel, chunk by chunk as in a scan."""

from collections.abc import Iterator, Sized
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from jaxweb.arrays import Floats, Rows, Values
from jaxweb.engines import Job
from jaxweb.engines.integrator import Report, take
from jaxweb.errors import IntegrationWarning
from jaxweb.models import Model
from jaxweb.models.structure import ModelStructure, structure_of
from jaxweb.models.tracing import trace
from jaxweb.notices import warn
from jaxweb.scans.chunks import Shard, compute_chunks, default_chunk_size
from jaxweb.scans.derivatives.runs import Runs, Starts
from jaxweb.scans.inputs.domain import Domain
from jaxweb.scans.inputs.grids import region_size
from jaxweb.scans.inputs.scales import off_removable_singularities, scales_of
from jaxweb.scans.inputs.tolerances import Tolerances
from jaxweb.scans.measures.measure import OF_EVERY_RUN, Measure, Variable
from jaxweb.scans.measures.selection import Measures
from jaxweb.scans.measures.tallies import Tally, quantiles
from jaxweb.scans.plans.checks import check_plan
from jaxweb.scans.plans.description import layout_of
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.storage.destination import Destination
from jaxweb.scans.workers.local import Results
from jaxweb.stepping.coordinates.flow import to_position, to_states
from jaxweb.stepping.status import Status


@dataclass(frozen=True)
class _Series(Measure):
    """It only names the result's dimensions."""

    axes: dict[str, np.ndarray] = field(compare=False)
    name = "series"
    variables: ClassVar[dict[str, Variable]] = {
        "state": Variable("state", ("time", "variable")),
        "log_state": Variable("logarithm of a positive state", ("time", "variable")),
        "auxiliary": Variable("auxiliary quantity", ("time", "quantity")),
    }

    def coordinates(self) -> dict[str, np.ndarray]:
        return self.axes


def simulate_ensemble(
    domain: Domain,
    duration: float,
    times: Floats,
    tolerances: Tolerances,
    engine: str,
    solver: object,
    destination: Destination,
    progress: bool | None,
) -> xr.Dataset:
    model = domain.inputs.model
    series = _Series({"time": times, "quantity": np.array(list(model.auxiliary), dtype=object)})
    variables = {name: OF_EVERY_RUN[name] for name in ("status", "end_time", "steps", "stiff")}
    lacking = ["log_state"] * (not model.positive) + ["auxiliary"] * (not model.auxiliary)
    variables |= {name: each for name, each in series.variables.items() if name not in lacking}
    space, measures = (
        domain.space.with_values(destination.axes()),
        Measures((series,), variables, 1),
    )
    plan = Plan(
        domain.inputs,
        trace(model),
        space,
        measures,
        tolerances,
        0.0,
        duration,
        0.0,
        {},
        None,
        paths=domain.paths,
    )
    destination.check_fits(plan.result_size)
    check_plan(plan)
    workers = _SeriesWorkers(plan, times, engine, solver)
    layout = layout_of(plan, default_chunk_size(plan, workers, Shard()))
    layout = layout.with_attrs(engine=workers.engine, solver=workers.solver)
    if (result := destination.finished_before(layout)) is not None:
        return result
    with closing(destination.sink(layout)) as sink:
        compute_chunks(sink, plan, workers, Shard(), progress)
        if workers.failed:
            message = (
                f"{workers.failed:,} of {plan.run_count:,} runs failed, and their status says why."
            )
            warn(message, IntegrationWarning)
        return destination.deliver(sink)


def auxiliary_values(model: Model, times: Floats, states: Floats, params: Floats) -> Floats:
    """Of an .ode file's aux lines. The arguments broadcast, with states and parameters last."""
    y, p = np.moveaxis(states, -1, 0), model.named(np.moveaxis(params, -1, 0))
    columns = [np.broadcast_to(f(times, y, p), y.shape[1:]) for f in model.auxiliary.values()]
    return np.where(np.isnan(states).any(axis=-1, keepdims=True), np.nan, np.stack(columns, -1))


def _job(runs: Runs) -> Job:
    """A map needs a tangent, to tell if rounding has collapsed its run."""
    return replace(runs.job(), exponents=int(runs.model.discrete and not runs.structure.noise))


class _SeriesWorkers:
    """`Workers` whose steps end on the wanted times."""

    precision, slots = "float64", 1

    def __init__(self, plan: Plan, times: Floats, engine: str, solver: object) -> None:
        self.plan, self.times, self.failed = plan, times, 0
        self._axes: dict[str, Sized] = {
            "time": times,
            "variable": plan.model.states,
            "quantity": plan.model.auxiliary,
        }
        self._asked, self._runs = (engine, solver), dict[ModelStructure, Runs]()
        runs = self._runs_for(*plan.sample)
        integrator = runs.integrator(_job(runs), plan.space.size, abs(plan.duration))
        self.engine = integrator.engine
        self.solver = "auto" if solver in (None, "auto") else integrator.method.name

    def _runs_for(self, params: Floats, starts: Floats) -> Runs:
        plan, end = self.plan, self.plan.duration
        rows = plan.variant(params[:1], starts[:1]).rows
        assert rows
        structure = structure_of(plan.model, plan.trace.fingerprint, *rows, end)
        if structure.depends_on_params:
            structure = replace(structure, closed=(), depends_on_params=False)
        parts = plan.model, plan.trace.fingerprint, structure, plan.tolerances, ()
        return self._runs.setdefault(
            structure, Runs(*parts, *self._asked, end < 0, history_rows=plan.job.history_rows)
        )

    def results(self, tasks: Iterator[Any], report: Report) -> Results[Any]:
        plan = self.plan
        for chunk in tasks:
            region = chunk.region
            params, starts = plan.inputs.rows(plan.space.columns(region), region_size(region))
            if plan.paths and plan.paths.summary:
                parts = [self._summary(*point) for point in zip(params, starts, strict=True)]
                yield chunk, {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}
            else:
                yield chunk, self._values(params, starts, plan.space.replicates(region))

    def _summary(self, params: Floats, start: Floats) -> Values:
        """A point's replicates are held together, as quantiles need them all."""
        plan = self.plan
        numbers, tally = (
            np.arange(plan.run_count // plan.space.size),
            Tally(plan.measures.variables, ()),
        )
        rows = np.tile(params, (len(numbers), 1)), np.tile(start, (len(numbers), 1))
        runs = {name: x[None] for name, x in self._values(*rows, numbers).items()}
        tally.add(runs, np.array([plan.duration]))
        return tally.summary() | {
            name: quantiles(runs[name]) for name in runs.keys() & _Series.variables
        }

    def _values(self, params: Floats, starts: Floats, replicate: Rows) -> Values:
        plan = self.plan
        values: Values = {
            name: np.empty(
                (len(params), *(len(self._axes[d]) for d in variable.dims)), variable.dtype
            )
            for name, variable in plan.measures.variables.items()
        }
        paths = plan.paths.rows(replicate, params, starts) if plan.paths else None
        for alike in plan.alike(params):
            runs = self._runs_for(params[alike], starts[alike])
            for part in runs.batches(np.broadcast_to(self.times, (len(alike), len(self.times)))):
                rows = alike[part]
                for name, column in self._series(
                    runs, *take((params, starts, paths), rows)
                ).items():
                    values[name][rows] = column
        self.failed += int(np.sum(~np.isin(values["status"], [Status.OK, Status.STOPPED])))
        return values

    @np.errstate(all="ignore")
    def _series(self, runs: Runs, params: Floats, states: Floats, paths: Floats | None) -> Values:
        model, end, zeros = runs.model, self.plan.duration, np.zeros(len(params))
        position = to_position(runs.positive, states)
        scales = scales_of(runs.job(), params, position, zeros + end)
        position = off_removable_singularities(runs.job(), params, position, zeros, scales)
        times = np.tile(
            np.append(np.minimum(np.abs(self.times), abs(end)), abs(end)), (len(params), 1)
        )
        starts, sizes = Starts(params, position, zeros, paths), np.asarray(scales.sizes)
        samples, last, _ = runs.sampled(_job(runs), starts, times, sizes=sizes)
        position = samples.position[:, :-1]
        values: dict[str, Any] = {
            "status": last.status,
            "end_time": np.copysign(last.time, end),
            "steps": last.steps,
            "stiff": last.dynamics.choice.ever_stiff,
            "state": to_states(runs.positive, position),
        }
        if model.positive:
            values["log_state"] = np.where(runs.positive, position, np.nan)
        if model.auxiliary:
            values["auxiliary"] = auxiliary_values(
                model, self.times, values["state"], params[:, None]
            )
        return values
