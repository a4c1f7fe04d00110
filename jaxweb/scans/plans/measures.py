"""Which measures a scan takes, and the observers that they need."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.errors import InputError, brief, finite_number, unknown_name, whole_number
from jaxweb.models import Model, Params
from jaxweb.models.angles import wrapped
from jaxweb.models.definition import source_of
from jaxweb.models.signatures import signature
from jaxweb.models.tracing import trace
from jaxweb.scans.plans.variables import ALWAYS, LOGARITHMS, MEASURES
from jaxweb.stepping.observers.observer import Observer
from jaxweb.stepping.observers.recurrence import Recurrence
from jaxweb.stepping.observers.sampling import Crossings, Maxima, Strobe
from jaxweb.stepping.observers.summaries import Sali, Statistics, Winding

DEFAULT_MEASURES = ("lyapunov", "regime")
PROMINENCE = 0.1
SAMPLES, MAX_SAMPLES = 64, 100_000

Surface = Callable[[Any, Any, Params], Any]
SectionLike = Surface | Mapping[str, float | str]

# A variable's name also asks for the measure that gives it.
_SPELLINGS: dict[str, str | None] = {
    **dict.fromkeys(ALWAYS),
    **{variable: measure for measure, variables in MEASURES.items() for variable in variables},
    **dict.fromkeys(("min", "max", "mean", "minimum", "maximum", "extrema"), "statistics"),
    **{measure: measure for measure in MEASURES},
}


@dataclass(frozen=True)
class Measures:
    """`exponents` are reported; `tangents`, which may be more, are integrated."""

    names: tuple[str, ...]
    variables: tuple[str, ...]
    exponents: int
    tangents: int
    samples: int
    observers: Mapping[str, Observer]
    section: str
    section_signature: str
    prominence: float


def choose_measures(
    model: Model,
    measure: Any,
    exponents: Any,
    section: Any,
    samples: Any,
    *,
    grouped: bool,
    uses_time: bool,
    derived: bool = False,
    prominence: Any = None,
) -> Measures:
    wanted = _wanted(measure)
    wanted |= {"section"} if section is not None else set()
    wanted |= {"sensitivity"} if derived else set()
    wanted |= {"attractor", "regime"} if grouped or "attractor" in wanted else set()
    wanted |= {"spikes"} if prominence is not None else set()
    wanted |= {"regime"} if wanted & {"floquet", "sensitivity", "spikes"} else set()
    if "rotation" in wanted and not model.angles:
        raise InputError(f"The rotation measure needs angles, and '{model.name}' declares none.")
    wanted |= {"rotation"} if model.angles else set()
    prominence = finite_number("prominence", PROMINENCE if prominence is None else prominence)
    if not 0 <= prominence < 1:
        raise InputError(f"prominence is a share of a state's range, below 1, not {prominence:g}.")
    names = tuple(name for name in MEASURES if name in wanted)
    count = len(model.states)
    least = 1 if "lyapunov" in names else 0
    exponents = count if exponents == "all" else whole_number("exponents", exponents, least, count)
    exponents *= least
    tangents = count if "kaplan_yorke" in names else max(exponents, int("regime" in names))
    samples = whole_number("samples", samples, 1, MAX_SAMPLES)
    makers: dict[str, Callable[[], Observer]] = {
        "regime": lambda: Recurrence(forced=uses_time),
        "rotation": lambda: Winding(tuple(np.flatnonzero(model.periods).tolist())),
        "statistics": Statistics,
        "sali": Sali,
        "maxima": lambda: Maxima(samples, count),
        "section": lambda: _crossings(model, section, samples),
        "stroboscopic": lambda: _strobe(model, samples),
    }
    if "sali" in names and count < 2:
        raise InputError(
            "SALI compares two directions, so it needs a model with two states or more."
        )
    observers = {name: make() for name, make in makers.items() if name in names}
    variables = [*ALWAYS, *(variable for name in names for variable in MEASURES[name])]
    variables = [name for name in variables if model.positive or name not in LOGARITHMS]
    described = source_of(section).strip() if callable(section) else str(section or "")
    return Measures(
        names,
        tuple(variables),
        exponents,
        tangents,
        samples,
        observers,
        described,
        signature(section),
        prominence,
    )


def _wanted(measure: Any) -> set[str]:
    if measure is None:
        return set(DEFAULT_MEASURES)
    if not isinstance(measure, Iterable):
        raise InputError(f"measure must be a name or several, not {brief(measure)}.")
    given = [measure] if isinstance(measure, str) else map(str, measure)
    spellings = [name.strip() for names in given for name in names.split(",")]
    for spelling in spellings:
        if spelling not in _SPELLINGS:
            raise unknown_name("measure", spelling, MEASURES)
    return {name for spelling in spellings if (name := _SPELLINGS[spelling])}


def _crossings(model: Model, section: Any, samples: int) -> Crossings:
    longest = np.inf
    if isinstance(section, Mapping) and len(section) == 1:
        ((state, level),) = section.items()
        state = model.resolve(state, model.states)
        section, longest = _plane(model, state, level), model.angles.get(state, np.inf) / 2
    if not callable(section):
        raise InputError(
            "The section measure needs section=, as {state: level} or as a function of (t, y, p) "
            f"that rises through 0, but got {brief(section)}."
        )

    def surface(t: Any, y: Any, p: Params) -> Array:
        height = jnp.asarray(section(t, y, p), dtype=float)
        if height.size != 1:
            raise InputError(f"The section must return one number, not shape {height.shape}.")
        return height.reshape(())

    identity = trace(model, surface, "The section").fingerprint
    return Crossings(samples, lambda t, y, p: surface(t, y, model.named(p)), identity, longest)


def _plane(model: Model, state: str, level: Any) -> Surface:
    index = list(model.states).index(state)
    period = model.periods[index]
    if isinstance(level, str):
        name = model.resolve(level, model.params)
        return lambda t, y, p: wrapped(period, y[index] - p[name])
    value = finite_number("The level of the section", level)
    return lambda t, y, p: wrapped(period, y[index] - value)


def _strobe(model: Model, samples: int) -> Strobe:
    declared = model.forcing_period
    if declared is None:
        raise InputError(
            f"Stroboscopic samples need a forcing_period, and '{model.name}' has none."
        )

    def period(p: Params) -> Array:
        return jnp.abs(jnp.asarray(declared(p) if callable(declared) else declared, dtype=float))

    identity = trace(model, lambda t, y, p: period(p), "forcing_period").fingerprint
    return Strobe(samples, lambda p: period(model.named(p)), identity)
