"""Groups a finished scan's runs into the basins of their attractors."""

import math

import numpy as np

from jaxweb.scans.inputs.grids import region_shape, regions
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.storage.sinks import Sink
from jaxweb.verdicts.grouping import group_attractors

_GROUPED_AT_ONCE = 100_000


def write_attractors(plan: Plan, sink: Sink) -> None:
    """Group the finished runs of each system, whose starts may lie in many chunks."""
    space, start_dims = plan.space, plan.start_dims
    axes = [space.names.index(name) for name in start_dims]
    others = [axis for axis in range(len(space.names)) if axis not in axes]
    order = [*others, *axes]
    for region in regions(space.shape, space.chunk_shape(_GROUPED_AT_ONCE, start_dims)):
        shape = [region_shape(region)[axis] for axis in order]
        outer = shape[: len(others)]
        arrays = []
        for name in ("regime", "survives", "landmark", "landmark_error"):
            array = np.moveaxis(sink.read(name, region), order, range(len(order)))
            arrays.append(array.reshape(math.prod(outer), -1, *array.shape[len(order) :]))
        labels, shares = group_attractors(*arrays, plan.model.periods)  # type: ignore[call-arg]
        shares = shares[:, : labels.shape[1]]
        systems = tuple(region[axis] for axis in others)
        sink.write(
            "attractor", region, np.moveaxis(labels.reshape(shape), range(len(order)), order)
        )
        sink.write("attractor_count", systems, (shares > 0).sum(axis=1).reshape(outer))
        sink.write("attractor_share", systems, shares.reshape(*outer, -1))
