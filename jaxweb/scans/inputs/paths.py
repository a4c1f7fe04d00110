"""Which Brownian path each run of a noisy model follows."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxweb.arrays import Floats, Rows
from jaxweb.errors import InputError, positive_number, unknown_name, whole_number
from jaxweb.models import Model
from jaxweb.models.noise_structure import default_step
from jaxweb.stepping.noise.draws import WORD
from jaxweb_kernels import philox

MAX_REPLICATES = 10**9
_KEPT = ("runs", "summary")


@dataclass(frozen=True)
class Paths:
    """Unless they are `shared`, each point has its own. With `summary`, no replicate is kept."""

    seed: int
    replicates: int | None
    step: float
    shared: bool
    summary: bool

    @classmethod
    def checked(
        cls, model: Model, seed: object, replicates: object, step: object, shared: object, keep: Any
    ) -> "Paths | None":
        """None for a model without noise."""
        if keep not in _KEPT:
            raise unknown_name("value of keep", keep, _KEPT)
        given = {"replicates": replicates is not None, "step": step is not None}
        given |= {"shared_noise": not shared, "keep": keep != "runs"}
        for name in (name for name, is_given in given.items() if is_given and not model.noise):
            raise InputError(f"Model '{model.name}' has no noise, and so no use for {name}.")
        if not model.noise:
            return None
        if model.discrete and step is not None:
            raise InputError(f"Model '{model.name}' is a map, and has no use for step.")
        if keep == "summary" and replicates is None:
            raise InputError('keep="summary" sums up the replicates, so it needs replicates.')
        if step is None:
            step = 1.0 if model.discrete else default_step(model)
        return cls(
            whole_number("seed", seed, 0, 2**63),
            None
            if replicates is None
            else whole_number("replicates", replicates, 1, MAX_REPLICATES),
            positive_number("step", step),
            bool(shared),
            keep == "summary",
        )

    def rows(
        self, replicate: Rows, params: Floats, starts: Floats, refinement: Floats | float = 1
    ) -> Floats:
        """Each run's `PathSettings`."""
        count, own = len(replicate), np.zeros((2, len(replicate)))
        if not self.shared:
            words = np.ascontiguousarray(np.hstack([params, starts]) + 0.0, "<f8").view("<u4")
            for low, high in zip(words.T[::2], words.T[1::2], strict=True):
                own = philox([low, high, *own], [0, 0])[:2]
        key = philox([replicate, *own, 0], divmod(self.seed, int(WORD))[::-1])[:2]
        return np.column_stack([*key, np.full(count, self.step), np.full(count, refinement)])

    def attrs(self, model: Model) -> dict[str, Any]:
        sources = {
            name: "white" if n.time is None else "coloured" for name, n in model.noise.items()
        }
        return {
            "noise": json.dumps(sources),
            "seed": self.seed,
            "shared_noise": int(self.shared),
            **({} if model.discrete else {"calculus": model.calculus, "step": self.step}),
            **({"replicates": self.replicates} if self.replicates else {}),
            **({"summary": 1} if self.summary else {}),
        }


def noise_arguments(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that repeat the paths of a result."""
    if "noise" not in attrs:
        return {}
    step = {"step": attrs["step"]} if "step" in attrs else {}
    return {"seed": int(attrs["seed"]), "shared_noise": bool(attrs["shared_noise"]), **step}
