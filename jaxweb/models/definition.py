"""A model: a pure JAX right-hand side, with named states and parameters."""

import inspect
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxweb.errors import InputError, brief, finite_number, positive_number, unknown_name

MAX_STATES = 1000


class _UnknownParameter(InputError, AttributeError):
    """Also an AttributeError, which `hasattr` and `copy` expect."""


@jax.tree_util.register_pytree_node_class
class Params:
    """The `p` of a right-hand side. A parameter is `p.name` or `p["name"]`."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.__dict__.update({_plain(name): value for name, value in values.items()})

    def __getattr__(self, name: str) -> Any:
        raise _UnknownParameter(str(unknown_name("parameter", name, vars(self))))

    def __getitem__(self, name: str) -> Any:
        if not isinstance(name, str):
            raise InputError("Parameters are read by name, as p.name, and cannot be unpacked.")
        return getattr(self, _plain(name))

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[str, ...]]:
        return tuple(vars(self).values()), tuple(vars(self))

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: Iterable[Any]) -> "Params":
        return cls(dict(zip(names, values, strict=True)))


RightHandSide = Callable[[Any, Any, Params], Any]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """An ODE model. Make one with `jaxweb.model`, which describes the fields.

    `language` is "ode" for an XPPAUT file, whose names ignore case and whose aux lines are the
    `auxiliary` functions of (t, y, p). An `exact` model has had its cancelling terms rewritten.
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

    def __call__(self, t: Any, y: Any, p: Params | Mapping[str, Any] | None = None) -> jax.Array:
        """The time derivative of `y`. A mapping `p` overrides the default parameters."""
        if not isinstance(p, Params):
            given = {self.resolve(name, self.params): value for name, value in (p or {}).items()}
            p = Params({**self.params, **given})
        returned = self.rhs(t, jnp.asarray(y, dtype=float), p)
        if returned is None:
            raise InputError(
                f"Model '{self.name}' returns nothing. It must return its derivatives."
            )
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
        return Params({name: values[i] for i, name in enumerate(self.params)})

    def mask(self, names: Sequence[str]) -> NDArray[np.bool_]:
        return np.array([state in names for state in self.states])

    def label(self, name: str) -> str:
        return self.labels.get(name, name)

    def resolve(self, spelling: str, among: Iterable[str]) -> str:
        """The name in `among` that is spelt or labelled so."""
        names = list(among)
        if isinstance(spelling, str):
            fold = str.casefold if self.language == "ode" else str
            for key in (lambda name: name, self.label):
                for name in names:
                    if fold(_plain(key(name))) == fold(_plain(spelling)):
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

    def marked(self, positive: Any = None, forcing_period: Any = None) -> "Model":
        """A copy with these arguments of `jaxweb.model`, where they are not None."""
        changes: dict[str, Any] = {}
        if positive is not None:
            names = [positive] if isinstance(positive, str) else positive
            if isinstance(names, Iterable):
                names = [self.resolve(name, self.states) for name in names]
            changes["positive"] = chosen = _chosen_states(names, self.states)
            changes["nonnegative"] = tuple(name for name in self.nonnegative if name not in chosen)
        if isinstance(forcing_period, str):
            forcing_period = self.resolve(forcing_period, self.params)
        if forcing_period is not None:
            changes["forcing_period"] = _forcing(forcing_period, self.params)
        made = replace(self, **changes) if changes else self
        for state, value in made.states.items():
            made.check_start(state, value)
        return made

    def check_start(self, state: str, lowest: float) -> None:
        if lowest < 0 and state in (*self.positive, *self.nonnegative):
            kind = "positive" if state in self.positive else "nonnegative"
            raise InputError(
                f"The {kind} state '{state}' cannot start at a negative value, {lowest:g}."
            )


def model(
    *,
    states: Mapping[str, float],
    params: Mapping[str, float] | None = None,
    positive: bool | str | Iterable[str] = False,
    nonnegative: bool | str | Iterable[str] = False,
    forcing_period: float | str | Callable[[Params], Any] | None = None,
    transient: float = 500.0,
    duration: float = 2000.0,
    name: str | None = None,
    labels: Mapping[str, str] | None = None,
    equations: str | None = None,
) -> Callable[[RightHandSide], Model]:
    """Turn a pure JAX function `f(t, y, p)` into a model.

    Parameters
    ----------
    states
        Each state's name and default initial value, in the order of `y`.
    params
        Each parameter's name and default value. The function reads them as `p.name`.
    positive
        True, or the names of the states that cannot cross 0: there they stay, or have an inflow.
        They are integrated as logarithms, so a population can fall to exp(-2000) and recover.
    nonnegative
        True, or the names of other states that must not fall below 0, such as a harvested
        population. A run that takes one there stops with the status `negative`.
    forcing_period
        The period of the dependence on `t`: a number, a parameter's name or a function of `p`.
    transient, duration
        How long a scan runs by default before it measures, and while it measures.
    name
        By default, the function's.
    labels
        How pictures show a name, such as `{"eps": "ε"}`. A label also works as a spelling.
    equations
        What `jaxweb models` shows. By default, the function's source.
    """
    start, defaults = (
        _values("state", states),
        _values("parameter", {} if params is None else params),
    )
    if not 1 <= len(start) <= MAX_STATES:
        raise InputError(f"A model needs from 1 to {MAX_STATES} states, not {len(start)}.")
    plain = [_plain(key) for key in (*start, *defaults)]
    if len(set(plain)) < len(plain):
        twice = Counter(plain).most_common(1)[0][0]
        raise InputError(f"The name '{twice}' is used twice among the states and parameters.")
    for labelled in labels or {}:
        if labelled not in start and labelled not in defaults:
            raise unknown_name("name to label", labelled, [*start, *defaults])
    logarithmic = _chosen_states(positive, start)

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
        )
        return made.marked()

    return decorate


def _plain(name: str) -> str:
    """A name as Python reads it in source code, where D₂ would be D2."""
    return unicodedata.normalize("NFKC", name)


def _values(kind: str, given: Mapping[str, float]) -> Mapping[str, float]:
    if not isinstance(given, Mapping):
        raise InputError(f"Give each {kind} as name: value in a mapping, not as {brief(given)}.")
    for name in given:
        if not isinstance(name, str) or not _plain(name).isidentifier() or name.startswith("__"):
            raise InputError(f"The {kind} name {name!r} must be letters, digits and underscores.")
    checked = {name: finite_number(f"The {kind} '{name}'", value) for name, value in given.items()}
    return MappingProxyType(checked)


def _chosen_states(
    choice: bool | str | Iterable[str], states: Mapping[str, float]
) -> tuple[str, ...]:
    if not isinstance(choice, Iterable):
        return tuple(states) if choice else ()
    names = [choice] if isinstance(choice, str) else list(choice)
    for name in names:
        if name not in states:
            raise unknown_name("state", name, states)
    return tuple(state for state in states if state in names)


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
