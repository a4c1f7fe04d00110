"""Suggests `positive` for the states that behave as populations."""

from typing import Any
from weakref import WeakSet

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.models.catalogue import CATALOGUE
from jaxweb.models.definition import Model
from jaxweb.models.entries import wholes
from jaxweb.models.probing import probe_of
from jaxweb.models.structure import ModelStructure, Trials
from jaxweb.notices import notice

_told: WeakSet[Any] = WeakSet()


def suggest_positive(
    model: Model, fingerprint: str, structure: ModelStructure, params: Floats, starts: Floats
) -> None:
    """Once for each Python model that declares nothing about its states' signs."""
    declared = model.positive or model.nonnegative or model.language != "python"
    if declared or not structure.closed or model in _told or model in CATALOGUE.values():
        return
    _told.add(model)
    trials = Trials.around(params, np.abs(starts), model.duration, 64)
    random = np.random.default_rng(0)
    decades = random.uniform(-3, 3, trials.states.shape)
    states, signs = trials.states * 10**decades, random.choice([-1.0, 1.0], decades.shape)
    alone, probe = np.eye(len(model.states), dtype=bool), probe_of(model, fingerprint)

    # A state that can be negative may take others across 0.
    crosses: Any = (starts < 0).any(axis=0)
    before: Any = None
    while not np.array_equal(crosses, before):
        trials, before = trials._replace(states=np.where(crosses, signs, 1.0) * states), crosses
        crosses = before | np.array(
            [
                (trials.derivatives(probe, member[None])[0, :, i] < 0).any()
                for i, member in enumerate(alone)
            ]
        )

    chosen = {i for group in structure.closed if not crosses[list(group)].any() for i in group}
    if names := [name for i, name in enumerate(model.states) if i in chosen]:
        is_all, names = len(names) == len(model.states), _by_arrays(model, names)
        argument = True if is_all else names
        notice(
            f"in {model.name}, {', '.join(names)} cannot cross 0. For populations, "
            f"positive={argument} in jaxweb.model follows any density and tells which survive."
        )


def _by_arrays(model: Model, entries: list[str]) -> list[str]:
    """With an array's name in place of its entries, if all of them are there."""
    names = []
    for whole in wholes(entries):
        own = model.expanded([whole])
        names += [whole] if {*own} <= {*entries} else [name for name in own if name in entries]
    return names
