"""The solver's limits, which scans and single runs share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxweb.errors import InputError, positive_number, whole_number
from jaxweb.stepping.flow import Floats
from jaxweb.stepping.trajectory import Settings

_TIGHTEST, _LOOSEST = 1e-15, 1e-2


@dataclass(frozen=True)
class Tolerances:
    rtol: float
    atol: float
    max_step: float | None
    max_steps: int | None

    @classmethod
    def checked(cls, rtol: Any, atol: Any, max_step: Any, max_steps: Any) -> "Tolerances":
        if not _TIGHTEST <= positive_number("rtol", rtol) <= _LOOSEST:
            raise InputError(f"rtol must be from {_TIGHTEST:g} to {_LOOSEST:g}, not {rtol:g}.")
        return cls(
            float(rtol),
            max(positive_number("atol", atol, or_zero=True), 1e-100),
            None if max_step is None else positive_number("max_step", max_step),
            None if max_steps is None else whole_number("max_steps", max_steps, 1, 10**15),
        )

    def budget(self, span: float) -> int:
        """The number of steps allowed for this much time."""
        return self.max_steps or int(np.clip(2000 * span, 2e6, 1e8))

    def settings(self, params: Floats, forcing_periods: Floats, begin: Any, end: Any) -> Settings:
        """Settings for each row of `params`, with no pause. A forced model is never leapt over."""
        quarter = np.where(forcing_periods > 0, forcing_periods / 4, np.inf)
        max_step = np.minimum(quarter, self.max_step or np.inf)
        values = (begin, end, self.rtol, self.atol, max_step, np.inf)
        return Settings(params, *(np.broadcast_to(value, len(params)) for value in values))
