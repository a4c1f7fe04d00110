"""One model of the census, written once for both jaxweb and the judge.

Its functions use the names in `FUNCTIONS`, which stand for JAX's in a scan and for NumPy's in the
judge. They return tuples.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import FunctionType
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxweb as jw

FUNCTIONS = ("cos", "cosh", "exp", "minimum", "sin", "tanh", "where")

Function = Callable[[Any, Any, Any], Any]
Range = tuple[float, float]


@dataclass(frozen=True)
class Entry:
    """`params` and `starts` give the ranges that are sampled evenly. The docstring is the source.

    `forcing` is a period or a parameter's name, which jaxweb is told only if it is `declared`.
    `reset` happens when `threshold` rises through 0, or else once in each forcing period.
    """

    rhs: Function
    kind: str
    starts: Mapping[str, Range]
    params: Mapping[str, Range]
    positive: bool = False
    angles: Mapping[str, float] = field(default_factory=dict)
    forcing: float | str | None = None
    declared: bool = True
    reset: Function | None = None
    threshold: Function | None = None
    transient: float = 500.0
    duration: float = 2000.0

    @property
    def name(self) -> str:
        return self.rhs.__name__

    def model(self) -> jw.Model:
        rhs, events = rebound(self.rhs, vars(jnp)), []
        if self.reset:
            then = rebound(self.reset, vars(jnp))
            when = self.threshold and rebound(self.threshold, vars(jnp))
            events = [jw.Event(when, then) if when else jw.Event(then=then, every=self.forcing)]
        return jw.model(
            states={name: high for name, (_, high) in self.starts.items()},
            params={name: high for name, (_, high) in self.params.items()},
            positive=self.positive,
            angles=self.angles,
            forcing_period=self.forcing if self.declared else None,
            events=events,
            transient=self.transient,
            duration=self.duration,
        )(rhs)

    def points(self, count: int, seed: int) -> pd.DataFrame:
        """A smaller sample is the head of a larger one."""
        ranges = {**self.params, **self.starts}
        low, high = np.array([*ranges.values()]).T
        rows = np.random.default_rng(seed).uniform(low, high, (count, len(ranges)))
        return pd.DataFrame(rows, columns=list(ranges))


ENTRIES: dict[str, Entry] = {}


def entry(kind: str, **fields: Any) -> Callable[[Function], Function]:
    def register(rhs: Function) -> Function:
        ENTRIES[rhs.__name__] = Entry(rhs, kind, **fields)
        return rhs

    return register


def rebound(function: Any, functions: Mapping[str, Any]) -> Any:
    names = function.__globals__ | {name: functions[name] for name in FUNCTIONS}
    return FunctionType(function.__code__, names, function.__name__)
