"""The parameter values and the start of each point, from defaults, overrides, ties and axes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxweb.arrays import Floats
from jaxweb.errors import InputError, brief, finite_number
from jaxweb.models import Model, Params
from jaxweb.models.definition import source_of
from jaxweb.models.entries import stacked
from jaxweb.models.tracing import explained
from jaxweb.solutions.system import System

Tie = str | Callable[[Params], Any]
ParamsLike = Mapping[str, float | Tie]
InitialLike = Mapping[str, float | Tie] | Iterable[float | Tie]


@dataclass(frozen=True)
class Inputs:
    """A state among the `start_ties` has in `initial` its value at the unscanned parameters."""

    model: Model
    params: dict[str, float]
    ties: dict[str, Tie]
    initial: dict[str, float]
    start_ties: dict[str, Tie] = field(default_factory=dict)

    def rows(self, columns: Mapping[str, Floats], count: int) -> tuple[Floats, Floats]:
        """Parameters and starts of `count` points, where `columns` holds what is scanned."""
        known = {**self.params, **self.initial, **columns}
        params = _Tied(self, known, lambda value: np.broadcast_to(np.asarray(value, float), count))
        table = _table([params[name] for name in self.model.params], count)
        for name in self.start_ties.keys() - columns.keys():
            known[name] = tied_values(self.model, name, self.start_ties[name], table)
        return table, _table([known[name] for name in self.model.states], count)

    def link(self, p: Params) -> Params:
        """Applies the ties in JAX, so that they hold wherever another parameter is varied."""
        if not self.ties:
            return p
        known = {name: p[name] for name in self.params}
        tied = _Tied(self, known, lambda value: jnp.asarray(value, float).reshape(()))
        return Params({name: tied[name] for name in self.model.params})

    def system(self, fed: Sequence[int] = ()) -> System:
        return System(self.model, self.link if self.ties else lambda p: p, self.ties, fed)

    def forcing_periods(self, params: Floats) -> Floats:
        return declared_periods(self.model, params)

    def described_ties(self) -> dict[str, str]:
        return described(self.ties | self.start_ties)


def described(ties: Mapping[str, Tie]) -> dict[str, str]:
    return {name: t if isinstance(t, str) else source_of(t).strip() for name, t in ties.items()}


def tie_of(model: Model, given: Any) -> Tie:
    return given if callable(given) else model.resolve(given, model.params)


def tied_values(model: Model, name: str, tie: Tie, params: Floats) -> Floats:
    """Of a start or a time, for each row of parameters."""
    with explained(f"The function for '{name}', which gets arrays,"), np.errstate(all="ignore"):
        p = model.named(params.T)
        value = p[tie] if isinstance(tie, str) else tie(p)
        return np.broadcast_to(np.asarray(value, float), len(params))


def declared_periods(model: Model, params: Floats) -> Floats:
    """Of the forcing, for each row. NaN for a model that declares none."""
    if (period := model.forcing_period) is None:
        return np.full(len(params), np.nan)
    with explained("forcing_period"), np.errstate(all="ignore"):
        value = period(model.named(params.T)) if callable(period) else period
        return np.abs(np.broadcast_to(np.asarray(value, dtype=float), len(params)))


def resolve_inputs(model: Model, params: ParamsLike | None, initial: InitialLike | None) -> Inputs:
    values, ties = dict(model.params), {}
    for name, value in named_entries(model, "params", params, model.params).items():
        if callable(value) or isinstance(value, str):
            ties[name] = tie_of(model, value)
            del values[name]
        else:
            values[name] = finite_number(f"The parameter '{name}'", value)
    inputs = Inputs(model, values, ties, *_initial(model, initial))
    if not inputs.start_ties:
        return inputs
    start = dict(zip(model.states, inputs.rows({}, 1)[1][0].tolist(), strict=True))
    return replace(inputs, initial=start)


def named_entries(
    model: Model, what: str, given: Any, among: Iterable[str], *, leading: int = 0
) -> dict[str, Any]:
    """A user's mapping, with each key in the model's own spelling."""
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise InputError(f"{what} must map names to values, but is {brief(given)}.")
    try:
        return model.entries(given, among, leading=leading)
    except InputError as error:
        raise InputError(str(error).replace("given twice.", f"given twice in {what}.")) from None


def _initial(model: Model, initial: InitialLike | None) -> tuple[dict[str, float], dict[str, Tie]]:
    if initial is None or isinstance(initial, Mapping):
        given = named_entries(model, "initial", initial, model.states)
    else:
        values = list(np.ravel(np.asarray(initial, dtype=object)))
        if len(values) != len(model.states):
            raise InputError(
                f"initial needs {len(model.states)} values, for {', '.join(model.states)}, "
                f"but has {len(values)}."
            )
        given = dict(zip(model.states, values, strict=True))
    start, ties = dict(model.states), {}
    for name, value in given.items():
        if callable(value) or (isinstance(value, str) and value[:1].isalpha()):
            ties[name] = tie_of(model, value)
        else:
            start[name] = finite_number(f"The initial value of '{name}'", value)
            model.check_start(name, start[name])
    return start, ties


class _Tied(Params):
    """Parameters as arrays over the points. A tied one is computed when it is first read."""

    __slots__ = ("__context",)

    def __init__(
        self, inputs: Inputs, known: Mapping[str, object], shaped: Callable[[object], object]
    ) -> None:
        super().__init__({name: shaped(known[name]) for name in inputs.params})
        self.__context: tuple[Inputs, Callable[[Any], Any], list[str]] = inputs, shaped, []

    def __getattr__(self, spelling: str) -> Any:
        inputs, shaped, chain = self.__context
        model, ties = inputs.model, inputs.ties
        if spelling in model.arrays:
            entries = [self[entry] for entry in model.expanded([spelling])]
            return stacked(entries, model.arrays[spelling])
        name = model.resolve(spelling, model.params)
        if name not in ties:
            return self[name]
        if name in chain:
            raise InputError(f"Parameters are tied in a circle: {' -> '.join([*chain, name])}.")
        chain.append(name)
        tie = ties[name]
        with explained(f"The function for '{name}', which gets arrays,"), np.errstate(all="ignore"):
            value = self[tie] if isinstance(tie, str) else tie(self)
            vars(self)[spelling] = shaped(value)
        chain.pop()
        return vars(self)[spelling]


def _table(columns: list[Any], count: int) -> Floats:
    table = np.empty((count, len(columns)))
    for i, column in enumerate(columns):
        table[:, i] = column
    return table


def varied_names(wrt: object, model: Model, tied: Iterable[str], among: Iterable[str]) -> list[str]:
    """What derivatives are taken with respect to. None stands for all of `among` that are free."""
    if wrt is None:
        return [name for name in among if name not in tied]
    if not isinstance(wrt, Iterable):
        raise InputError(f"wrt must be a name or several, not {brief(wrt)}.")
    spellings = [wrt] if isinstance(wrt, str) else list(wrt)
    names = list(
        dict.fromkeys(model.resolve(spelling, among) for spelling in model.expanded(spellings))
    )
    for name in (name for name in names if name in tied):
        raise InputError(f"'{name}' is tied to other parameters, so it cannot be varied.")
    if not names:
        raise InputError("wrt is empty. Name at least one parameter.")
    return names
