"""Constant delays. A model reads the states of that much earlier from `p`."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from jaxweb.errors import InputError, brief, positive_number, unknown_name
from jaxweb.models.entries import Params

MAX_DELAYS = 16

Delay = float | str | Callable[[Params], Any]
History = Callable[[Any, Params], Any]

_ONLY_CONSTANT = (
    "Only constant delays are supported, and none that depends on the state or the time, is "
    "distributed, or acts on a derivative (neutral)."
)


def length_of(delay: Delay, p: Params) -> Any:
    return delay(p) if callable(delay) else p[delay] if isinstance(delay, str) else delay


def checked_delays(
    given: object, params: Mapping[str, float], states: Mapping[str, float]
) -> dict[str, Delay]:
    if not isinstance(given, Mapping):
        raise InputError(
            f'delays must map names to delays, as {{"past": "tau"}}, not {brief(given)}.'
        )
    if len(given) > MAX_DELAYS:
        raise InputError(f"A model may have {MAX_DELAYS} delays, not {len(given)}.")
    for name, delay in given.items():
        if callable(delay):
            fits = takes(delay, 1)
        elif isinstance(delay, str):
            if delay not in params and delay not in states:
                raise unknown_name("parameter for a delay", delay, params)
            fits = delay in params
        elif fits := not np.ndim(delay):
            positive_number(f"The delay '{name}'", delay, or_zero=True)
        if not fits:
            raise InputError(
                f"The delay '{name}' must be a number, a parameter or a function of p alone. "
                + _ONLY_CONSTANT
            )
    return dict(given)


def takes(function: Callable[..., Any], count: int) -> bool:
    with suppress(ValueError):  # it has no signature
        try:
            inspect.signature(function).bind(*[None] * count)
        except TypeError:
            return False
    return True
