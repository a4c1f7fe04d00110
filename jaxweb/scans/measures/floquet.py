"""The Floquet exponents of each periodic point."""

from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Self

import numpy as np

from jaxweb.errors import InputError
from jaxweb.scans.measures.measure import Batch, Options, SecondPass, Variable
from jaxweb.verdicts.regimes import Regime

if TYPE_CHECKING:
    from jaxweb.scans.plans.plan import Plan

_AT_ONCE = 256


class FloquetStatus(IntEnum):
    OK = 0
    NOT_PERIODIC = 1
    NOT_CONVERGED = 2


@dataclass(frozen=True)
class Floquet(SecondPass):
    states: int
    name = "floquet"
    variables = {
        "floquet": Variable("real part of the Floquet exponent", ("mode",)),
        "floquet_angle": Variable("angle of the Floquet multiplier", ("mode",)),
        "floquet_status": Variable.of_flags(
            "whether the cycle was converged", FloquetStatus.NOT_PERIODIC
        ),
    }

    @classmethod
    def of(cls, options: Options) -> Self:
        return cls(len(options.model.states))

    def coordinates(self) -> dict[str, np.ndarray]:
        return {"mode": np.arange(self.states)}

    def check(self, plan: "Plan") -> None:
        if plan.trace.uses_time and not plan.model.forcing_period:
            raise InputError(
                "Floquet exponents of a model that depends on t need a forcing_period."
            )

    def complete(self, batch: Batch) -> None:
        from jaxweb.scans.measures import multipliers  # SciPy takes half a second to import

        values, rows = batch.values, batch.rows_in(Regime.PERIODIC)
        values["floquet_status"][rows] = FloquetStatus.NOT_CONVERGED
        for first in range(0, len(rows), _AT_ONCE):
            for row, logs, period in multipliers.of_cycles(batch, rows[first : first + _AT_ONCE]):
                values["floquet"][row], values["floquet_angle"][row] = logs.real / period, logs.imag
                values["floquet_status"][row] = FloquetStatus.OK
