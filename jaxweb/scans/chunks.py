"""Cuts a scan into chunks, and has the missing ones computed and written."""

import math
import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from jaxweb.arrays import Values
from jaxweb.engines.integrator import Report
from jaxweb.errors import InputError, brief, whole_number
from jaxweb.notices import notice, progress_bar
from jaxweb.scans import basins
from jaxweb.scans.inputs.grids import Region, region_size, regions
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.remarks import Remarks
from jaxweb.scans.replicates.runs import summed_runs
from jaxweb.scans.runs import sweeps
from jaxweb.scans.runs.batch_run import points_of
from jaxweb.scans.runs.batches import Runner
from jaxweb.scans.storage.sinks import Sink
from jaxweb.scans.workers.local import Workers

_CHUNK_POINTS, _GPU_CHUNK_POINTS, _CHUNK_BYTES = 2**14, 2**17, 64e6
_CHUNKS_PER_SLOT = 8  # so that none is left working alone for long
_MOST_SHARDS = 10**6


class Shard(NamedTuple):
    """Every `of`-th chunk, beginning with number `first`."""

    first: int = 0
    of: int = 1

    @classmethod
    def checked(cls, given: object) -> "Shard":
        """Shard n of n is shard 0, so that a job array may count from either 0 or 1."""
        if isinstance(given, str) and (
            match := re.fullmatch(r" *(\d{1,18}) */ *(\d{1,18}) *", given)
        ):
            given = int(match[1]), int(match[2])
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise InputError(f"shard must be i/n, such as 2/8, not {brief(given)}.")
        count = whole_number("The n of shard i/n", given[1], 1, _MOST_SHARDS)
        return cls(whole_number("The i of shard i/n", given[0], 0, count) % count, count)


@dataclass(frozen=True)
class Chunk:
    """A `Task`: the points of a region."""

    region: Region

    def run(self, runner: Runner, report: Report) -> Values:
        plan, region = runner.plan, self.region
        params, starts = plan.inputs.rows(plan.space.columns(region), region_size(region))
        if plan.paths and plan.paths.summary:
            return summed_runs(runner, params, starts, report)
        points = points_of(plan, params, starts, plan.space.replicates(region))
        return (
            sweeps.sweep(runner, region, points, report)
            if plan.sweep
            else runner.run(points, report)
        )


def default_chunk_size(plan: Plan, workers: Workers, shard: Shard) -> int:
    """A GPU needs large chunks to be busy, and many workers need many chunks."""
    on_gpu, slots = workers.engine == "cuda", workers.slots * shard.of
    pieces = slots if on_gpu or slots == 1 else _CHUNKS_PER_SLOT * slots
    point_bytes = 8 * sum(math.prod(plan.inner_shape(name)) for name in plan.measures.variables)
    most = min(_GPU_CHUNK_POINTS if on_gpu else _CHUNK_POINTS, int(_CHUNK_BYTES / point_bytes))
    if plan.paths and plan.paths.summary:
        most = -(-8 * most // (plan.paths.replicates or 1))
    return max(1, min(most, -(-plan.space.size // pieces)))


def compute_chunks(
    sink: Sink, plan: Plan, workers: Workers, shard: Shard, progress: bool | None
) -> None:
    def chunks(shard: Shard) -> Iterator[Region]:
        return islice(regions(plan.space.shape, sink.chunk_shape), shard.first, None, shard.of)

    total, kept, computed, remarks = sum(map(region_size, chunks(shard))), 0, 0, Remarks(plan)

    def missing() -> Iterator[Chunk]:
        nonlocal kept
        for region in chunks(shard):
            if sink.has_chunk(region):
                kept += region_size(region)
            else:
                yield Chunk(region)

    with progress_bar(plan.model.name, total, progress) as show:
        results = workers.results(missing(), lambda partly: show(kept + computed + partly))
        with closing(results):
            for chunk, values in results:
                sink.write_chunk(chunk.region, values)
                computed += region_size(chunk.region)
                remarks.add(values)
                show(kept + computed)
        show(total)
    for remark in remarks.texts():
        notice(remark)
    if kept:
        notice(f"resumed: {kept:,} of {total:,} points were in the store already")
    if shard.of > 1 and not all(map(sink.has_chunk, chunks(Shard()))):
        notice(f"this shard's {total:,} points are done; other shards have not finished")
        return
    with sink.finishing():
        if "attractor" in plan.measures.names:
            basins.write_attractors(plan, sink)
    if computed and "start" in plan.start_dims and not (plan.sweep or plan.paths):
        basins.remark_on_own_start(plan, sink, workers)
