"""Which measures a scan takes."""

from collections.abc import Iterable
from dataclasses import dataclass

from jaxweb.errors import InputError, brief, unknown_name, whole_number
from jaxweb.scans.measures import MEASURES
from jaxweb.scans.measures.lyapunov import Lyapunov
from jaxweb.scans.measures.measure import OF_EVERY_RUN, Measure, Options, SecondPass, Variable
from jaxweb.scans.measures.sampling import Sampler
from jaxweb.stepping.observer import Observer

DEFAULT_MEASURES = ("lyapunov", "regime")


@dataclass(frozen=True)
class Measures:
    each: tuple[Measure, ...]
    variables: dict[str, Variable]
    samples: int

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(measure.name for measure in self.each)

    @property
    def exponents(self) -> int:
        """How many are reported."""
        return sum(measure.count for measure in self.each if isinstance(measure, Lyapunov))

    @property
    def tangents(self) -> int:
        """How many exponents are computed."""
        return max((measure.tangents for measure in self.each), default=0)

    @property
    def follow_from_attractor(self) -> bool:
        """Whether a point that is proved to be on a cycle or at rest needs no further run."""
        return "regime" in self.names and all(each.allows_early_stop for each in self.each)

    @property
    def of_first_pass(self) -> tuple[Measure, ...]:
        """Exponents that are computed are always read, since the host tests verdicts by them."""
        others = (each for each in self.each if not isinstance(each, SecondPass | Lyapunov))
        return (Lyapunov(),) * bool(self.tangents) + tuple(others)

    @property
    def observers(self) -> tuple[Observer, ...]:
        return tuple(each for each in self.of_first_pass if isinstance(each, Observer))


def choose_measures(
    given: str | Iterable[str] | None, options: Options, implied: Iterable[str] = ()
) -> Measures:
    """Those that are `given`, those that other arguments have `implied`, and all that they need."""
    model, wanted = options.model, {*_wanted(given), *implied}
    wanted |= {"section"} if options.section is not None else set()
    wanted |= {"spikes"} if options.prominence is not None else set()
    wanted |= {"rotation"} if model.angles else set()
    wanted |= {need for kind in MEASURES if kind.name in wanted for need in kind.needs}
    if "lyapunov" not in wanted and options.exponents != "all":
        whole_number("exponents", options.exponents, 0, len(model.states))
    each = tuple(kind.of(options) for kind in MEASURES if kind.name in wanted)
    variables = {
        name: variable
        for table in (OF_EVERY_RUN, *(measure.variables for measure in each))
        for name, variable in table.items()
        if model.positive or not name.startswith("log_")
    }
    return Measures(each, variables, Sampler.checked_rows(options))


def _wanted(given: str | Iterable[str] | None) -> set[str]:
    """A variable's name also asks for the measure that gives it."""
    if given is None:
        return set(DEFAULT_MEASURES)
    if not isinstance(given, Iterable):
        raise InputError(f"measure must be a name or several, not {brief(given)}.")
    known = {
        name: kind.name
        for kind in MEASURES
        for name in (kind.name, *kind.variables, *kind.synonyms)
    }
    lists = [given] if isinstance(given, str) else map(str, given)
    names = [name.strip() for listed in lists for name in listed.split(",")]
    for name in names:
        if name not in known and name not in OF_EVERY_RUN:
            raise unknown_name("measure", name, [kind.name for kind in MEASURES])
    return {known[name] for name in names if name in known}
