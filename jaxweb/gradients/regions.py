"""A box of parameters to search, as the unit cube."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxweb.arrays import Floats
from jaxweb.bifurcations.arguments import checked_range
from jaxweb.errors import InputError, brief
from jaxweb.models import Model
from jaxweb.scans.inputs.parameters import named_entries


class Region(NamedTuple):
    names: list[str]
    low: Floats
    high: Floats

    @classmethod
    def checked(cls, over: object, model: Model | None = None) -> "Region":
        """With a model, the names are those of its parameters or states."""
        if not isinstance(over, Mapping) or not over:
            raise InputError(f"over must map names to (low, high), but is {brief(over)}.")
        if model is not None:
            over = named_entries(model, "over", over, [*model.params, *model.states])
        low, high = np.transpose([checked_range(name, pair) for name, pair in over.items()])
        return cls(list(over), low, high)

    def values(self, unit: Any) -> Any:
        return self.low + unit * (self.high - self.low)

    def table(self, units: Floats) -> pd.DataFrame:
        return pd.DataFrame(self.values(units), columns=self.names)
