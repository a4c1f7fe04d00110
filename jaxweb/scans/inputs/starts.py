"""Seeded starts, from which a scan counts attractors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxweb.errors import InputError, brief, finite_number, whole_number
from jaxweb.models import Model
from jaxweb.scans.inputs.grids import Dimension
from jaxweb.scans.inputs.parameters import Inputs, named_entries

MAX_STARTS = 1_000_000


def seeded_starts(inputs: Inputs, count: object, seed: object, box: object) -> Dimension:
    """A Latin hypercube, the same at every parameter point.

    It is uniform in a state's `box`. With none, a population ranges log-uniformly from 1/100 to
    5 times its initial value, an angle all round, and another state within twice its size, or 2,
    of its initial value.
    """
    model = inputs.model
    count = whole_number("starts", count, 1, MAX_STARTS)
    random = np.random.default_rng(whole_number("seed", seed, 0, 2**63))
    ranges = named_entries(model, "box", _for_entries(model, box), model.states)
    columns = {}
    for state, start in inputs.initial.items():
        unit = (random.permutation(count) + random.uniform(size=count)) / count
        if state in ranges:
            low, high = _range(state, ranges[state])
            model.check_start(state, low)
            columns[state] = low + (high - low) * unit
        elif state in model.angles:
            columns[state] = model.angles[state] * (unit - 0.5)
        elif state in (*model.positive, *model.nonnegative):
            columns[state] = start / 100 * 500**unit
        else:
            columns[state] = start + max(abs(start), 1) * (4 * unit - 2)
    return Dimension("start", np.arange(count), columns)


def _for_entries(model: Model, box: object) -> Any:
    """An array's range is that of each of its entries."""
    if not isinstance(box, Mapping):
        return box
    return {entry: span for name, span in box.items() for entry in model.expanded([name])}


def _range(state: str, given: Any) -> tuple[float, float]:
    if np.shape(given) != (2,):
        raise InputError(f"The box of '{state}' must be (low, high), not {brief(given)}.")
    low, high = (finite_number(f"The box of '{state}'", end) for end in given)
    if low > high:
        raise InputError(f"The box of '{state}' must have low <= high, not ({low:g}, {high:g}).")
    return low, high
