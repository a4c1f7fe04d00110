"""Which measures a scan takes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from jaxweb.errors import InputError, brief, unknown_name, whole_number
from jaxweb.models import Model
from jaxweb.scans.measures import MEASURES, VARIABLES
from jaxweb.scans.measures.first_times import FirstTimeMeasure
from jaxweb.scans.measures.lyapunov import Lyapunov
from jaxweb.scans.measures.measure import OF_EVERY_RUN, Measure, Options, SecondPass, Variable
from jaxweb.scans.measures.observing import observed_measures, with_code
from jaxweb.scans.measures.sampling import Sampler
from jaxweb.stepping.observer import Observer

DEFAULT_MEASURES = ("lyapunov", "regime")

# The result's dimensions, and what the monitor tells the host.
_RESERVED: tuple[str, ...] = (
    "variable",
    "exponent",
    "sample",
    "mode",
    "parameter",
    "rank",
    "point",
    "start",
    "replicate",
)
_RESERVED += ("direction", "state", "time", "begin", "begun", "measured", "sound", "stopped_early")
_RESERVED += ("is_final", "given_up", "rtol", "attracts", "first_position", "last_position", "peak")
_RESERVED += ("trend", "steady_size", "refined", "last_history")


@dataclass(frozen=True)
class Measures:
    each: tuple[Measure, ...]
    variables: dict[str, Variable]
    samples: int
    users: tuple[Measure, ...] = ()  # those that the user has written or asked to observe
    least_tangents: int = 0  # a map needs one, to tell if rounding has collapsed its run

    @property
    def names(self) -> tuple[str, ...]:
        """Of the built-in ones."""
        return tuple(measure.name for measure in self.each[: len(self.each) - len(self.users)])

    @property
    def of_first_run(self) -> list[str]:
        """The variables that a run has even if it fails, and that no later run changes."""
        return [name for each in self.each if each.of_first_run for name in each.variables]

    @property
    def first_times(self) -> list[str]:
        return [each.name for each in self.each if isinstance(each, FirstTimeMeasure)]

    @property
    def exponents(self) -> int:
        """How many are reported."""
        return sum(measure.count for measure in self.each if isinstance(measure, Lyapunov))

    @property
    def tangents(self) -> int:
        """How many exponents are computed."""
        return max([self.least_tangents, *(measure.tangents for measure in self.each)])

    @property
    def follow_from_attractor(self) -> bool:
        """Whether a point that is proved to be on a cycle or at rest needs no further run."""
        return "regime" in self.names and all(each.allows_early_stop for each in self.each)

    def under_noise(self) -> "Measures":
        return replace(self, each=tuple(measure.under_noise() for measure in self.each))

    @property
    def of_first_pass(self) -> tuple[Measure, ...]:
        """Exponents that are computed are always read, since the host tests verdicts by them."""
        others = (each for each in self.each if not isinstance(each, SecondPass | Lyapunov))
        return (Lyapunov(),) * bool(self.tangents) + tuple(others)

    @property
    def observers(self) -> tuple[Observer, ...]:
        return tuple(each for each in self.of_first_pass if isinstance(each, Observer))


def choose_measures(
    given: object, options: Options, implied: Iterable[str] = (), observe: object = None
) -> Measures:
    """Those that are `given`, those that other arguments have `implied`, and all that they need."""
    model, listed = options.model, _listed(given)
    named = [name for name in listed if isinstance(name, str)]
    auxiliary = [name for name in model.auxiliary if name in named or "aux" in named]
    users = observed_measures(model, {name: name for name in auxiliary})
    users += observed_measures(model, {} if observe is None else observe)
    users += [with_code(each) for each in listed if isinstance(each, Measure)]
    options = options._replace(observed=tuple(users))
    wanted = {*_wanted([name for name in named if name not in (*auxiliary, "aux")]), *implied}
    wanted |= {need for each in users for need in each.needs}
    wanted |= {"section"} if options.section is not None else set()
    wanted |= {"spikes"} if options.prominence is not None else set()
    wanted |= {"rotation"} if model.angles else set()
    wanted |= {need for kind in MEASURES if kind.name in wanted for need in kind.needs}
    if "lyapunov" not in wanted and options.exponents != "all":
        whole_number("exponents", options.exponents, 0, options.most_exponents)
    each = tuple(kind.of(options) for kind in MEASURES if kind.name in wanted)
    each += options.observed
    _check_names(each, options.observed)
    for measure in each if model.noise else ():
        _check_under_noise(measure, model)
    for measure in each:
        if isinstance(measure, SecondPass) or measure.name == "sali":
            model.refuse_delays(f"The measure {measure.name}")
    shown = [measure.under_noise() if model.noise else measure for measure in each]
    variables = {
        name: variable
        for table in (OF_EVERY_RUN, *(measure.variables for measure in shown))
        for name, variable in table.items()
        if model.positive or not (name.startswith("log_") and name in VARIABLES)
    }
    return Measures(
        each, variables, Sampler.checked_rows(options), options.observed, int(model.discrete)
    )


def _check_under_noise(measure: Measure, model: Model) -> None:
    needs_attractor = isinstance(measure, SecondPass) or measure.name in ("attractor", "spikes")
    if needs_attractor or not (measure.allows_noise or model.discrete):
        reason = "no attractor that repeats" if needs_attractor else "no smooth path"
        raise InputError(
            f"The measure {measure.name} cannot handle the noise of model '{model.name}', whose "
            f"runs have {reason}."
        )


def _listed(given: object) -> list[str | Measure]:
    if given is None:
        return list(DEFAULT_MEASURES)
    parts = [given] if isinstance(given, str | Measure) else given
    if not isinstance(parts, Iterable):
        raise InputError(f"measure must be a name or several, not {brief(given)}.")
    return [
        each
        for part in parts
        for each in ([part] if isinstance(part, Measure) else map(str.strip, str(part).split(",")))
    ]


def _wanted(names: list[str]) -> set[str]:
    """A variable's name also asks for the measure that gives it."""
    known = {
        name: kind.name
        for kind in MEASURES
        for name in (kind.name, *kind.variables, *kind.synonyms)
    }
    for name in names:
        if name not in known and name not in OF_EVERY_RUN:
            raise unknown_name("measure", name, [kind.name for kind in MEASURES])
    return {known[name] for name in names if name in known}


def _check_names(each: tuple[Measure, ...], users: tuple[Measure, ...]) -> None:
    """A store's names must differ also on a disk that ignores case."""
    built_in = [name for measure in each if measure not in users for name in measure.variables]
    taken = {name.casefold() for name in (*VARIABLES, *built_in, *_RESERVED)}
    titles = {kind.name for kind in MEASURES}
    for measure in users:
        names = [*measure.variables, *measure.coordinates()]
        for name in [n for n in names if n.casefold() in taken] + [*titles & {measure.name}]:
            raise InputError(
                f"The result has another use for the name '{name}'. Rename '{measure.name}'."
            )
        taken |= {name.casefold() for name in names}
        titles.add(measure.name)
