"""A quantity's derivatives, as a mapping that can also rank and print itself."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxweb.errors import unknown_name
from jaxweb.models import Model
from jaxweb.tables import Columns, Readable, numbers


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Readable, Mapping[str, Any]):
    """Maps each parameter to the derivative of a quantity, which has the shape of `value`.

    Attributes
    ----------
    components
        The names along the last axis of `value`, or none for a single number.
    at
        The value of each parameter.
    errors, value_error
        Two standard errors of each derivative and of the value, if they are estimates.
    notes
        For a parameter whose derivative is NaN, why.
    subject
        For a location: the bifurcation, and the parameter whose value it is.
    """

    model: Model
    quantity: str
    value: Any
    components: tuple[str, ...]
    at: dict[str, float]
    derivatives: dict[str, Any]
    errors: dict[str, Any] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    value_error: Any = 0.0
    subject: str = ""

    def __getitem__(self, name: str) -> Any:
        labelled = {self.model.label(spelling): spelling for spelling in self.derivatives}
        return self.derivatives[name if name in self.derivatives else labelled.get(name, name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.derivatives)

    def __len__(self) -> int:
        return len(self.derivatives)

    @property
    def elasticities(self) -> dict[str, Any]:
        """Relative change per relative change. NaN where the quantity is 0."""
        divisor = self._unless_zero(np.asarray(self.value))
        with np.errstate(invalid="ignore"):
            return {name: self.at[name] * slope / divisor[()] for name, slope in self.items()}

    @property
    def is_rate(self) -> bool:
        """Rates share a unit and may be near 0, so they are ranked by effect and not elasticity."""
        return self.quantity in ("eigenvalues", "exponents", "multipliers", "invasion_rates")

    @property
    def description(self) -> str:
        """The quantity, in words."""
        return self.quantity.replace("_", " ") + f" of the {self.subject}" * bool(self.subject)

    def ranked(self, component: str | int | None = None) -> pd.DataFrame:
        """A row for each parameter and component, by falling effect of a relative change.

        `effect` is the parameter times the derivative. Complex quantities give their real parts,
        and a run gives its last time.
        """
        names, rows = self.components or ("",), []
        wanted = names if component is None else [self.component(component)]
        value = self._last(self.value)
        size = self._unless_zero(value)
        for name, slope in self.items():
            derivative, errors = (
                self._last(slope),
                self._last(self.errors.get(name, np.nan * value)),
            )
            for i in map(names.index, wanted):
                effect = self.at[name] * derivative[i]
                rows.append(
                    (name, names[i], derivative[i], errors[i], effect, effect / size[i] + 0.0)
                )
        columns = ["parameter", "component", "derivative", "error", "effect", "elasticity"]
        table = pd.DataFrame(rows, columns=columns)
        relative = table.elasticity.fillna(0 if self.components else table.effect)
        weight = (table.effect if self.is_rate else relative).abs().fillna(-1)
        order = weight.groupby(table.parameter).transform("max").round(12)
        table = table.loc[order.sort_values(ascending=False, kind="stable").index]
        unused = ["component"] * (not self.components) + ["error"] * (not self.errors)
        return table.drop(columns=unused).reset_index(drop=True)

    def _unless_zero(self, value: np.ndarray) -> np.ndarray:
        least = 1e-9 * np.nanmax(np.abs(value), initial=0) + 2 * self.value_error
        return np.where(np.abs(value) > least, value, np.nan)

    def _last(self, values: Any) -> np.ndarray:
        return np.real(np.atleast_2d(np.asarray(values))[-1])

    def component(self, component: str | int) -> str:
        spellings: dict[Any, str] = dict(enumerate(self.components))
        spellings |= {
            key: name for name in self.components for key in (name, self.model.label(name))
        }
        if component not in spellings:
            raise unknown_name("component", component, self.components)
        return spellings[component]

    def _facts(self) -> tuple[str, dict[str, str]]:
        timed = np.ndim(self.value) == 2
        when = f" at t = {float(self.value.time[-1]):g}" if timed else ""
        value = self._last(self.value) if timed else self.value
        title = f"Sensitivity of the {self.description} of {self.model.name}{when}"
        return title, {"value": numbers(value), **{f"{n} ": text for n, text in self.notes.items()}}

    def _columns(self) -> Columns:
        table = self.ranked()
        order = list(dict.fromkeys(table.parameter))
        columns = {"parameter": order, "value": [self.at[name] for name in order]}
        parts = table.groupby("component", sort=False) if self.components else [("", table)]
        for component, part in parts:
            cells = [f"{derivative + 0.0:.6g}" for derivative in part.derivative]
            if self.errors:
                cells = [
                    f"{d:.4g} ± {e:.1g}" for d, e in zip(part.derivative, part.error, strict=True)
                ]
            columns[f"d {component}" if component else "derivative"] = cells
            # These are the bars of its picture. A negative rate's elasticity has the other sign.
            if len(self.components) < 4 and self.is_rate:
                columns[f"effect {component}".strip()] = [f"{e + 0.0:.3g}" for e in part.effect]
            elif len(self.components) < 4 and part.elasticity.notna().any():
                columns[f"elasticity {component}".strip()] = [f"{e:.3g}" for e in part.elasticity]
        return columns  # type: ignore[return-value]
