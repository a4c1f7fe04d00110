"""The solver's limits, which scans and single runs share."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.errors import InputError, positive_number, unknown_name, whole_number
from jaxweb.models import Model
from jaxweb.stepping.noise.draws import PathSettings
from jaxweb.stepping.state import Scales, Settings, changed

# The default before format version 2, which a scan still records if no state has a use for one.
FIXED_ATOL = {"float64": 1e-10, "float32": 1e-8}

LOOSE_RTOL = 1e-6
FINER, TIGHTEST = 100, 1e-14  # a tolerance that shows the solver's error, and the least of use

_LOOSEST, _UNDERFLOW = 1e-2, 1e-250
_OF_A_MAP = 1e-11  # the rounding that a long cycle can gather, which the checks allow for
_STEPS, _MOST_STEPS, _PER_BASE_STEP = 5e6, 1e8, 256


class _Limits(NamedTuple):
    rtol: float
    peak_share: float  # the most; a tighter rtol lowers it in proportion
    tightest_rtol: float
    tightest_atol: float


_BY_PRECISION = {
    "float64": _Limits(1e-8, 1e-12, 1e-15, 1e-100),
    "float32": _Limits(1e-6, 1e-8, 1e-7, 1e-18),
}


@dataclass(frozen=True)
class Tolerances:
    """If `atol_scaled`, `atol` is a share of each state's greatest size so far.

    With a `loose_rtol`, points are first run at that, and `rtol` confirms what they find.
    """

    rtol: float
    atol: float
    max_step: float | None
    max_steps: int | None
    precision: str
    atol_scaled: bool = False
    loose_rtol: float | None = None
    mixed: bool = False  # whether the loose runs are in float32
    hidden: tuple[str, ...] = ()  # those that a user cannot give, and a result does not record

    @classmethod
    def of(
        cls,
        model: Model,
        rtol: object = None,
        atol: object = None,
        max_step: object = None,
        max_steps: object = None,
        solver: object = None,
        precision: object = "float64",
        *,
        loose: bool = False,
        usual_rtol: float | None = None,
    ) -> "Tolerances":
        """Refuses what means nothing for the model's kind of dynamics."""
        if model.delays:
            if solver not in (None, "auto") or precision != "float64":
                model.refuse_delays(
                    "Another solver" if precision == "float64" else f"The precision {precision}"
                )
            loose = False
        if not (model.discrete or model.noise):
            rtol = usual_rtol if rtol is None else rtol
            return cls.checked(rtol, atol, max_step, max_steps, precision, loose=loose)
        given = dict(
            rtol=rtol, atol=atol, solver=None if solver in ("auto", "iteration") else solver
        )
        given |= dict(max_step=max_step, max_steps=max_steps) if model.discrete else {}
        kind = "is a map" if model.discrete else "has noise"
        for name in (name for name, value in given.items() if value is not None):
            advice = "" if model.discrete else " Its accuracy is set by step and max_step."
            raise InputError(f"Model '{model.name}' {kind}, and has no use for {name}.{advice}")
        if cls.checked(None, None, None, None, precision, loose=True).uses_float32:
            reason = ": in float32, rounding soon turns chaos into a short cycle" * model.discrete
            raise InputError(
                f"Model '{model.name}' {kind}, and needs the precision float64{reason}."
            )
        hidden = (*given, "atol_scaled")
        if model.discrete:
            return cls(_OF_A_MAP, 1e-15, None, 10**15, "float64", True, hidden=hidden)
        # These hold at the points where the noise is 0.
        return replace(cls.checked(usual_rtol, None, max_step, max_steps), hidden=hidden)

    @classmethod
    def checked(
        cls,
        rtol: Any,
        atol: Any,
        max_step: Any,
        max_steps: Any,
        precision: Any = "float64",
        *,
        loose: bool = False,
    ) -> "Tolerances":
        """Work that allows `loose` runs has them unless a tolerance is given, and may be mixed."""
        mixed = loose and isinstance(precision, str) and precision == "mixed"
        precision = "float64" if mixed else precision
        loose &= rtol is None and atol is None and precision == "float64"
        if not isinstance(precision, str) or precision not in _BY_PRECISION:
            raise unknown_name("precision", precision, [*_BY_PRECISION, "mixed"])
        limits = _BY_PRECISION[precision]
        rtol, scaled = limits.rtol if rtol is None else rtol, atol is None
        if not limits.tightest_rtol <= positive_number("rtol", rtol) <= _LOOSEST:
            raise InputError(
                f"rtol must be from {limits.tightest_rtol:g} to {_LOOSEST:g} in {precision}, "
                f"not {rtol:g}."
            )
        if scaled:
            atol = max(limits.peak_share * min(rtol / limits.rtol, 1), 1e-15)
        return cls(
            float(rtol),
            max(positive_number("atol", atol, or_zero=True), limits.tightest_atol),
            None if max_step is None else positive_number("max_step", max_step),
            None if max_steps is None else whole_number("max_steps", max_steps, 1, 10**15),
            precision,
            scaled,
            LOOSE_RTOL if loose else None,
            mixed and loose,
        )

    def without_loose_runs(self) -> "Tolerances":
        return replace(self, loose_rtol=None, mixed=False)

    def budget(
        self, span: Floats | float, first_run: Floats | None = None, path: Any = ()
    ) -> Floats:
        """The steps allowed for this much time, where the first run took the time `first_run`."""
        runs = 1.0 if first_run is None else np.maximum(span / first_run, 1)
        steps = np.floor(np.minimum(np.maximum(2000 * span, _STEPS * runs), _MOST_STEPS))
        if np.size(path):  # with noise, the number of steps is about known beforehand
            steps = np.maximum(
                steps, np.ceil(_PER_BASE_STEP * span / PathSettings(*path.T).base_step)
            )
        return np.asarray(np.full_like(steps, self.max_steps) if self.max_steps else steps)

    @property
    def finer_rtol(self) -> float:
        """A tolerance that shows the solver's error at `rtol`, as far as the precision allows."""
        least = TIGHTEST if self.precision == "float64" else self.rtol
        return max(self.rtol / FINER, min(self.rtol, least))

    @property
    def uses_float32(self) -> bool:
        return self.mixed or self.precision == "float32"

    @property
    def largest_budget(self) -> float:
        return self.max_steps or _MOST_STEPS

    def settings(
        self, params: Floats, forcing_periods: Floats, begin: Any, end: Any, scales: Scales
    ) -> Settings:
        """Settings for each row of `params`, with no pause. A forced model is never leapt over."""
        quarter = np.where(forcing_periods > 0, forcing_periods / 4, np.inf)
        max_step = np.minimum(quarter, self.max_step or np.inf)
        absolute = (_UNDERFLOW, self.atol) if self.atol_scaled else (self.atol, 0.0)
        limits = max_step, np.inf, np.inf, self.budget(0), np.inf
        period = np.where(quarter < np.inf, forcing_periods, np.nan)
        values = begin, end, begin, self.rtol, *absolute, *limits, period
        each = [np.broadcast_to(value, len(params)) for value in values]
        edges, directions = np.zeros((len(params), 0)), np.zeros((len(params), 0, 0))
        return Settings._make([*each, scales, edges, directions, edges, params])

    def loosened(self, settings: Settings) -> Settings:
        if not self.loose_rtol:
            return settings
        share = _BY_PRECISION["float32"].peak_share if self.mixed else self.atol
        ones = np.ones_like(settings.rtol)
        return changed(settings, rtol=self.loose_rtol * ones, peak_share=share * ones)

    @property
    def attrs(self) -> dict[str, Any]:
        given = asdict(self) | {"atol_scaled": 1 if self.atol_scaled else None, "mixed": None}
        given |= dict.fromkeys(("hidden", *self.hidden))
        return {name: value for name, value in given.items() if value is not None}


def tolerance_arguments(attrs: Mapping[str, object]) -> dict[str, Any]:
    """The arguments that repeat the tolerances of a result."""
    names = ("rtol", "max_step", "max_steps", *([] if attrs.get("atol_scaled") else ["atol"]))
    names = names[1:3] if "loose_rtol" in attrs else names
    return {name: attrs[name] for name in names if name in attrs}
