"""Runs with their derivatives by named parameters and states, under a user's ties."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.models.tracing import check_differentiable, trace
from jaxweb.scans.derivatives.preparation import (
    examined,
    parameter_directions,
    start_directions,
    varied_with_ties,
)
from jaxweb.scans.derivatives.runs import Directions, Runs, Solution, Starts
from jaxweb.scans.inputs.histories import first_rows
from jaxweb.scans.inputs.parameters import Inputs
from jaxweb.scans.inputs.tolerances import Tolerances
from jaxweb.stepping.coordinates.flow import to_position


class NamedRuns(NamedTuple):
    inputs: Inputs
    names: Sequence[str]
    runs: Runs

    @classmethod
    def of(
        cls,
        inputs: Inputs,
        names: Sequence[str],
        rows: tuple[Floats, Floats],
        end: float,
        tolerances: Tolerances,
        engine: str = "auto",
        solver: object = None,
    ) -> "NamedRuns":
        """`rows` of parameters and starts are typical ones. A negative `end` runs backward."""
        fingerprint, varied = trace(inputs.model).fingerprint, varied_with_ties(inputs, names)
        check_differentiable(inputs.model, fingerprint)
        model, structure = examined(inputs.model, fingerprint, rows, end, varied)
        parts = fingerprint, structure, tolerances, varied, engine, solver, end < 0
        return cls(
            inputs,
            names,
            Runs(model, *parts, history_rows=first_rows(model, *rows, end, tolerances.max_step, 0)),
        )

    def directions(self, params: Floats, position: Floats) -> Directions:
        """A change of 1 in each name."""
        unit = np.array([[name == s for s in self.inputs.model.states] for name in self.names])
        unit = unit + start_directions(self.inputs, self.names, params)
        of_position = unit / self.runs.per_position(position)[:, None]
        return Directions(parameter_directions(self.inputs, self.names, params), of_position)

    def from_states(self, params: Floats, states: Floats, times: Floats) -> Solution:
        """For runs that start at time 0."""
        starts = Starts(params, to_position(self.runs.positive, states), np.zeros(len(params)))
        return self.runs.solve(starts, times, self.directions(params, starts.position))
