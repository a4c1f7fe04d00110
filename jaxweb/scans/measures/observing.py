"""What `observe` takes, and the measures that it stands for."""

import json
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

from jaxweb.errors import InputError, brief
from jaxweb.models import Model
from jaxweb.models.signatures import signature
from jaxweb.models.xpp.quantities import Quantity
from jaxweb.scans.measures.first_times import FirstTimeMeasure
from jaxweb.scans.measures.measure import Attributes, Measure
from jaxweb.scans.measures.observables import CorrelationMeasure, Observable
from jaxweb.scans.measures.quantities import Observed, Resolving

MAX_OBSERVED = 64


@dataclass(frozen=True)
class Correlation:
    """For `observe`: Pearson's correlation of two quantities over the measured time.

    It is NaN where either of them is constant.

    Parameters
    ----------
    f, g
        Functions of (t, y, p) or formulas, each of one number.

    Examples
    --------
    >>> scan = jw.scan("van_der_pol", observe={"c": jw.Correlation("x", "1-2*x")})
    >>> round(scan.c.item(), 6)
    -1.0
    """

    f: Quantity | str
    g: Quantity | str


@dataclass(frozen=True)
class FirstTime:
    """For `observe`: the first time at which a quantity crosses 0, and the state there.

    It is looked for from time 0 to `transient + duration`, and is infinite if there is none.

    Parameters
    ----------
    f
        A function of (t, y, p) or a formula, of one number.
    direction
        1 if it must rise through 0, -1 if it must fall, and 0 for both.
    stop
        Whether the run ends there, with the status `stopped`.

    Examples
    --------
    >>> decay = jw.model(states={"x": 1.0})(lambda t, y, p: -y)
    >>> round(jw.scan(decay, observe={"half": jw.FirstTime("x-0.5")}).half.item(), 6)
    0.693147
    """

    f: Quantity | str
    direction: int = 0
    stop: bool = False

    def __post_init__(self) -> None:
        if self.direction not in (-1, 0, 1):
            raise InputError(f"direction is 1, -1 or 0, not {brief(self.direction)}.")


def observed_measures(model: Model, observe: object) -> list[Measure]:
    if not isinstance(observe, Mapping):
        raise InputError(f"observe must map names to functions or formulas, not {brief(observe)}.")
    if len(observe) > MAX_OBSERVED:
        raise InputError(f"At most {MAX_OBSERVED} quantities can be observed, not {len(observe)}.")
    return [_measure(model, name, given) for name, given in observe.items()]


def _measure(model: Model, name: object, given: object) -> Measure:
    if not (isinstance(name, str) and name.isidentifier() and name[0] != "_" and len(name) <= 60):
        raise InputError(
            f"The observed name {brief(name)} must be up to 60 letters, digits and underscores, "
            "and begin with a letter."
        )
    if isinstance(given, FirstTime):
        quantity = Observed.checked(model, name, given.f, single=True)
        return FirstTimeMeasure(name, (quantity,), int(given.direction), bool(given.stop))
    if isinstance(given, Correlation):
        both = (Observed.checked(model, name, each, single=True) for each in (given.f, given.g))
        return CorrelationMeasure(name, tuple(both))
    return Observable(name, (Observed.checked(model, name, given),))


def with_code(measure: Measure) -> Measure:
    """A user's own measure, stamped with its source and the constants that this reads."""
    if not (
        isinstance(getattr(measure, "name", None), str) and getattr(measure, "variables", None)
    ):
        raise InputError(f"The measure {type(measure).__name__} needs a name and variables.")
    classes = (kind for kind in type(measure).__mro__ if not kind.__module__.startswith("jaxweb."))
    members = [*(vars(kind) for kind in classes), vars(measure)]
    parts = [
        {k: v for k, v in each.items() if not k.startswith(("__", "_abc", "code"))}
        for each in members
    ]
    stamped = copy(measure)
    object.__setattr__(stamped, "code", signature(parts))
    return stamped


def _quantities(measure: Measure) -> tuple[Observed, ...]:
    return measure.quantities if isinstance(measure, Resolving) else ()


def described(measures: tuple[Measure, ...]) -> Attributes:
    """The attributes by which a store knows the user's measures again."""
    entries = {measure.name: _entry(measure) for measure in measures}
    kinds = json.dumps({name: {**entry, "source": None} for name, entry in entries.items()})
    quantities = [quantity for measure in measures for quantity in _quantities(measure)]
    codes = [measure.code for measure in measures]
    return {
        "observe": json.dumps(entries, ensure_ascii=False),
        "observed": " ".join(entries),
        "observe_fingerprint": json.loads(
            signature(text=str([kinds, codes, [q.fingerprint for q in quantities]]))
        )["code"],
        "observe_signature": signature(*(q.given for q in quantities), text=str([kinds, codes])),
    }


def _entry(measure: Measure) -> dict[str, Any]:
    quantities = _quantities(measure)
    kinds: dict[type, str] = {
        Observable: "observable",
        CorrelationMeasure: "correlation",
        FirstTimeMeasure: "first time",
    }
    entry: dict[str, Any] = {"kind": kinds.get(type(measure), "measure")}
    written = bool(quantities) and all(isinstance(each.given, str) for each in quantities)
    entry["formulas" if written else "source"] = [quantity.text for quantity in quantities]
    if isinstance(measure, FirstTimeMeasure):
        entry |= {"direction": measure.direction, "stop": measure.stop}
    return entry


def repeated(attrs: Mapping[Any, Any]) -> Iterator[tuple[str, object]]:
    """What a stored scan observed. A store holds no code, so a Python function is None."""
    for name, entry in json.loads(attrs.get("observe", "{}")).items():
        if not (formulas := entry.get("formulas")):
            yield name, None
        elif entry["kind"] == "first time":
            yield name, FirstTime(formulas[0], entry["direction"], entry["stop"])
        else:
            yield name, Correlation(*formulas) if entry["kind"] == "correlation" else formulas[0]
