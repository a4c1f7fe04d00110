"""A model: a pure JAX right-hand side, with named states and parameters."""

import inspect
import math
import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxweb.errors import InputError, brief, positive_number, unknown_name
from jaxweb.models.entries import (
    Params,
    Shapes,
    entry_names,
    flattened_values,
    plain,
    spread,
    stacked,
    wholes,
)
from jaxweb.models.events import Event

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
            changes["positive"] = chosen = _chosen_states(names, self.states)
            changes["nonnegative"] = tuple(name for name in self.nonnegative if name not in chosen)
        if isinstance(forcing_period, str):
            forcing_period = self.resolve(forcing_period, self.params)
        if forcing_period is not None:
            changes["forcing_period"] = _forcing(forcing_period, self.params)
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


def model(
    *,
    states: Mapping[str, Any],
    params: Mapping[str, Any] | None = None,
    positive: bool | str | Iterable[str] = False,
    nonnegative: bool | str | Iterable[str] = False,
    forcing_period: float | str | Callable[[Params], Any] | None = None,
    angles: str | Iterable[str] | Mapping[str, float] = (),
    events: Iterable[Event] = (),
    transient: float = TRANSIENT,
    duration: float = DURATION,
    name: str | None = None,
    labels: Mapping[str, str] | None = None,
    equations: str | None = None,
    discrete: bool = False,
) -> Callable[[RightHandSide], Model]:
    """Turn a pure JAX function `f(t, y, p)` into a model.

    Parameters
    ----------
    states
        Each state's name and default initial value, in the order of `y`. An array's entries are
        states of their own, named N[0], N[1] and so on, and `y` stays one flat vector.
    params
        Each parameter's name and default value. The function reads them as `p.name`. An array's
        entry, such as "A[0,1]", can be named wherever a parameter can.
    positive
        True, or the names of the states that cannot cross 0: there they stay, or have an inflow.
        They are integrated as logarithms, so a population can fall to exp(-2000) and recover.
    nonnegative
        True, or the names of other states that must not fall below 0, such as a harvested
        population. A run that takes one there stops with the status `negative`.
    forcing_period
        The period of the dependence on `t`: a number, a parameter's name or a function of `p`.
    angles
        The states that lie on a circle of length 2π, or a mapping from each to its period.
    events
        Resets of the states. See `Event`. One at regular times also sets the forcing period.
    transient, duration
        How long a scan runs by default before it measures, and while it measures.
    name
        By default, the function's.
    labels
        How pictures show a name, such as `{"eps": "ε"}`. A label also works as a spelling.
    equations
        What `jaxweb models` shows. By default, the function's source.
    discrete
        Whether the model is a map: then the function gives the next state, and times count
        iterations.

    Returns
    -------
    callable
        A decorator, which makes a `Model` of the function.

    Examples
    --------
    >>> @jw.model(states={"N": 0.1}, params={"r": 1.0, "K": 5.0}, positive=True)
    ... def logistic(t, y, p):
    ...     return p.r * y * (1 - y / p.K)
    >>> round(jw.scan(logistic).final.item(), 6)
    5.0
    """
    (start, state_shapes), (defaults, shapes) = (
        _values("state", states),
        _values("parameter", {} if params is None else params),
    )
    if not 1 <= len(start) <= MAX_STATES:
        raise InputError(f"A model needs from 1 to {MAX_STATES} states, not {len(start)}.")
    spelt = [plain(key) for key in (*states, *(params or {}))]
    if len(set(spelt)) < len(spelt):
        twice = Counter(spelt).most_common(1)[0][0]
        raise InputError(f"The name '{twice}' is used twice among the states and parameters.")
    for labelled in labels or {}:
        if labelled not in start and labelled not in defaults:
            raise unknown_name("name to label", labelled, [*start, *defaults])
    logarithmic, resets = _chosen_states(positive, start), _checked_events(events, defaults)
    if discrete and resets:
        raise InputError("A map takes no events. Write a reset into its function, with jnp.where.")
    regular = {event.every: event for event in resets if event.when is None}
    if forcing_period is None and len(regular) == 1:
        (forcing_period,) = regular

    def decorate(rhs: RightHandSide) -> Model:
        if not callable(rhs):
            raise InputError(f"A model is a function f(t, y, p), not {brief(rhs)}.")
        made = Model(
            name=str(name or getattr(rhs, "__name__", "model")),
            rhs=rhs,
            states=start,
            params=defaults,
            positive=logarithmic,
            nonnegative=tuple(
                s for s in _chosen_states(nonnegative, start) if s not in logarithmic
            ),
            forcing_period=_forcing(forcing_period, defaults),
            transient=positive_number("transient", transient, or_zero=True),
            duration=positive_number("duration", duration),
            labels=MappingProxyType({key: str(label) for key, label in (labels or {}).items()}),
            equations=inspect.cleandoc(equations) if equations else source_of(rhs),
            description=inspect.cleandoc(rhs.__doc__ or "") if inspect.isfunction(rhs) else "",
            arrays={**state_shapes, **shapes},
            events=resets,
            discrete=bool(discrete),
        )
        return made.marked(angles=angles)

    return decorate


def _values(kind: str, given: Mapping[str, object]) -> tuple[Mapping[str, float], Shapes]:
    if not isinstance(given, Mapping):
        raise InputError(f"Give each {kind} as name: value in a mapping, not as {brief(given)}.")
    for name in given:
        if not isinstance(name, str) or not plain(name).isidentifier() or name.startswith("__"):
            raise InputError(f"The {kind} name {name!r} must be letters, digits and underscores.")
    values, shapes = flattened_values(kind, given)
    return MappingProxyType(values), shapes


def _chosen_states(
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


def _checked_events(events: object, params: Mapping[str, float]) -> tuple[Event, ...]:
    listed = tuple(events) if isinstance(events, Iterable) else (events,)
    for event in listed:
        if not isinstance(event, Event):
            raise InputError(f"events must hold jaxweb.Event objects, not {brief(event)}.")
        if isinstance(event.every, str) and event.every not in params:
            raise unknown_name("parameter for an event's every", event.every, params)
    return listed


def _forcing(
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
