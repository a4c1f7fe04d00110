"""How long a scan's runs are."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.errors import InputError, positive_number
from jaxweb.models import Model
from jaxweb.notices import notice
from jaxweb.scans.inputs.parameters import Tie, tie_of, tied_values

PATIENCE = 27  # the default max_time, in units of transient + duration
FORCING_PERIODS = 2000  # that the default max_time covers at least


class Lengths(NamedTuple):
    """Of each point's run. `max_time` is None for the default."""

    transient: Floats
    duration: Floats
    max_time: float | None

    @property
    def first_run(self) -> Floats:
        return self.transient + self.duration

    @property
    def resolvable(self) -> Floats:
        least = np.maximum(1e-9 * self.transient, 1e-100)
        return np.asarray(
            (self.transient >= 0) & (least <= self.duration) & (self.duration < 1e100)
        )

    def longest(self, forcing_periods: Floats) -> Floats:
        """Each point's `max_time`. The default one grows with a slow forcing."""
        if self.max_time is not None:
            return np.full(len(forcing_periods), self.max_time)
        slow = np.where(np.isfinite(forcing_periods), FORCING_PERIODS * forcing_periods, 0.0)
        return np.maximum(PATIENCE * self.first_run, slow)


class Times(NamedTuple):
    """`ties` give the transient or the duration of each point. The numbers are then the longest."""

    transient: float
    duration: float
    max_time: float
    ties: Mapping[str, Tie]

    @classmethod
    def checked(
        cls, model: Model, transient: object, duration: object, max_time: object, params: Floats
    ) -> "Times":
        """`params` are a sample of the points."""
        if model.total and (transient is None or duration is None):
            taken = [f"the transient is {model.transient:g}"] * (transient is None)
            taken += [f"the duration is {model.duration:g}"] * (duration is None)
            notice(f"{model.name}.ode has @ total={model.total:g}, so {' and '.join(taken)}")
        ties, lengths = {}, []
        for name, given in (("transient", transient), ("duration", duration)):
            values = [getattr(model, name) if given is None else given]
            if callable(given) or (isinstance(given, str) and given.isidentifier()):
                try:
                    ties[name] = tie_of(model, given)
                except InputError as error:
                    raise InputError(f"{name} is a number or a parameter. {error}") from None
                values = list(tied_values(model, name, ties[name], params))
            lengths.append([positive_number(name, x, or_zero=name == "transient") for x in values])
            model.check_times(name, lengths[-1])
        each = Lengths._make([*np.broadcast_arrays(*lengths), None])
        for row in np.flatnonzero(each.resolvable == 0)[:1]:
            raise InputError(
                f"A duration of {each.duration[row]:g} cannot be resolved after a transient of "
                f"{each.transient[row]:g}."
            )
        before, during = map(max, lengths)
        longest = PATIENCE * (before + during) if max_time is None else max_time
        model.check_times("max_time", longest := positive_number("max_time", longest, or_zero=True))
        return cls(before, during, longest, ties)

    def of(self, model: Model, params: Floats) -> Lengths:
        transient, duration = (
            tied_values(model, name, self.ties[name], params)
            if name in self.ties
            else np.full(len(params), getattr(self, name))
            for name in ("transient", "duration")
        )
        by_default = self.max_time == PATIENCE * (self.transient + self.duration)
        return Lengths(transient, duration, None if by_default else self.max_time)
