"""What derivatives need beforehand: the model's structure, and how ties pass a change on."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.errors import InputError
from jaxweb.models import Model, Params
from jaxweb.models.structure import ModelStructure, structure_of, with_plain_inflows
from jaxweb.models.tracing import explained
from jaxweb.scans.inputs.parameters import Inputs


def examined(
    model: Model,
    fingerprint: str,
    rows: tuple[Floats, Floats],
    end: float,
    varied: Sequence[int],
    unknown: Sequence[int] = (),
) -> tuple[Model, ModelStructure]:
    """For rows of parameters and starts, of which the `unknown` parameters may have any value.

    A parameter at 0 may hide a switch or an inflow, so those that can change are moved off it. A
    logarithm cannot follow the first trickle into an absent state, so a state whose inflow may be
    shut is run as it is.
    """
    (params, starts), free = rows, [*varied, *unknown]
    moved, shut = params.copy(), params.copy()
    moved[:, free], shut[:, list(unknown)] = np.where(params == 0, 0.37, params)[:, free], 0.0
    try:
        structure = structure_of(model, fingerprint, moved, starts, end, tuple(varied))
    except InputError:  # as for a harvest, which only at 0 leaves its state positive
        moved = params
        structure = structure_of(model, fingerprint, moved, starts, end, tuple(varied))
    surely_fed: tuple[int, ...] = ()
    if structure.fed:
        with suppress(InputError):
            surely_fed = structure_of(model, fingerprint, shut, starts, end).fed
    if doubtful := tuple(i for i in structure.fed if i not in surely_fed):
        model = with_plain_inflows(model, ModelStructure(doubtful))
        structure = structure_of(model, fingerprint, moved, starts, end, tuple(varied))
    if structure.depends_on_params:
        structure = replace(structure, closed=(), depends_on_params=False)
    return model, structure


def varied_with_ties(inputs: Inputs, names: Sequence[str]) -> tuple[int, ...]:
    """The numbers of the parameters that change when those among these names do."""
    changing = {*names, *inputs.ties} if inputs.params.keys() & {*names} else set()
    return tuple(i for i, name in enumerate(inputs.model.params) if name in changing)


def parameter_directions(inputs: Inputs, names: Sequence[str], params: Floats) -> Floats:
    """By (row, name, varied parameter): the change for a change of 1 in each name."""
    every, varied = list(inputs.model.params), list(varied_with_ties(inputs, names))
    unit = np.array([[name == other for other in every] for name in names], float)
    if not (inputs.ties and varied):
        return np.broadcast_to(unit[:, varied], (len(params), len(names), len(varied)))

    def linked(row: Array) -> Array:
        tied = inputs.link(Params(dict(zip(every, row, strict=True))))
        return jnp.stack([tied[every[i]] for i in varied])

    along = jax.vmap(lambda row, change: jax.jvp(linked, (row,), (change,))[1], (None, 0))
    return np.asarray(jax.vmap(along, (0, None))(params, unit))


def start_directions(inputs: Inputs, names: Sequence[str], params: Floats) -> Floats:
    """By (row, name, state): how the starts that are tied to parameters move with each name."""
    model, every = inputs.model, list(inputs.model.params)
    if not inputs.start_ties:
        return np.zeros((len(params), len(names), len(model.states)))

    def starts(row: Array) -> Array:
        p = inputs.link(Params(dict(zip(every, row, strict=True))))
        ties = (inputs.start_ties.get(state, lambda p: 0.0) for state in model.states)
        return jnp.hstack([1.0 * (p[tie] if isinstance(tie, str) else tie(p)) for tie in ties])

    unit = np.array([[name == other for other in every] for name in names], float)
    with explained("The function for a start"):
        return np.einsum("rsp,np->rns", jax.vmap(jax.jacfwd(starts))(params), unit)
