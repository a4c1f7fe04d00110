"""The Dataset that `attractors` returns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxweb.arrays import Rows, Values
from jaxweb.intervals import binomial_interval
from jaxweb.models.angles import wrapped
from jaxweb.multistability.continuation import Continuation
from jaxweb.multistability.labels import NO_LABEL, labels_of
from jaxweb.multistability.records import Standing
from jaxweb.scans.inputs.grids import Region, regions
from jaxweb.scans.measures import VARIABLES
from jaxweb.scans.measures.measure import Variable
from jaxweb.scans.plans.layout import ArraySpec, Coordinate, Layout
from jaxweb.stepping.coordinates.flow import to_states
from jaxweb.stepping.status import Status
from jaxweb.verdicts.grouping import MAX_ATTRACTORS

_EACH, _EACH_STATE = ("attractor",), ("attractor", "variable")
_TAIL = 0.025  # of a 95% interval
_CHUNK_VALUES = 2**18

_OF_VERDICTS = ("regime", "period", "loops", "lyapunov", "lyapunov_error")
_OF_STATES = ("survives", "state_mean", "state_min", "state_max")
_OF_ATTRACTORS = {
    "present": Variable("the attractor is there", _EACH, "bool", False),
    **{name: VARIABLES[name]._replace(dims=_EACH) for name in _OF_VERDICTS},
    **{name: VARIABLES[name]._replace(dims=_EACH_STATE) for name in _OF_STATES},
    "state": Variable("a state on the attractor", _EACH_STATE),
    "share": Variable("share of the box", _EACH, fill=0.0),
    "share_error": Variable(
        "greatest distance of the share from its interval's ends", _EACH, fill=0.0
    ),
    "share_low": Variable("lower end of the share's 95% interval", _EACH, fill=0.0),
    "share_high": Variable("upper end of the share's 95% interval", _EACH, fill=0.0),
}
_OF_SHOCKS = {
    "shock": Variable("smallest push that leaves the basin", _EACH),
    "shock_direction": Variable("that push for each unit of its size", _EACH_STATE),
    "shock_state": Variable("state at which that push acts", _EACH_STATE),
    "shock_steps": Variable("steps of the search for shocks", (), "int64", 0),
}
_OF_CELLS = {
    "status": Variable.of_flags("whether the point is finished", Status.UNFINISHED),
    "steps": Variable("steps tried, without those for shocks", (), "int64", 0),
    "escape_share": Variable("share of the starts that blow up, turn negative or are stopped"),
    "unresolved_share": Variable("share of the starts that reach no known attractor"),
}
_ENDS = {
    "appears": (np.fmin, "least value at which the attractor is present"),
    "vanishes": (np.fmax, "greatest value at which the attractor is present"),
}

NAMES = {*_OF_ATTRACTORS, *_OF_SHOCKS, *_OF_CELLS, *_EACH_STATE}


@dataclass(frozen=True)
class Results:
    """Of a search that is done. `bare` is the layout of its `status` alone."""

    search: Continuation
    bare: Layout

    @cached_property
    def labels(self) -> Rows:
        return labels_of(self.search)

    @cached_property
    def count(self) -> int:
        """A result with no attractor has one that is nowhere present."""
        return max(int(self.labels.max()) + 1, 1)

    @property
    def variables(self) -> dict[str, Variable]:
        return _OF_CELLS | _OF_ATTRACTORS | ({} if self.search.scales is None else _OF_SHOCKS)

    @cached_property
    def layout(self) -> Layout:
        plan = self.search.plan
        space, states = plan.space, np.array(list(plan.model.states), object)
        inner = {"attractor": np.arange(self.count), "variable": states}
        coordinates = self.bare.coordinates | {n: Coordinate(n, x, {}) for n, x in inner.items()}
        chunk = space.chunk_shape(max(_CHUNK_VALUES // (self.count * len(states)), 1))
        arrays = {}
        for name, variable in self.variables.items():
            sizes = tuple(len(inner[dim]) for dim in variable.dims)
            shapes = space.names + variable.dims, space.shape + sizes, chunk + sizes
            arrays[name] = ArraySpec(*shapes, variable.dtype, variable.fill, variable.attrs)
        return Layout(arrays, coordinates | dict(self._ends()), self.bare.attrs)

    @property
    def size(self) -> int:
        """In bytes."""
        arrays = self.layout.arrays.values()
        return sum(math.prod(a.shape) * np.dtype(a.dtype).itemsize for a in arrays)

    def _ends(self) -> Iterator[tuple[str, Coordinate]]:
        """Where each attractor appears and vanishes."""
        cells, slots = np.nonzero(self.labels != NO_LABEL)
        for axis, values in self.search.plan.space.at(cells).items():
            for name, (extreme, title) in _ENDS.items():
                ends = np.full(self.count, np.nan)
                extreme.at(ends, self.labels[cells, slots], values)
                yield f"{name}_{axis}", Coordinate("attractor", ends, {"long_name": title})

    def chunks(self) -> Iterator[tuple[Region, Values]]:
        shape = self.search.plan.space.shape
        numbers = np.arange(math.prod(shape)).reshape(shape)
        for region in regions(shape, self.layout.arrays["status"].chunks):
            yield region, self._values(np.ravel(numbers[region]))

    def _values(self, numbers: Rows) -> Values:
        plan, records = self.search.plan, self.search.records.part(numbers)
        cells, slots = np.nonzero(self.labels[numbers] != NO_LABEL)
        attractors, starts = records.attractors[cells, slots], len(self.search.box.starts)
        hits = attractors["starts"]
        share, (low, high) = hits / starts, binomial_interval(hits, starts, _TAIL)
        lost = plan.positive & ~attractors["survives"]
        states = wrapped(plan.model.periods, to_states(plan.positive, attractors["position"]))
        known = {name: attractors[name] for name in attractors.dtype.names or ()}
        known |= {"present": np.array(True), "state": states, "share": share}
        known |= {"share_low": low, "share_high": high}
        known |= {"share_error": np.maximum(share - low, high - share)}
        for name in ("state", "state_mean", "state_min", "state_max"):
            known[name] = np.where(lost, 0.0, known[name])
        values = {}
        for name, variable in self.variables.items():
            if variable.dims:
                shape = (len(numbers), self.count, len(plan.positive))[: 1 + len(variable.dims)]
                values[name] = np.full(shape, variable.fill, variable.dtype)
                values[name][cells, self.labels[numbers][cells, slots]] = known[name]
        escapes = records.cells["escapes"]
        others = starts - escapes - np.bincount(cells, hits, len(numbers))
        values |= {"escape_share": escapes / starts, "unresolved_share": others / starts}
        values |= {name: records.cells[name] for name in ("steps", "shock_steps")}
        return values | {"status": np.full(len(numbers), Status.OK, np.int8)}

    def remarks(self) -> Iterator[str]:
        fields, cells = self.search.records.attractors, self.search.plan.space.size
        starts = len(self.search.box.starts)
        resolved = (fields["starts"] * (self.labels != NO_LABEL)).sum(axis=1)
        if unresolved := int((resolved + self.search.records.cells["escapes"] < starts).sum()):
            yield (
                f"at {unresolved:,} of {cells:,} points some starts failed or stayed undecided; "
                "unresolved_share has them, and a longer max_time may help"
            )
        if full := int(
            ((fields["standing"] != Standing.EMPTY).sum(axis=1) >= MAX_ATTRACTORS).sum()
        ):
            yield (
                f"{full:,} of {cells:,} points reached the limit of {MAX_ATTRACTORS} attractors. A "
                "model that conserves a quantity has endless neutral ones, which attract nothing"
            )
