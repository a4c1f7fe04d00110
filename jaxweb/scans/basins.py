"""Seeded starts, and the grouping of a scan's runs into attractors."""

import math
from typing import Any

import numpy as np

from jaxweb.errors import InputError, brief, finite_number, whole_number
from jaxweb.scans.inputs import Inputs, named_entries
from jaxweb.scans.plan import Plan
from jaxweb.scans.sinks import Sink
from jaxweb.scans.space import Dimension, region_shape, regions
from jaxweb.verdicts.grouping import group_attractors

MAX_STARTS = 1_000_000
_GROUPED_AT_ONCE = 100_000


def seeded_starts(inputs: Inputs, count: Any, seed: Any, box: Any) -> Dimension:
    """A Latin hypercube, the same at every parameter point.

    It is uniform in a state's `box`. With none, a population ranges log-uniformly from 1/100 to
    5 times its initial value, and another state within twice its size, or 2, of its initial value.
    """
    model = inputs.model
    count = whole_number("starts", count, 1, MAX_STARTS)
    random = np.random.default_rng(whole_number("seed", seed, 0, 2**63))
    ranges = named_entries(model, "box", box, model.states)
    columns = {}
    for state, start in inputs.initial.items():
        unit = (random.permutation(count) + random.uniform(size=count)) / count
        if state in ranges:
            low, high = _range(state, ranges[state])
            model.check_start(state, low)
            columns[state] = low + (high - low) * unit
        elif state in (*model.positive, *model.nonnegative):
            columns[state] = start / 100 * 500**unit
        else:
            columns[state] = start + max(abs(start), 1) * (4 * unit - 2)
    return Dimension("start", np.arange(count), columns)


def _range(state: str, given: Any) -> tuple[float, float]:
    if np.shape(given) != (2,):
        raise InputError(f"The box of '{state}' must be (low, high), not {brief(given)}.")
    low, high = (finite_number(f"The box of '{state}'", end) for end in given)
    if low > high:
        raise InputError(f"The box of '{state}' must have low <= high, not ({low:g}, {high:g}).")
    return low, high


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
        labels, shares = group_attractors(*arrays)
        shares = shares[:, : labels.shape[1]]
        systems = tuple(region[axis] for axis in others)
        sink.write(
            "attractor", region, np.moveaxis(labels.reshape(shape), range(len(order)), order)
        )
        sink.write("attractor_count", systems, (shares > 0).sum(axis=1).reshape(outer))
        sink.write("attractor_share", systems, shares.reshape(*outer, -1))
