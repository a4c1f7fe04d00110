"""What a measure is given, and what it must offer."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxweb.arrays import Floats, Mask, Rows, Values
from jaxweb.engines import Integrator, Job, integrator_for
from jaxweb.models import Model, Params
from jaxweb.models.angles import wrapped
from jaxweb.stepping.exponents import Estimate
from jaxweb.stepping.observer import Observer
from jaxweb.stepping.state import Settings, State
from jaxweb.stepping.status import Status
from jaxweb.verdicts.evidence import Verdict, states_at
from jaxweb.verdicts.regimes import Regime

if TYPE_CHECKING:
    from jaxweb.scans.plans.plan import Plan

Results = dict[str, ArrayLike]
Attributes = dict[str, str | float]
Surface = Callable[[Array, Array, Params], ArrayLike]
SectionLike = Surface | Mapping[str, float | str]

PER_STATE = ("variable",)

_MOST_WITH_DELAYS = 24


class Variable(NamedTuple):
    """One result of a `Measure`, with the title `long_name`.

    `dims` follow the scan's own. `fill` stands where a point failed or is unfinished.

    A `grouped` variable is written at the end, from all the runs of a system. If it is
    `per_system`, it lacks the dimensions of the initial values.
    """

    long_name: str
    dims: tuple[str, ...] = ()
    dtype: str = "float64"
    fill: float = np.nan
    flags: type[IntEnum] | None = None
    grouped: bool = False
    per_system: bool = False

    @classmethod
    def of_flags(cls, long_name: str, fill: IntEnum) -> Self:
        return cls(long_name, (), "int8", int(fill), type(fill))

    @property
    def attrs(self) -> dict[str, Any]:
        attrs: dict[str, Any] = {"long_name": self.long_name}
        if self.flags:
            attrs["flag_values"] = [int(flag) for flag in self.flags]
            attrs["flag_meanings"] = " ".join(flag.name.lower() for flag in self.flags)
        return attrs


# A variable whose name begins with "log_" is there only if the model has a positive state.
OF_EVERY_RUN = {
    "status": Variable.of_flags("how the run ended", Status.UNFINISHED),
    "final": Variable("state at transient + duration", PER_STATE),
    "log_final": Variable("logarithm of a positive state at transient + duration", PER_STATE),
    "end_time": Variable("time at which the measures end, or the run failed"),
    "steps": Variable("steps tried", (), "int64", 0),
    "stiff": Variable("used the stiff solver", (), "bool", False),
}


class Options(NamedTuple):
    """The model, and those arguments of `scan` that measures take. They are not yet checked."""

    model: Model
    uses_time: bool
    exponents: int | str = 1
    samples: int = 1
    section: SectionLike | None = None
    prominence: float | None = None
    observed: tuple["Measure", ...] = ()

    @property
    def most_exponents(self) -> int:
        """A model with delays has infinitely many."""
        return max(len(self.model.states), _MOST_WITH_DELAYS * bool(self.model.delays))


class Reading(NamedTuple):
    """One run at the end of its measured time, in JAX.

    The observers have run since `observed_since`. The `exponents` are in descending order.
    """

    positive: Mask
    fed: Mask  # the positive states with an inflow
    periods: Floats  # of the angles, and 0 for other states
    autonomous: bool
    state: State
    settings: Settings
    logs: dict[str, Array]
    observed_since: Array
    weighted: Array  # whether weighted averages are wanted
    exponents: Estimate | None
    verdict: Verdict | None

    @property
    def observed_time(self) -> Array:
        return self.settings.end - self.observed_since

    def states(self, position: Array) -> Array:
        return wrapped(self.periods, states_at(self.positive, position))


class Batch(NamedTuple):
    """Points whose runs are over, on the host. `pulse` lets the scan be stopped in between."""

    plan: "Plan"
    params: Floats
    values: Values
    engine: str
    threads: int
    pulse: Callable[[], None]
    clock: Floats  # the time at which each run began

    @property
    def final_time(self) -> Floats:
        """That of the state `final`."""
        planned = self.clock + self.plan.lengths(self.params).first_run
        return np.where(self.values["status"] == Status.OK, planned, self.values["end_time"])

    def rows_in(self, *regimes: Regime) -> Rows:
        sound = self.values["status"] == Status.OK
        return np.flatnonzero(sound & np.isin(self.values["regime"], regimes))

    def integrator(self, job: Job) -> Integrator:
        return integrator_for(job, "diffrax" if self.engine == "diffrax" else "auto")


@dataclass(frozen=True)
class Measure:
    """What a scan measures at each point. Pass one of your own in `measure`.

    A subclass is a frozen dataclass with a `name`, its `variables` and `read`. One that watches
    each step is also an `Observer`. Equal measures share their compiled code.

    Examples
    --------
    >>> class Steps(jw.Measure, jw.Observer):
    ...     name, variables = "longest", {"longest": jw.Variable("longest step")}
    ...     def start(self, position):
    ...         return np.zeros(len(position))
    ...     def update(self, memory, step):
    ...         return jnp.maximum(memory, jnp.where(step.counts, step.size, 0)), {}
    ...     def read(self, run):
    ...         return {"longest": run.state.memories[self.name]}
    >>> round(jw.scan("lorenz", measure=Steps(), max_step=0.01).longest.item(), 3)
    0.01
    """

    name: ClassVar[str]
    variables: ClassVar[dict[str, Variable]]
    needs: ClassVar[tuple[str, ...]] = ()  # other measures
    synonyms: ClassVar[tuple[str, ...]] = ()  # besides the names of its variables
    allows_early_stop: ClassVar[bool] = False  # then its values follow from the attractor alone
    of_first_run: ClassVar[bool] = False  # then it is read when that ends, also in a failure
    allows_noise: ClassVar[bool] = True  # in a flow, whose path is then known only at steps

    code: str = field(default="", kw_only=True, repr=False)  # stands for a user's own source

    @classmethod
    def of(cls, options: Options) -> Self:
        """Refuses options that it cannot use."""
        return cls()

    @property
    def tangents(self) -> int:
        """How many exponents it needs."""
        return 0

    def coordinates(self) -> dict[str, np.ndarray]:
        """Of its variables' own dimensions."""
        return {}

    def attributes(self) -> Attributes:
        """A store with other attributes holds another scan."""
        return {}

    def under_noise(self) -> "Measure":
        """What takes its place at the points where noise acts."""
        return self

    def check(self, plan: "Plan") -> None:
        """Refuses a scan in which it could only fail."""

    def read(self, run: Reading) -> Results:
        """Its variables, on the device."""
        return {}

    def complete(self, batch: Batch) -> None:
        """On the host: fills in whatever `batch.values` still lacks."""


@dataclass(frozen=True)
class Averager(Measure, Observer):
    """A measure that writes no log, and whose values on an attractor follow from one turn."""

    allows_early_stop = True

    @abstractmethod
    def on_attractor(self, before: Any, turn: Any, period: Array, fading: Array) -> Any:
        """The memory of a run that stops early, from that `before` and that of one `turn`.

        The `fading` species were made very rare for the turn.
        """

    def allows_skip(self, before: Any, turn: Any, turns: Array, rtol: Array) -> Array | bool:
        """Whether so many further turns would tell it nothing new."""
        return True

    def allows_end(self, before: Any, last: Any) -> Array | bool:
        """The same, from its memory of the `last` turn before the run's end."""
        return True


@dataclass(frozen=True)
class SecondPass(Measure):
    """A measure that runs the points again, from the attractors that their verdicts are about."""

    needs = ("regime",)
    allows_early_stop = True


def settled_positions(positive: Mask, values: Values) -> Floats:
    """Where each point's longest run ended, with the species that are dying out as absent."""
    return np.where(positive & ~values["survives"], -np.inf, values["last_position"])
