"""The solver's limits, which scans and single runs share."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxweb.errors import InputError, positive_number, unknown_name, whole_number
from jaxweb.stepping.flow import Floats
from jaxweb.stepping.trajectory import Settings

_LOOSEST = 1e-2


class _Limits(NamedTuple):
    rtol: float
    atol: float
    tightest_rtol: float
    tightest_atol: float


_BY_PRECISION = {
    "float64": _Limits(1e-8, 1e-10, 1e-15, 1e-100),
    "float32": _Limits(1e-6, 1e-8, 1e-7, 1e-18),
}


@dataclass(frozen=True)
class Tolerances:
    rtol: float
    atol: float
    max_step: float | None
    max_steps: int | None
    precision: str

    @classmethod
    def checked(
        cls, rtol: Any, atol: Any, max_step: Any, max_steps: Any, precision: Any = "float64"
    ) -> "Tolerances":
        if not isinstance(precision, str) or precision not in _BY_PRECISION:
            raise unknown_name("precision", precision, _BY_PRECISION)
        limits = _BY_PRECISION[precision]
        rtol, atol = limits.rtol if rtol is None else rtol, limits.atol if atol is None else atol
        if not limits.tightest_rtol <= positive_number("rtol", rtol) <= _LOOSEST:
            raise InputError(
                f"rtol must be from {limits.tightest_rtol:g} to {_LOOSEST:g} in {precision}, "
                f"not {rtol:g}."
            )
        return cls(
            float(rtol),
            max(positive_number("atol", atol, or_zero=True), limits.tightest_atol),
            None if max_step is None else positive_number("max_step", max_step),
            None if max_steps is None else whole_number("max_steps", max_steps, 1, 10**15),
            precision,
        )

    def budget(self, span: float) -> int:
        """The number of steps allowed for this much time."""
        return self.max_steps or int(np.clip(2000 * span, 2e6, 1e8))

    def settings(self, params: Floats, forcing_periods: Floats, begin: Any, end: Any) -> Settings:
        """Settings for each row of `params`, with no pause. A forced model is never leapt over."""
        quarter = np.where(forcing_periods > 0, forcing_periods / 4, np.inf)
        max_step = np.minimum(quarter, self.max_step or np.inf)
        values = (begin, end, self.rtol, self.atol, max_step, np.inf, np.inf)
        return Settings(params, *(np.broadcast_to(value, len(params)) for value in values))
