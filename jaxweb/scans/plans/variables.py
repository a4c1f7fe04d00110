"""The variables that a scan can return. The store's layout follows from this table."""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from jaxweb.stepping.status import Status
from jaxweb.verdicts.doubts import Doubt
from jaxweb.verdicts.regimes import Regime


class FloquetStatus(IntEnum):
    OK = 0
    NOT_PERIODIC = 1
    NOT_CONVERGED = 2


class SensitivityStatus(IntEnum):
    OK = 0
    IRREGULAR = 1  # chaotic, heteroclinic, undecided or failed
    NOT_CONVERGED = 2


class Variable(NamedTuple):
    """`dims` follow the scan's own. `fill` stands where a point failed or is unfinished."""

    long_name: str
    dims: tuple[str, ...] = ()
    dtype: str = "float64"
    fill: Any = np.nan
    flags: type[IntEnum] | None = None

    @property
    def attrs(self) -> dict[str, Any]:
        return {"long_name": self.long_name, **(flag_attrs(self.flags) if self.flags else {})}


def flag_attrs(flags: type[IntEnum]) -> dict[str, Any]:
    meanings = " ".join(flag.name.lower() for flag in flags)
    return {"flag_values": [int(flag) for flag in flags], "flag_meanings": meanings}


_EACH, _SAMPLES = ("variable",), ("sample", "variable")

VARIABLES: Mapping[str, Variable] = {
    "status": Variable("how the run ended", (), "int8", int(Status.UNFINISHED), Status),
    "final": Variable("state at transient + duration", _EACH),
    "log_final": Variable("logarithm of a positive state at transient + duration", _EACH),
    "end_time": Variable("time at which the measures end, or the run failed"),
    "end_state": Variable("state at end_time, which the verdict is about", _EACH),
    "log_end_state": Variable("logarithm of a positive state at end_time", _EACH),
    "steps": Variable("steps tried", (), "int64", 0),
    "stiff": Variable("used the stiff solver", (), "bool", False),
    "lyapunov": Variable("Lyapunov exponent", ("exponent",)),
    "lyapunov_error": Variable("bound on the error of the Lyapunov exponent", ("exponent",)),
    "kaplan_yorke": Variable("Kaplan-Yorke dimension"),
    "regime": Variable("kind of attractor", (), "int8", int(Regime.UNDECIDED), Regime),
    "unstable": Variable("lies on a set that repels nearby runs", (), "bool", False),
    "undecided_reason": Variable(
        "why the regime is undecided", (), "int8", int(Doubt.FAILED), Doubt
    ),
    "suggested_duration": Variable("duration to try where the run was too short"),
    "period": Variable("period"),
    "loops": Variable("loops in a period", (), "int16", 0),
    "survives": Variable("persists on the attractor", _EACH, "bool", False),
    "growth_rate": Variable("long-run per-capita growth rate", _EACH),
    "rotation": Variable("mean turns of an angle per unit time", _EACH),
    "spikes": Variable("prominent maxima in a period", _EACH, "int16", -1),
    "floquet": Variable("real part of the Floquet exponent", ("mode",)),
    "floquet_angle": Variable("angle of the Floquet multiplier", ("mode",)),
    "floquet_status": Variable(
        "whether the cycle was converged",
        (),
        "int8",
        int(FloquetStatus.NOT_PERIODIC),
        FloquetStatus,
    ),
    "mean_derivative": Variable("derivative of the long-run mean", ("parameter", "variable")),
    "mean_derivative_error": Variable("error of that derivative", ("parameter", "variable")),
    "sensitivity_status": Variable(
        "whether the derivatives were found",
        (),
        "int8",
        int(SensitivityStatus.IRREGULAR),
        SensitivityStatus,
    ),
    "state_min": Variable("minimum", _EACH),
    "state_max": Variable("maximum", _EACH),
    "state_mean": Variable("time mean", _EACH),
    "state_mean_error": Variable("bound on the error of the time mean", _EACH),
    "log_state_min": Variable("logarithm of the minimum", _EACH),
    "sali": Variable("smaller alignment index"),
    "sali_time": Variable("time at which SALI fell below 1e-8"),
    "sali_flow": Variable("mean SALI of a tangent and the flow"),
    "maxima": Variable("local maxima", _SAMPLES),
    "maxima_time": Variable("times of the local maxima", _SAMPLES),
    "section": Variable("state on the section", _SAMPLES),
    "section_time": Variable("times on the section", ("sample",)),
    "stroboscopic": Variable("state at multiples of the forcing period", _SAMPLES),
    "stroboscopic_time": Variable("times of the stroboscopic samples", ("sample",)),
    "landmark": Variable("state that identifies the attractor", _EACH),
    "landmark_error": Variable("bound on the error of the landmark", _EACH),
    "attractor": Variable("attractor reached, by falling share", (), "int8", -1),
    "attractor_count": Variable("number of attractors", (), "int8", 0),
    "attractor_share": Variable("share of the starts", ("rank",)),
}

# These describe a system and not a run, so they lack the dimensions of the initial values.
PER_SYSTEM = ("attractor_count", "attractor_share")

ALWAYS = ("status", "final", "log_final", "end_time", "steps", "stiff")
LOGARITHMS = ("log_final", "log_end_state", "log_state_min")  # only where a state is positive

MEASURES: Mapping[str, tuple[str, ...]] = {
    "lyapunov": ("lyapunov", "lyapunov_error"),
    "regime": (
        "regime",
        "period",
        "loops",
        "survives",
        "growth_rate",
        "unstable",
        "undecided_reason",
        "suggested_duration",
        "end_state",
        "log_end_state",
    ),
    "rotation": ("rotation",),
    "spikes": ("spikes",),
    "floquet": ("floquet", "floquet_angle", "floquet_status"),
    "sensitivity": ("mean_derivative", "mean_derivative_error", "sensitivity_status"),
    "statistics": ("state_min", "state_max", "state_mean", "state_mean_error", "log_state_min"),
    "kaplan_yorke": ("kaplan_yorke",),
    "sali": ("sali", "sali_time", "sali_flow"),
    "maxima": ("maxima", "maxima_time"),
    "section": ("section", "section_time"),
    "stroboscopic": ("stroboscopic", "stroboscopic_time"),
    "attractor": ("attractor", *PER_SYSTEM, "landmark", "landmark_error"),
}
