"""What jaxweb raises and warns, and the wording that its messages share."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A fault in a model, a setting or a file. The message is one line that names the cause."""


class EngineError(RuntimeError):
    """A GPU or a cluster failed in mid-scan. The finished chunks of a store are kept."""


class ConvergenceError(RuntimeError):
    """A search found no answer. The message says why, and `partial` holds what it had found."""

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


class ConvergenceWarning(UserWarning):
    """A search stopped early, or may have missed something. What it returns has converged."""


class IntegrationWarning(UserWarning):
    """A trajectory stopped before its end."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.45)
    hint = f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""
    listed = ", ".join(choices[:40]) + (", ..." if len(choices) > 40 else "")
    return InputError(f"Unknown {kind} {name!r}.{hint} Known: {listed or 'none'}.")


def brief(value: object) -> str:
    """A value as it appears in a message: on one short line."""
    text = " ".join((repr(value) if isinstance(value, str) else str(value)).split())
    return text if len(text) <= 60 else text[:57] + "..."


def finite_number(what: str, value: Any) -> float:
    try:
        if isinstance(value, str | bytes) or getattr(value, "ndim", 0) > 0 or value.imag:
            raise TypeError
        number = float(value)
    except (TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(f"{what} must be a single real number, not {brief(value)}.") from None
    if not math.isfinite(number):
        raise InputError(f"{what} must be finite, not {number}.")
    return number


def positive_number(what: str, value: object, *, or_zero: bool = False) -> float:
    number = finite_number(what, value)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{what} must be {'0 or more' if or_zero else 'above 0'}, not {number:g}.")
    return number


def whole_number(what: str, value: Any, low: int, high: int) -> int:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or not low <= value <= high:
        raise InputError(
            f"{what} must be a whole number from {low} to {high:,}, not {brief(value)}."
        )
    return int(value)
