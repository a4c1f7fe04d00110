"""Groups a finished scan's runs into the basins of their attractors."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from jaxweb.arrays import Values
from jaxweb.engines.integrator import Report
from jaxweb.notices import notice
from jaxweb.scans.inputs.grids import Region, region_shape, region_size, regions
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.runs.batch_run import points_of
from jaxweb.scans.runs.batches import Runner
from jaxweb.scans.storage.sinks import Sink
from jaxweb.scans.workers.local import Workers
from jaxweb.verdicts.grouping import NO_ATTRACTOR, group_attractors

_GROUPED_AT_ONCE = 100_000
_MARKS = ("regime", "survives", "landmark", "landmark_error")


def write_attractors(plan: Plan, sink: Sink) -> None:
    """Group the finished runs of each system, whose starts may lie in many chunks."""
    order, others = _axes(plan)
    for region in _regions(plan):
        shape = [region_shape(region)[axis] for axis in order]
        outer, arrays = shape[: len(others)], _marks(plan, sink, region)
        labels, shares = group_attractors(*arrays, plan.model.periods)  # type: ignore[call-arg]
        shares = shares[:, : labels.shape[1]]
        systems = tuple(region[axis] for axis in others)
        sink.write(
            "attractor", region, np.moveaxis(labels.reshape(shape), range(len(order)), order)
        )
        sink.write("attractor_count", systems, (shares > 0).sum(axis=1).reshape(outer))
        sink.write("attractor_share", systems, shares.reshape(*outer, -1))


@dataclass(frozen=True)
class _OwnStarts:
    """A `Task`: the model's own start, in each system of a region."""

    region: Region

    def run(self, runner: Runner, report: Report) -> Values:
        plan = runner.plan
        pairs = zip(plan.space.names, self.region, strict=True)
        systems = tuple(slice(0, 1) if name == "start" else part for name, part in pairs)
        columns = {n: x for n, x in plan.space.columns(systems).items() if n in plan.model.params}
        params, starts = plan.inputs.rows(columns, region_size(systems))
        return runner.run(points_of(plan, params, starts, np.zeros(len(params), int)), report)


def remark_on_own_start(plan: Plan, sink: Sink, workers: Workers) -> None:
    """Seeded starts can all miss the attractor that the model was written for."""
    missed = systems = 0
    with closing(workers.results(map(_OwnStarts, _regions(plan)), lambda count: None)) as results:
        for task, own in results:
            pairs = zip(_marks(plan, sink, task.region), _MARKS, strict=True)
            both = [np.concatenate([marks, own[name][:, None]], axis=1) for marks, name in pairs]
            labels = group_attractors(*both, plan.model.periods)[0]  # type: ignore[call-arg]
            alone = (labels[:, :-1] != labels[:, -1:]).all(axis=1) & (labels[:, -1] != NO_ATTRACTOR)
            missed, systems = missed + int(alone.sum()), systems + len(alone)
    if missed:
        notice(
            f"at {missed:,} of {systems:,} points the model's own start reaches an attractor that "
            "the seeded starts missed; jaxweb.attractors finds and follows such attractors"
        )


def _regions(plan: Plan) -> Iterator[Region]:
    space = plan.space
    return regions(space.shape, space.chunk_shape(_GROUPED_AT_ONCE, plan.start_dims))


def _axes(plan: Plan) -> tuple[list[int], list[int]]:
    """All of them with those of the starts last, and the others."""
    axes = [plan.space.names.index(name) for name in plan.start_dims]
    others = [axis for axis in range(len(plan.space.names)) if axis not in axes]
    return [*others, *axes], others


def _marks(plan: Plan, sink: Sink, region: Region) -> list[np.ndarray]:
    """By (system, start)."""
    order, others = _axes(plan)
    systems = math.prod(region_shape(region)[axis] for axis in others)
    arrays = (np.moveaxis(sink.read(name, region), order, range(len(order))) for name in _MARKS)
    return [array.reshape(systems, -1, *array.shape[len(order) :]) for array in arrays]
