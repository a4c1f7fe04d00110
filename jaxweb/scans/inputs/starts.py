"""Seeded starts, from which a scan counts attractors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.errors import InputError, brief, finite_number, whole_number
from jaxweb.models import Model
from jaxweb.scans.inputs.grids import Dimension
from jaxweb.scans.inputs.parameters import Inputs, named_entries

MAX_STARTS = 1_000_000


def seeded_starts(inputs: Inputs, count: object, seed: object, box: object) -> Dimension:
    """A Latin hypercube, the same at every parameter point.

    It is uniform in each state's range, but log-uniform for a population that has no `box`.
    """
    model = inputs.model
    count = whole_number("starts", count, 1, MAX_STARTS)
    random = np.random.default_rng(whole_number("seed", seed, 0, 2**63))
    given = named_entries(model, "box", _for_entries(model, box), model.states)
    columns = {}
    for (state, start), low, high in zip(
        inputs.initial.items(), *start_ranges(inputs, box), strict=True
    ):
        unit = (random.permutation(count) + random.uniform(size=count)) / count
        if state not in given and state in (*model.positive, *model.nonnegative):
            columns[state] = start / 100 * 500**unit
        else:
            columns[state] = low + (high - low) * unit
    return Dimension("start", np.arange(count), columns)


def start_ranges(inputs: Inputs, box: object) -> Floats:
    """The low ends and the high ends. With no `box`, a population ranges from 1/100 to 5 times its
    initial value, an angle all round, and another state within twice its size, or 2, of it.
    """
    model, ranges = inputs.model, []
    given = named_entries(model, "box", _for_entries(model, box), model.states)
    for state, start in inputs.initial.items():
        if state in given:
            ranges.append(_range(state, given[state]))
            model.check_start(state, ranges[-1][0])
        elif state in model.angles:
            ranges.append((-model.angles[state] / 2, model.angles[state] / 2))
        elif state in (*model.positive, *model.nonnegative):
            ranges.append((start / 100, 5 * start))
        else:
            ranges.append((start - 2 * max(abs(start), 1), start + 2 * max(abs(start), 1)))
    return np.array(ranges).T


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
