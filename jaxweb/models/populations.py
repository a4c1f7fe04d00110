"""Suggests `positive` for the states that behave as populations."""

from typing import Any
from weakref import WeakSet

import numpy as np

from jaxweb.models.catalogue import CATALOGUE
from jaxweb.models.definition import Model
from jaxweb.models.faces import Faces, Trials
from jaxweb.models.probing import Floats, probe_of
from jaxweb.notices import notice

_told: WeakSet[Any] = WeakSet()


def suggest_positive(
    model: Model, fingerprint: str, faces: Faces, params: Floats, starts: Floats
) -> None:
    """Once for each Python model that declares nothing about its states' signs."""
    declared = model.positive or model.nonnegative or model.language != "python"
    if declared or not faces.closed or model in _told or model in CATALOGUE.values():
        return
    _told.add(model)
    trials = Trials.around(params, np.abs(starts), model.duration, 64)
    decades = np.random.default_rng(0).uniform(-3, 3, trials.states.shape)
    trials = trials._replace(states=trials.states * 10**decades)
    alone, probe = np.eye(len(model.states), dtype=bool), probe_of(model, fingerprint)

    def cannot_cross(i: int) -> bool:
        at_zero = trials.derivatives(probe, alone[[i]])[0, :, i]
        return bool((starts[:, i] >= 0).all() and not (at_zero < 0).any())

    chosen = {i for group in faces.closed if all(map(cannot_cross, group)) for i in group}
    if names := [name for i, name in enumerate(model.states) if i in chosen]:
        argument = True if len(names) == len(model.states) else names
        notice(
            f"in {model.name}, {', '.join(names)} cannot cross 0. For populations, "
            f"positive={argument} in jaxweb.model follows any density and tells which survive."
        )
