"""Events: jumps of the state, at a crossing or at regular times."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxweb.errors import InputError, brief, positive_number
from jaxweb.models.entries import Params

OfState = Callable[[Any, Any, Params], Any]


@dataclass(frozen=True)
class Event:
    """A reset of the states: a spike, an impact, a harvest or a dose.

    Parameters
    ----------
    when
        A function of (t, y, p). The event happens as it passes through 0.
    then
        A function of (t, y, p) that gives all the new states.
    direction
        1 if `when` must rise through 0, -1 if it must fall, and 0 for both.
    every
        In place of `when`: the event happens at each multiple of this time, but not at 0. It is a
        number, a parameter's name or a function of `p`.
    stop
        Whether the run ends at the event, with the status `stopped`. Then `then` is not needed.

    Examples
    --------
    >>> fire = jw.Event(when=lambda t, y, p: y[0] - 1, then=lambda t, y, p: y.at[0].set(0.0))
    >>> cell = jw.model(states={"v": 0.0}, events=[fire])(lambda t, y, p: 2 - y)
    >>> round(jw.scan(cell).period.item(), 6)
    0.693147
    """

    when: OfState | None = None
    then: OfState | None = None
    _: KW_ONLY
    direction: int = 1
    every: float | str | Callable[[Params], Any] | None = None
    stop: bool = False

    def __post_init__(self) -> None:
        if (self.when is None) == (self.every is None):
            raise InputError("An event needs either when= or every=, and not both.")
        for name in ("then", "when")[: 1 + (self.every is None)]:
            if not (callable(given := getattr(self, name)) or (self.stop and given is None)):
                raise InputError(
                    f"An event's {name} is a function of (t, y, p), not {brief(given)}."
                )
        if self.direction not in (-1, 0, 1) or (self.every is not None and self.direction != 1):
            raise InputError(
                f"direction goes with when, and is 1, -1 or 0, not {brief(self.direction)}."
            )
        if not (self.every is None or callable(self.every) or isinstance(self.every, str)):
            positive_number("An event's every", self.every)

    def interval(self, p: Params) -> Any:
        every = self.every
        return every(p) if callable(every) else p[every] if isinstance(every, str) else every

    def surface(self, t: Array, y: Array, p: Params) -> Array:
        """It passes 0 at a crossing, and a whole number at a regular time."""
        if self.when is None:
            value = jnp.where(self.interval(p) > 0, t / self.interval(p), jnp.nan)
        elif (value := jnp.asarray(self.when(t, y, p))).dtype == bool:
            raise InputError(
                "An event's when gives a number that crosses 0, as y[0] - 1, and no test."
            )
        if value.size != 1:
            raise InputError(f"An event's when must give one number, not shape {value.shape}.")
        return value.reshape(()).astype(float)

    def reset(self, t: Array, y: Array, p: Params) -> Array:
        if self.then is None:
            return y
        if (given := self.then(t, y, p)) is None or jnp.asarray(given).size != y.size:
            shape = "nothing" if given is None else f"shape {jnp.asarray(given).shape}"
            raise InputError(f"An event's then must give all {y.size} states, not {shape}.")
        return jnp.asarray(given, float).reshape(y.shape)
