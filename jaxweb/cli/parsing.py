"""Reads the values of options: assignments, axes and sections."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from jaxweb.errors import InputError, unknown_name

_AXIS_FORMS = "LOW:HIGH:COUNT, LOW:HIGH:COUNT:log or a list such as 0.1,0.2,0.5"


def number(what: str, text: str) -> float:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        raise InputError(f"{what} must be a number, not {text!r}.") from None


_COMMA = r",(?![^\[]*\])"  # but for one within an entry's name, as in A[0,1]
_NEXT_NAME = _COMMA + r"(?=[^,=\[]+(?:\[[^\]]*\])?\s*=)"


def assignments(option: str, texts: Sequence[str] | None) -> dict[str, str]:
    """From NAME=VALUE, given several times or joined by commas."""
    parts = [part for whole in texts or () for part in re.split(_NEXT_NAME, whole)]
    return formulas(option, parts, "NAME=VALUE")


def formulas(
    option: str, texts: Sequence[str] | None, form: str = "NAME=FORMULA"
) -> dict[str, str]:
    """From one assignment in each text. A formula may hold commas and further equals signs."""
    pairs: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = (piece.strip() for piece in text.partition("="))
        if not (name and equals):
            raise InputError(f"{option} takes {form}, not {text!r}.")
        if name in pairs:
            raise InputError(f"'{name}' is given twice in {option}.")
        pairs[name] = value
    return pairs


def observed(
    quantities: Sequence[str] | None, first_times: Sequence[str] | None, stops: Sequence[str] | None
) -> dict[str, Any]:
    """For `observe`. A name alone is that of a state or of an .ode file's aux line."""
    from jaxweb.scans.measures.observing import FirstTime

    named = [text if "=" in text else f"{text}={text}" for text in quantities or ()]
    given: dict[str, Any] = formulas("--observe", named)
    tests, stopping = formulas("--first-time", first_times), names(stops) or []
    for name in (name for name in stopping if name not in tests):
        raise unknown_name("first time to stop at", name, tests)
    for name, test in tests.items():
        if name in given:
            raise InputError(f"'{name}' is given in both --observe and --first-time.")
        if not (
            sides := re.fullmatch(r"([^<>=&|]+)([<>])=?([^<>=&|]+)|([^<>=&|]+)=([^<>=&|]+)", test)
        ):
            raise InputError(
                f"--first-time takes one comparison, as collapse=P<0.01, not {test!r}."
            )
        left, right = (sides[1], sides[3]) if sides[2] else (sides[4], sides[5])
        direction = {"<": -1, ">": 1}.get(sides[2], 0)
        given[name] = FirstTime(f"({left.strip()})-({right.strip()})", direction, name in stopping)
    return given


def number_or_name(what: str, text: str | None) -> Any:
    is_name = text and text[:1].isalpha() and text.lower() not in ("nan", "inf", "infinity")
    return text if is_name or text is None else number(what, text)


def numbers_or_names(option: str, texts: Sequence[str] | None) -> dict[str, Any]:
    pairs = assignments(option, texts).items()
    return {
        name: number_or_name(f"The value of '{name}' in {option}", text) for name, text in pairs
    }


def initial(texts: Sequence[str] | None) -> dict[str, Any] | list[float] | None:
    if texts and not any("=" in text for text in texts):
        return [number("Each value of --initial", part) for part in ",".join(texts).split(",")]
    pairs = assignments("--initial", texts).items()
    return {name: number_or_name(f"The initial value of '{name}'", text) for name, text in pairs}


def axis(name: str, text: str) -> Any:
    import numpy as np

    from jaxweb.scans.inputs.grids import MAX_AXIS

    what = f"Each value of the axis '{name}'"
    if ":" not in text:
        return [number(what, part) for part in text.split(",")] if text.strip() else []
    parts = [part.strip() for part in text.split(":")]
    logarithmic = "log" in parts
    if logarithmic:
        parts.remove("log")
    if len(parts) != 3:
        raise InputError(f"The axis '{name}' must be {_AXIS_FORMS}, not {text!r}.")
    low, high, count = (number(what, part) for part in parts)
    if not math.isfinite(high - low):
        raise InputError(f"The axis '{name}' must be finite, not from {low:g} to {high:g}.")
    if count == 0:
        raise InputError(f"The axis '{name}' is empty: its count is 0.")
    if not (count.is_integer() and 0 < count <= MAX_AXIS):
        raise InputError(
            f"The axis '{name}' is LOW:HIGH:COUNT, with a whole count from 1 to {MAX_AXIS:,}, "
            f"not {parts[2]}."
        )
    if logarithmic and (low == 0 or high / low <= 0):
        raise InputError(f"The logarithmic axis '{name}' cannot reach or cross 0.")
    return (np.geomspace if logarithmic else np.linspace)(low, high, int(count))


def box(texts: Sequence[str] | None, option: str = "--box") -> dict[str, Any] | None:
    given = assignments(option, texts)
    ranges = {
        name: [number(f"Each end of {option}", end) for end in text.split(":")]
        for name, text in given.items()
    }
    return ranges or None


def section(text: str | None) -> Any:
    """STATE=LEVEL, or FILE.py:FUNCTION."""
    if text is None:
        return None
    if ".py:" in text:
        from jaxweb.models.loading import load_function

        return load_function(*text.rsplit(":", 1))
    return numbers_or_names("--section", [text])


def names(texts: Sequence[str] | None) -> list[str] | None:
    return [name.strip() for text in texts for name in re.split(_COMMA, text)] if texts else None


EVERY_STATE = "*"


def with_bare_options(arguments: Sequence[str]) -> list[str]:
    """--positive may stand alone, which Typer's options cannot."""
    completed = []
    for argument, following in pairwise([*arguments, "-"]):
        bare = argument == "--positive" and not re.fullmatch(r"[\w ,\[\]]+", following)
        completed.append(f"{argument}={EVERY_STATE}" if bare else argument)
    return completed


def model(
    source: str,
    positive: Sequence[str] | None,
    forcing_period: str | None,
    angles: Sequence[str] | None = None,
    set_name: str | None = None,
) -> Any:
    from jaxweb.models import load_model

    states: Any = names(positive)
    if states in ([EVERY_STATE], ["all"], ["none"]):
        states = states != ["none"]
    given = [] if forcing_period is None else [f"period={forcing_period}"]
    period = numbers_or_names("--forcing-period", given).get("period")
    parts = (entry.partition("=") for entry in names(angles) or () if entry != "none")
    periods = {
        name.strip(): number(f"The period of '{name}' in --angles", value) if given else math.tau
        for name, given, value in parts
    }
    marks = dict(positive=states, forcing_period=period, angles=periods if angles else None)
    return load_model(source, set_name=set_name, **marks)
