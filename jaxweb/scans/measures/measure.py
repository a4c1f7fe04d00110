"""What a measure is given, and what it must offer."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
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
    from jaxweb.scans.runs.ensemble import EnsembleRunner

Results = dict[str, ArrayLike]
Attributes = dict[str, str | float]
Surface = Callable[[Array, Array, Params], ArrayLike]
SectionLike = Surface | Mapping[str, float | str]

PER_STATE = ("variable",)


class Variable(NamedTuple):
    """`dims` follow the scan's own. `fill` stands where a point failed or is unfinished.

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
    ensemble: Callable[[Integrator], "EnsembleRunner"]

    def rows_in(self, *regimes: Regime) -> Rows:
        sound = self.values["status"] == Status.OK
        return np.flatnonzero(sound & np.isin(self.values["regime"], regimes))

    def integrator(self, job: Job) -> Integrator:
        return integrator_for(job, "diffrax" if self.engine == "diffrax" else "auto")


@dataclass(frozen=True)
class Measure:
    """Subclasses are frozen dataclasses, and equal ones share their compiled code.

    One that watches each step is also an `Observer`, with the same `name`.
    """

    name: ClassVar[str]
    variables: ClassVar[dict[str, Variable]]
    needs: ClassVar[tuple[str, ...]] = ()  # other measures
    synonyms: ClassVar[tuple[str, ...]] = ()  # besides the names of its variables
    allows_early_stop: ClassVar[bool] = False  # then its values follow from the attractor alone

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

    def check(self, plan: "Plan") -> None:
        """Refuses a scan in which it could only fail."""

    def read(self, run: Reading) -> Results:
        """Its variables, on the device."""
        return {}


@dataclass(frozen=True)
class Averager(Measure, Observer):
    """A measure that writes no log, and whose values on an attractor follow from one turn."""

    allows_early_stop = True

    @abstractmethod
    def on_attractor(self, before: Any, turn: Any, period: Array, fading: Array) -> Any:
        """The memory of a run that stops early, from that `before` and that of one `turn`.

        The `fading` species were made very rare for the turn.
        """


@dataclass(frozen=True)
class SecondPass(Measure):
    """A measure that runs the points again, from the attractors that their verdicts are about."""

    needs = ("regime",)
    allows_early_stop = True

    def complete(self, batch: Batch) -> None:
        """Fills in its variables in `batch.values`."""
        raise NotImplementedError


def settled_positions(positive: Mask, values: Values) -> Floats:
    """Where each point's longest run ended, with the species that are dying out as absent."""
    return np.where(positive & ~values["survives"], -np.inf, values["last_position"])
