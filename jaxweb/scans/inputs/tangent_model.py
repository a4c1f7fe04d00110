"""A model together with its derivative along a change of the parameters, as one larger model.

It then runs on any engine like another. Each point carries its own direction, so one compilation
serves every parameter. The tangent of a positive state is that of its logarithm.
"""

from collections.abc import Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from jaxweb.models import Model, Params
from jaxweb.models.structure import exact_when_rare
from jaxweb.models.tracing import trace
from jaxweb.scans.inputs.parameters import Inputs

# No user's name has a space, so these cannot clash.
WINDOW = ("window begin", "window length")


def direction_of(name: str) -> str:
    """The name of a parameter's share in the direction. It is no entry of an array."""
    return f"d {name.replace('[', '(')}"


def with_tangent(inputs: Inputs, wrt: Sequence[str], *, averaged: bool = False) -> Model:
    """Its states are the model's and their tangents. Its parameters end with the direction.

    If `averaged`, the last states gather the tangents' mean under a window, which the last two
    parameters place. On a cycle a tangent grows like t, so a plain mean would never converge.
    """
    model = exact_when_rare(inputs.model, trace(inputs.model).fingerprint)
    size = len(model.states)
    positive = model.mask(model.positive)

    def rhs(t: Array, state: Array, p: Params) -> Array:
        def rates(y: Array, values: list[Array]) -> tuple[Array, Array]:
            model_params = Params(
                {name: p[name] for name in model.params} | dict(zip(wrt, values, strict=True))
            )
            derivative = model(t, y, inputs.link(model_params))
            return derivative / jnp.where(positive, y, 1.0), derivative

        y = state[:size]
        tangent = state[size : 2 * size] * jnp.where(positive, y, 1.0)
        point, direction = (y, [p[n] for n in wrt]), (tangent, [p[direction_of(n)] for n in wrt])
        _, turning, derivative = jax.jvp(rates, point, direction, has_aux=True)
        if not averaged:
            return jnp.concatenate([derivative, turning])
        begin, length = (p[name] for name in WINDOW)
        weight = 128 / 35 * jnp.sin(jnp.pi * (t - begin) / length) ** 8 / length
        return jnp.concatenate([derivative, turning, weight * tangent])

    added = [
        f"{prefix} {name}" for prefix in ("d", "mean")[: 1 + averaged] for name in model.states
    ]
    settings = dict.fromkeys(map(direction_of, wrt), 0.0) | dict.fromkeys(WINDOW * averaged, 1.0)
    return replace(
        model,
        rhs=rhs,
        exact=True,
        angles={},
        states={**model.states, **dict.fromkeys(added, 0.0)},
        params={**model.params, **settings},
    )
