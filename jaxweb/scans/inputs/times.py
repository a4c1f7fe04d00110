"""How long a scan's runs are."""

from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.errors import InputError, positive_number
from jaxweb.models import Model
from jaxweb.notices import notice

PATIENCE = 27  # the default max_time, in units of transient + duration
FORCING_PERIODS = 2000  # that the default max_time covers at least


class Times(NamedTuple):
    transient: float
    duration: float
    max_time: float

    @classmethod
    def checked(
        cls, model: Model, transient: object, duration: object, max_time: object
    ) -> "Times":
        if model.total and (transient is None or duration is None):
            taken = [f"the transient is {model.transient:g}"] * (transient is None)
            taken += [f"the duration is {model.duration:g}"] * (duration is None)
            notice(f"{model.name}.ode has @ total={model.total:g}, so {' and '.join(taken)}")
        transient = positive_number(
            "transient", model.transient if transient is None else transient, or_zero=True
        )
        duration = positive_number("duration", model.duration if duration is None else duration)
        if not 1e-9 * transient < duration < 1e100 or duration < 1e-100:
            raise InputError(
                f"A duration of {duration:g} cannot be resolved after a transient of {transient:g}."
            )
        longest = PATIENCE * (transient + duration) if max_time is None else max_time
        return cls(transient, duration, positive_number("max_time", longest, or_zero=True))

    def longest(self, forcing_periods: Floats) -> Floats:
        """Each point's `max_time`. The default one grows with a slow forcing."""
        by_default = self.max_time == PATIENCE * (self.transient + self.duration)
        slow = np.where(np.isfinite(forcing_periods), FORCING_PERIODS * forcing_periods, 0.0)
        return np.maximum(self.max_time, by_default * slow)
