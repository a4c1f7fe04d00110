"""A scan whose inputs have all been checked, and what follows from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from jaxweb.arrays import Floats, Mask, Rows
from jaxweb.engines import Job
from jaxweb.models import Model
from jaxweb.models.forcing import inferred_periods, repeats_in_time
from jaxweb.models.structure import ModelStructure, lacks_exponents, structure_of
from jaxweb.models.tracing import Trace
from jaxweb.scans.inputs.grids import Space
from jaxweb.scans.inputs.histories import first_rows
from jaxweb.scans.inputs.parameters import Inputs, Tie
from jaxweb.scans.inputs.paths import Paths
from jaxweb.scans.inputs.times import Lengths, Times
from jaxweb.scans.inputs.tolerances import Tolerances
from jaxweb.scans.measures.measure import Variable
from jaxweb.scans.measures.selection import Measures
from jaxweb.scans.measures.tallies import QUANTILES, summary_variables
from jaxweb.scans.plans.layout import ResultSize
from jaxweb.verdicts.grouping import MAX_ATTRACTORS

_SAMPLED, _CHECKED_VARIANTS = 256, 8
_ROWS_FOR_VERDICTS = 1024
_WORTH_COMPILING_IN = 256  # entries of arrays, and points


@dataclass(frozen=True)
class Plan:
    inputs: Inputs
    trace: Trace
    space: Space
    measures: Measures
    tolerances: Tolerances
    transient: float
    duration: float
    max_time: float
    time_ties: Mapping[str, Tie]
    sweep: str | None
    wrt: tuple[str, ...] = ()
    early_stop: bool = False
    average: str = "weighted"
    paths: Paths | None = None
    resumes_runs: bool = False  # whether runs go on from where others ended, as in a sweep
    larger_ring: int = 0  # rows of history, for runs that have filled the usual ring
    rows: tuple[Floats, Floats] | None = field(default=None, compare=False)  # see `variant`

    @property
    def model(self) -> Model:
        return self.inputs.model

    @property
    def positive(self) -> Mask:
        return self.model.mask(self.model.positive)

    @property
    def first_run(self) -> float:
        return self.transient + self.duration

    @property
    def _times(self) -> Times:
        return Times(self.transient, self.duration, self.max_time, self.time_ties)

    def has_times(self, params: Floats) -> Mask:
        """A function may give a point times that cannot be run. That point fails."""
        return self._times.of(self.model, params).resolvable > 0

    def lengths(self, params: Floats) -> Lengths:
        transient, duration, longest = own = self._times.of(self.model, params)
        transient, duration = (np.where(own.resolvable, x, 1.0) for x in (transient, duration))
        return Lengths(transient, duration, longest)

    def forcing_periods(self, params: Floats) -> Floats:
        """The declared ones. Without any, verdicts use those that the equations show."""
        model, periods = self.model, self.inputs.forcing_periods(params)
        if self.trace.uses_time and not model.forcing_period and "regime" in self.measures.names:
            periods = inferred_periods(model, self.trace.fingerprint, params)
        if not model.discrete:
            return periods
        whole = np.rint(periods)
        return np.where((whole > 0) & (np.abs(periods - whole) < 1e-9 * whole), whole, 1.0)

    @property
    def autonomous(self) -> bool:
        """A map counts as forced, with a period of one iteration."""
        return not (self.trace.uses_time or self.model.discrete or self.noisy)

    @property
    def noisy(self) -> bool:
        """Whether noise acts in this variant."""
        return self.structure.noise is not None

    @property
    def run_count(self) -> int:
        summed = self.paths.replicates if self.paths and self.paths.summary else None
        return self.space.size * (summed or 1)

    @property
    def running(self) -> Measures:
        """The measures as this variant takes them."""
        return self.measures.under_noise() if self.noisy else self.measures

    @property
    def variables(self) -> dict[str, Variable]:
        """Of the result."""
        if self.paths and self.paths.summary:
            return summary_variables(self.measures.variables, self.measures.first_times)
        return self.measures.variables

    @property
    def jumps(self) -> bool:
        return bool(self.model.events or self.structure.switches)

    @property
    def lacks_exponents(self) -> bool:
        return lacks_exponents(self.model, self.structure)

    @property
    def needs_whole_accuracy(self) -> bool:
        """Whether a result comes from the transient, which a loose run would blur."""
        return bool(self.measures.of_first_run) or any(event.stop for event in self.model.events)

    def repeats_in_time(self, params: Floats, periods: Floats) -> Mask:
        """Where the equations show that they repeat with these periods, or have no time at all."""
        if not self.trace.uses_time or "regime" not in self.measures.names:
            return np.full(len(params), not self.trace.uses_time)
        return repeats_in_time(self.model, self.trace.fingerprint, params, periods)

    @property
    def stops_early(self) -> bool:
        """Only where all that is measured follows from the attractor, and can be proved."""
        fine = self.tolerances.rtol <= 1e-6 and not (self.noisy or self.model.delays)
        return self.early_stop and not self.sweep and self.measures.follow_from_attractor and fine

    @property
    def job(self) -> Job:
        return Job(
            self.model,
            self.trace.fingerprint,
            self.measures.tangents,
            self.running.observers,
            precision=self.tolerances.precision,
            structure=self.structure,
            constants=self._constants,
            may_have_rules=self.trace.has_rules,
            history_rows=self.larger_ring or self._history_rows,
            resumes_history=bool((self.sweep or self.resumes_runs) and self.model.delays),
        )

    @cached_property
    def _history_rows(self) -> int:
        """A verdict compares the history with that of a period earlier."""
        span, tangents = max(self.first_run, self.max_time), self.measures.tangents
        rows = first_rows(self.model, *self.sample, span, self.tolerances.max_step, tangents)
        return max(rows, _ROWS_FOR_VERDICTS) if rows and "regime" in self.measures.names else rows

    @cached_property
    def _constants(self) -> tuple[tuple[int, float], ...]:
        """A large scan repays a kernel for its own matrices, which then skips their zeros."""
        steady = self.inputs.params.keys() - {*self.space.scanned}
        entries = tuple(
            (number, self.inputs.params[name])
            for number, name in enumerate(self.model.params)
            if "[" in name and name in steady
        )
        return entries if min(len(entries), self.space.size) >= _WORTH_COMPILING_IN else ()

    @cached_property
    def structure(self) -> ModelStructure:
        """Of a variant. A whole scan has those of its commonest one."""
        rows = self.rows or self.variants[0].rows
        assert rows
        return structure_of(self.model, self.trace.fingerprint, *rows, self.first_run)

    def alike(self, params: Floats) -> list[Rows]:
        """The rows in groups that have the same single parameters at 0, from the largest group.

        A 0 can remove an inflow or a switch, or close a group of states. So each group is stepped
        by the kernel that its points would have alone, and no point depends on its neighbours.
        """
        zeros = params[:, ["[" not in name for name in self.model.params]] == 0
        if not (varies := zeros.any(axis=0) & ~zeros.all(axis=0)).any():
            return [np.arange(len(params))]
        _, kinds, counts = np.unique(zeros[:, varies], False, True, True, axis=0)
        groups = np.split(np.argsort(kinds.ravel(), kind="stable"), counts.cumsum()[:-1])
        return sorted(groups, key=len, reverse=True)

    def variant(self, params: Floats, starts: Floats) -> "Plan":
        """For points that are `alike`. The scan's sample stands for them, if it has any such."""
        both = np.vstack([params[:1], self.sample[0]])
        rows = next(group[1:] - 1 for group in self.alike(both) if group[0] == 0)
        sample = (self.sample[0][rows], self.sample[1][rows]) if len(rows) else (params, starts)
        return replace(self, rows=(sample[0][:_SAMPLED], sample[1][:_SAMPLED]))

    @cached_property
    def variants(self) -> list["Plan"]:
        """The commonest ones."""
        params, starts = self.sample
        groups = self.alike(params)[:_CHECKED_VARIANTS]
        return [replace(self, rows=(params[rows], starts[rows])) for rows in groups]

    @property
    def start_dims(self) -> list[str]:
        """The dimensions along which only the initial values change."""
        dimensions, states = self.space.dimensions, self.model.states.keys()
        return [d.name for d in dimensions if d.columns and d.columns.keys() <= states]

    @cached_property
    def sample(self) -> tuple[Floats, Floats]:
        return sample_of(self.inputs, self.space)

    @property
    def result_size(self) -> ResultSize:
        each = (
            math.prod(self.inner_shape(name)) * np.dtype(variable.dtype).itemsize
            for name, variable in self.variables.items()
        )
        return ResultSize(self.space.size, self.space.size * sum(each))

    def inner_shape(self, name: str) -> tuple[int, ...]:
        inner = self.inner_coordinates
        return tuple(
            len(inner[dim]) for dim in (self.measures.variables | self.variables)[name].dims
        )

    @property
    def inner_coordinates(self) -> dict[str, np.ndarray]:
        starts = math.prod(len(d.index) for d in self.space.dimensions if d.name in self.start_dims)
        offered = {
            "variable": np.array(list(self.model.states), dtype=object),
            "quantile": QUANTILES,
            "parameter": np.array(self.wrt, dtype=object),
            "rank": np.arange(min(starts, MAX_ATTRACTORS)),
        }
        for measure in self.measures.each:
            offered |= measure.coordinates()
        used = {
            dim
            for variable in (self.measures.variables | self.variables).values()
            for dim in variable.dims
        }
        return {dim: values for dim, values in offered.items() if dim in used}


def sample_of(inputs: Inputs, space: Space) -> tuple[Floats, Floats]:
    """Rows of parameters and of starts that stand for all the points."""
    return inputs.rows(space.sample(_SAMPLED), _SAMPLED)
