"""What a fit compares: the model's value of each column, against the weighted data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxweb_kernels as kernels
from jaxweb.arrays import Floats, Mask
from jaxweb.fitting.observations import Observations
from jaxweb.gradients.regions import Region
from jaxweb.scans.derivatives.named import NamedRuns
from jaxweb.scans.derivatives.runs import Solution

_WIDE = 100.0  # a positive range whose ends are further apart is searched in logarithms


@dataclass(frozen=True, eq=False)
class Problem:
    """The runs begin at the data's time `start`, which on their own clock is `start - shift`.

    The `weights` are by (time, column). The search sees each range as the interval from 0 to 1.
    """

    named: NamedRuns
    region: Region
    data: Observations
    weights: Floats
    logarithmic: bool
    start: float
    shift: float

    @cached_property
    def targets(self) -> Floats:
        return np.log(self.data.values) if self.logarithmic else self.data.values

    @cached_property
    def observed(self) -> Mask:
        return np.asarray(np.isfinite(self.data.values) & (self.weights > 0))

    @cached_property
    def spread(self) -> float:
        """Of the weighted data about the columns' means, so that a poor fit misses by about 1."""
        targets = np.ma.masked_array(self.targets, ~self.observed)
        sizes = (np.ma.mean((self.weights * x) ** 2) for x in (targets.anom(axis=0), targets))
        return float(np.sqrt(next(filter(None, sizes), 1.0)))

    def values(self, unit: Floats) -> tuple[Floats, Floats]:
        """Of the fitted names, and their derivatives by the unit coordinates."""
        low, high = self.region.low, self.region.high
        wide = (low > 0) & (high > _WIDE * low)
        rate = np.log(np.where(wide, high / np.where(wide, low, 1.0), 1.0))
        values = np.where(wide, low * np.exp(rate * unit), self.region.values(unit))
        return values, np.where(wide, rate * values, high - low)

    def rows(self, unit: Floats) -> tuple[Floats, Floats]:
        """Parameters and starts."""
        columns = dict(zip(self.region.names, self.values(unit)[0].T, strict=True))
        return self.named.inputs.rows(columns, len(unit))

    def columns(
        self, times: Floats, params: Floats, of_params: Floats, solution: Solution
    ) -> tuple[Floats, Floats]:
        """By (run, time, column), as they are compared, and then their change by each direction."""
        runs, position = self.named.runs, solution.position
        states = runs.states(position)
        of_states = solution.changes * runs.per_position(position)[:, :, None]
        if self._formulas:
            every = np.broadcast_to(params[:, None], (*times.shape, params.shape[1]))
            rows = np.concatenate([times[..., None] + self.shift, states, every], axis=2)
            table = self._formulas(rows.reshape(-1, rows.shape[2]))
            formulas = iter(np.moveaxis(table.reshape(*times.shape, *table.shape[1:]), 2, 0))
        columns = []
        for meaning in self.data.columns.values():
            if not isinstance(meaning, int):
                value, by_state, by_param = np.split(next(formulas), [1, 1 + states.shape[2]], 2)
                change = np.einsum("rtdn,rtn->rtd", of_states, by_state)
                value, change = (
                    value[..., 0],
                    change + np.einsum("rdv,rtv->rtd", of_params, by_param),
                )
            elif self.logarithmic and runs.positive[meaning]:  # also where the density underflows
                columns.append((position[..., meaning], solution.changes[..., meaning]))
                continue
            else:
                value, change = states[..., meaning], of_states[..., meaning]
            columns.append(
                (np.log(value), change / value[..., None]) if self.logarithmic else (value, change)
            )
        values, changes = zip(*columns, strict=True)
        return np.stack(values, axis=2), np.stack(changes, axis=2)

    @cached_property
    def _formulas(self) -> Callable[[Floats], Floats] | None:
        """From rows of (time, states, parameters): each one's value and gradient."""
        model, varied = self.named.runs.model, np.array(self.named.runs.varied, int)
        functions, size = [f for f in self.data.columns.values() if callable(f)], len(model.states)

        def values(row: Array) -> Array:
            at = row[0], row[1 : 1 + size], model.named(row[1 + size :])
            return jnp.hstack([jnp.asarray(function(*at), float).ravel() for function in functions])

        def table(row: Array) -> Array:
            wanted = np.append(1 + np.arange(size), 1 + size + varied)
            return jnp.column_stack([values(row), jax.jacrev(values)(row)[:, wanted]])

        if not functions:
            return None
        try:
            return kernels.Pointwise(table, 1 + size + len(model.params))
        except kernels.Unsupported:
            return lambda rows: np.asarray(jax.vmap(table)(jnp.asarray(rows)))
