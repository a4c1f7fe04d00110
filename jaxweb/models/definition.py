"""A model: a pure JAX right-hand side, with named states and parameters."""

import inspect
import math
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxweb.errors import InputError, brief, positive_number, unknown_name
from jaxweb.models.delays import Delay, History, length_of
from jaxweb.models.entries import (
    Params,
    Shapes,
    entry_names,
    plain,
    spread,
    stacked,
    wholes,
)
from jaxweb.models.events import Event
from jaxweb.models.noise import Noise

MAX_STATES = 1000
TRANSIENT, DURATION = 500.0, 2000.0


RightHandSide = Callable[[Any, Any, Params], Any]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A model. Make one with `jaxweb.model`, which describes the fields.

    `language` is "ode" for an XPPAUT file, whose names ignore case and whose aux lines are the
    `auxiliary` functions of (t, y, p). An `exact` model has had its cancelling terms rewritten.
    `total` is its `@ total`, if the times follow from that, and `set_name` its chosen set block.
    `states` and `params` list each entry of an array, and `arrays` has the arrays' shapes.

    With `noise`, the `rhs` and the `events` are those without it, and `as_written` has the user's.
    With `delays`, the `rhs` is that with each delay at 0, which has the same equilibria.
    """

    name: str
    rhs: RightHandSide
    states: Mapping[str, float]
    params: Mapping[str, float]
    positive: tuple[str, ...]
    nonnegative: tuple[str, ...]
    forcing_period: float | Callable[[Params], Any] | None
    transient: float
    duration: float
    labels: Mapping[str, str]
    equations: str
    description: str
    language: str = "python"
    auxiliary: Mapping[str, RightHandSide] = field(default_factory=dict)
    exact: bool = False
    arrays: Shapes = field(default_factory=dict)
    angles: Mapping[str, float] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    total: float | None = None
    set_name: str | None = None
    discrete: bool = False
    noise: Mapping[str, Noise] = field(default_factory=dict)
    calculus: str = "ito"
    delays: Mapping[str, Delay] = field(default_factory=dict)
    history: History | None = None
    as_written: tuple[RightHandSide, tuple[Event, ...]] | None = None

    def __call__(self, t: Any, y: Any, p: Params | Mapping[str, Any] | None = None) -> jax.Array:
        """The time derivative of `y`, or a map's next state. A mapping `p` overrides defaults."""
        if not isinstance(p, Params):
            p = Params({**self.params, **self.entries(p or {}, self.params)})
        returned = self.rhs(t, jnp.asarray(y, dtype=float), p)
        if returned is None:
            wanted = "next state" if self.discrete else "derivatives"
            raise InputError(f"Model '{self.name}' returns nothing. It must return its {wanted}.")
        derivative = jnp.asarray(returned)
        count = len(self.states)
        if derivative.shape != (count,) and (count, derivative.shape) != (1, ()):
            raise InputError(
                f"Model '{self.name}' returns shape {derivative.shape}, but its {count} states "
                f"({brief(', '.join(self.states))[1:-1]}) need shape ({count},)."
            )
        if jnp.iscomplexobj(derivative):
            raise InputError(f"Model '{self.name}' returns complex numbers. States are real.")
        return derivative.reshape(count).astype(float)

    def __repr__(self) -> str:
        return f"<Model {self.name}: states {dict(self.states)}, params {dict(self.params)}>"

    def without_noise(self) -> "Model":
        """The model with each source of noise at 0."""
        return replace(self, noise={}, calculus="ito", as_written=None) if self.noise else self

    @cached_property
    def driven(self) -> "Model":
        """A plain model, whose last parameters are this one's noise or delayed states."""
        if self.as_written is None:
            return self
        shapes = {name: source.dimensions for name, source in self.noise.items()}
        entries = {entry: 0.0 for pair in shapes.items() for entry in entry_names(*pair)}
        for name in self.delays:
            shapes[name] = (len(self.states),)
            entries |= zip(entry_names(name, shapes[name]), self.states.values(), strict=True)
        return replace(
            self,
            rhs=self.as_written[0],
            events=self.as_written[1],
            params={**self.params, **entries},
            arrays={**self.arrays, **{name: shape for name, shape in shapes.items() if shape}},
            noise={},
            delays={},
            history=None,
            as_written=None,
        )

    def delay_lengths(self, p: Params) -> Array:
        lengths = (jnp.asarray(length_of(delay, p), float) for delay in self.delays.values())
        return jnp.stack(jnp.broadcast_arrays(*lengths))

    def history_at(self, time: Any, p: Params) -> Array:
        """The states at a time before the start, which is at 0."""
        assert self.history
        states = jnp.asarray(self.history(time, p), float)
        if states.shape not in ((), (len(self.states),)):
            raise InputError(
                f"The history must give all {len(self.states)} states, not shape {states.shape}."
            )
        return jnp.broadcast_to(states, len(self.states))

    def refuse_delays(self, what: str) -> None:
        if self.delays:
            raise InputError(f"{what} cannot handle the delays of model '{self.name}'.")

    def refuse_noise(self, what: str) -> None:
        if self.noise:
            raise InputError(
                f"{what} cannot handle the noise of model '{self.name}'. For the model with its "
                "noise at 0, give model.without_noise()."
            )

    def named(self, values: Any) -> Params:
        """Parameters from their values, in the model's order."""
        grouped, first = {}, 0
        for name in wholes(self.params) if self.arrays else self.params:
            size = math.prod(shape := self.arrays.get(name, ()))
            grouped[name] = stacked(values[first : first + size], shape) if shape else values[first]
            first += size
        return Params(grouped)

    def grouped(self, p: Params) -> list[Array]:
        """The parameters in the model's order, with each array whole."""
        return [p[name] for name in wholes(self.params)]

    def entries(
        self, given: Mapping[Any, Any], among: Iterable[str], *, leading: int = 0
    ) -> dict[str, Any]:
        """Values by the model's own names, with an array spread over its entries.

        An entry that is named itself overrides its array's.
        """
        flat: dict[str, Any] = {}
        names, single = list(among), {}
        for spelling, value in given.items():
            if spelling in self.arrays and self.expanded([spelling])[0] in names:
                flat |= spread(spelling, self.arrays[spelling], value, leading=leading)
            elif (name := self.resolve(spelling, names)) in single:
                raise InputError(f"'{name}' is given twice.")
            else:
                single[name] = flat[name] = value
        return flat | single

    def expanded(self, names: Iterable[Any]) -> list[Any]:
        """With each array's name replaced by those of its entries."""
        shapes = ((name, isinstance(name, str) and self.arrays.get(name)) for name in names)
        return [
            entry
            for name, shape in shapes
            for entry in (entry_names(name, shape) if shape else [name])
        ]

    @property
    def periods(self) -> NDArray[np.float64]:
        """Of each state that is an angle, and otherwise 0."""
        return np.array([self.angles.get(state, 0.0) for state in self.states])

    def mask(self, names: Sequence[str]) -> NDArray[np.bool_]:
        return np.array([state in names for state in self.states])

    def label(self, name: str) -> str:
        return self.labels.get(name, name)

    def resolve(self, spelling: str, among: Iterable[str]) -> str:
        """The name in `among` that is spelt or labelled so."""
        names = list(among)
        if isinstance(spelling, str):
            if spelling in names:
                return spelling
            if spelling in self.arrays:
                first = self.expanded([spelling])[0]
                raise InputError(f"'{spelling}' is an array. Name an entry, such as {first}.")
            fold = str.casefold if self.language == "ode" else str
            for key in (lambda name: name, self.label):
                for name in names:
                    if fold(plain(key(name))) == fold(plain(spelling)):
                        return name
        kinds = [
            kind
            for kind, group in (("parameter", self.params), ("state", self.states))
            if any(name in group for name in names)
        ]
        if spelling in self.states:
            raise InputError(
                f"'{spelling}' is a state, not a parameter. Give it as an initial value."
            )
        if spelling in self.params:
            raise InputError(
                f"'{spelling}' is a parameter, not a state. Set it with the parameters."
            )
        raise unknown_name(" or ".join(kinds) or "parameter", spelling, names)

    def marked(
        self, positive: Any = None, forcing_period: Any = None, angles: Any = None
    ) -> "Model":
        """A copy with these arguments of `jaxweb.model`, where they are not None."""
        changes: dict[str, Any] = {}
        if angles is not None:
            changes["angles"] = self._angles(angles)
        if positive is not None:
            names = [positive] if isinstance(positive, str) else positive
            if names is True:
                names = [s for s in self.states if s not in changes.get("angles", self.angles)]
            if isinstance(names, Iterable):
                names = [self.resolve(name, self.states) for name in self.expanded(names)]
            changes["positive"] = chosen = chosen_states(names, self.states)
            changes["nonnegative"] = tuple(name for name in self.nonnegative if name not in chosen)
        if isinstance(forcing_period, str):
            forcing_period = self.resolve(forcing_period, self.params)
        if forcing_period is not None:
            changes["forcing_period"] = checked_forcing(forcing_period, self.params)
        made = replace(self, **changes) if changes else self
        for name in made.angles.keys() & {*made.positive, *made.nonnegative}:
            raise InputError(f"The angle '{name}' cannot also be positive or nonnegative.")
        if isinstance(made.forcing_period, float):
            made.check_times("forcing_period", made.forcing_period)
        for state, value in made.states.items():
            made.check_start(state, value)
        return made

    def _angles(self, given: object) -> Mapping[str, float]:
        if not isinstance(given, Iterable):
            raise InputError(
                f"angles must name states, or map them to periods, not {brief(given)}."
            )
        if not isinstance(given, Mapping):
            given = dict.fromkeys([given] if isinstance(given, str) else given, 2 * math.pi)
        periods = self.entries(given, self.states)
        return {
            name: positive_number(f"The period of the angle '{name}'", periods[name])
            for name in self.states
            if name in periods
        }

    def check_times(self, what: str, times: Any) -> None:
        """A map's are whole numbers of iterations."""
        if self.discrete:
            values = np.ravel(times)
            for wrong in values[(values != np.floor(values)) | (values < 0)][:1]:
                raise InputError(
                    f"Model '{self.name}' is a map, so {what} must count iterations, and cannot be "
                    f"{wrong:g}."
                )

    def times_between(self, begin: float, end: float, count: int) -> NDArray[np.float64]:
        """Evenly spaced. A map has every iteration, if there are no more than that."""
        times = np.linspace(begin, end, count if end != begin else 1)
        return np.unique(np.rint(times)) if self.discrete else times

    def check_start(self, state: str, lowest: float) -> None:
        if lowest < 0 and state in (*self.positive, *self.nonnegative):
            kind = "positive" if state in self.positive else "nonnegative"
            raise InputError(
                f"The {kind} state '{state}' cannot start at a negative value, {lowest:g}."
            )


def chosen_states(
    choice: bool | str | Iterable[str], states: Mapping[str, float]
) -> tuple[str, ...]:
    """An array's name chooses all its entries."""
    if not isinstance(choice, Iterable):
        return tuple(states) if choice else ()
    names = [choice] if isinstance(choice, str) else list(choice)
    for name in names:
        if name not in states and name not in wholes(states):
            raise unknown_name("state", name, states)
    return tuple(state for state in states if state in names or state.partition("[")[0] in names)


def checked_forcing(
    period: float | str | Callable[[Params], Any] | None, params: Mapping[str, float]
) -> float | Callable[[Params], Any] | None:
    if isinstance(period, str):
        if period not in params:
            raise unknown_name("parameter for forcing_period", period, params)
        return lambda p: p[period]
    return (
        period if period is None or callable(period) else positive_number("forcing_period", period)
    )


def source_of(function: Callable[..., Any]) -> str:
    try:
        text = textwrap.dedent(inspect.getsource(function))
    except (OSError, TypeError):
        return ""
    return text[max(text.find("def "), 0) :].rstrip()
