"""`model`: checks what a user declares, and makes a model of it."""

import inspect
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any

from jax import Array

from jaxweb.errors import InputError, brief, positive_number, unknown_name
from jaxweb.models.definition import (
    DURATION,
    MAX_STATES,
    TRANSIENT,
    Model,
    RightHandSide,
    checked_forcing,
    chosen_states,
    source_of,
)
from jaxweb.models.delays import Delay, History, checked_delays, takes
from jaxweb.models.entries import Params, Shapes, flattened_values, plain
from jaxweb.models.events import Event
from jaxweb.models.noise import CALCULI, Noise, checked_noise
from jaxweb.models.zeros import at_zero, extended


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
    noise: str | Iterable[str] | Mapping[str, Noise] = (),
    calculus: str = "ito",
    delays: Mapping[str, Delay] | None = None,
    history: History | None = None,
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
    noise
        The names of sources of white noise, or a mapping from each name to a `Noise`. The function
        reads a source as `p.name`, and must be linear in a white one, which has unit intensity. In
        a map, and in an event's reset, a white source is a standard normal number.
    calculus
        The sense in which white noise multiplies a state: "ito" or "stratonovich".
    delays
        Maps names to constant delays: each a number, a parameter's name or a function of `p`. The
        function reads the vector `y` of that much earlier as `p.name`.
    history
        A function of (t, p) that gives the states before t = 0. By default they are the start.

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
    sources = checked_noise(noise, defaults)
    lags = checked_delays({} if delays is None else delays, defaults, start)
    for kind, names in (("noise", sources), ("delay", lags)):
        _check_names(kind, names)
        for clash in {*map(plain, names)} & {*spelt}:
            raise InputError(f"The name '{clash}' of a {kind} is taken by a state or a parameter.")
    if history is not None and not (lags and callable(history) and takes(history, 2)):
        raise InputError("history goes with delays, and is a function of (t, p).")
    if calculus not in CALCULI:
        raise unknown_name("calculus", calculus, CALCULI)
    for labelled in labels or {}:
        if labelled not in start and labelled not in defaults:
            raise unknown_name("name to label", labelled, [*start, *defaults])
    logarithmic, resets = chosen_states(positive, start), _checked_events(events, defaults)
    if discrete and resets:
        raise InputError("A map takes no events. Write a reset into its function, with jnp.where.")
    for other, given in (("noise", sources), ("events", resets), ("discrete time", discrete)):
        if lags and given:
            raise InputError(f"Delays together with {other} are not supported.")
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
            nonnegative=tuple(s for s in chosen_states(nonnegative, start) if s not in logarithmic),
            forcing_period=checked_forcing(forcing_period, defaults),
            transient=positive_number("transient", transient, or_zero=True),
            duration=positive_number("duration", duration),
            labels=MappingProxyType({key: str(label) for key, label in (labels or {}).items()}),
            equations=inspect.cleandoc(equations) if equations else source_of(rhs),
            description=inspect.cleandoc(rhs.__doc__ or "") if inspect.isfunction(rhs) else "",
            arrays={**state_shapes, **shapes},
            events=resets,
            discrete=bool(discrete),
            noise=MappingProxyType(sources),
            calculus=calculus,
            delays=MappingProxyType(lags),
            history=history,
        )
        if lags:
            made = replace(made, rhs=partial(_at_once, rhs, tuple(lags)), as_written=(rhs, ()))
        return (_with_quiet_skeleton(made) if sources else made).marked(angles=angles)

    return decorate


def _values(kind: str, given: Mapping[str, object]) -> tuple[Mapping[str, float], Shapes]:
    if not isinstance(given, Mapping):
        raise InputError(f"Give each {kind} as name: value in a mapping, not as {brief(given)}.")
    _check_names(kind, given)
    values, shapes = flattened_values(kind, given)
    return MappingProxyType(values), shapes


def _check_names(kind: str, names: Iterable[object]) -> None:
    for name in names:
        if not isinstance(name, str) or not plain(name).isidentifier() or name.startswith("__"):
            raise InputError(f"The {kind} name {name!r} must be letters, digits and underscores.")


def _checked_events(events: object, params: Mapping[str, float]) -> tuple[Event, ...]:
    listed = tuple(events) if isinstance(events, Iterable) else (events,)
    for event in listed:
        if not isinstance(event, Event):
            raise InputError(f"events must hold jaxweb.Event objects, not {brief(event)}.")
        if isinstance(event.every, str) and event.every not in params:
            raise unknown_name("parameter for an event's every", event.every, params)
    return listed


def _with_quiet_skeleton(made: Model) -> Model:
    """Its `rhs` and its resets then need no noise in `p`, and take it to be 0."""
    made = replace(made, as_written=(made.rhs, made.events))
    shapes = {name: source.dimensions for name, source in made.noise.items()}
    events = [replace(e, then=e.then and partial(_quietly, e.reset, shapes)) for e in made.events]
    return replace(made, rhs=partial(_quietly, made.driven, shapes), events=tuple(events))


def _quietly(function: RightHandSide, shapes: Shapes, t: Array, y: Array, p: Params) -> Array:
    return at_zero(lambda p: function(t, y, p), p, shapes)


def _at_once(rhs: RightHandSide, delays: tuple[str, ...], t: Array, y: Array, p: Params) -> Any:
    return rhs(t, y, extended(p, dict.fromkeys(delays, y)))
