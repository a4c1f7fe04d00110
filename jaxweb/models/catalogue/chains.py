"""Competing food chains, and the cyclic competition that they resemble."""

import jax.numpy as jnp
from jax import Array

from jaxweb.models.declaration import model
from jaxweb.models.definition import Params

_START = dict(x1=0.1, x2=0.2, y1=0.2, y2=0.1)
_FEEDING = dict(R0=1.3, m=10, a=0.3, mu=10, K=0.5, asymmetry=0)
_LABELS = dict(R0="R₀", mu="μ", x1="x₁", x2="x₂", y1="y₁", y2="y₂")
_EQUATIONS = """
    x1' = (f1 - {dx})*x1 - g1*y1
    x2' = (f2 - {dx})*x2 - g2*y2
    y1' = (g1 - {dy})*y1
    y2' = (g2 - {dy})*y2
    {nutrient}
    f1  = m*R/(a + R)
    f2  = (1 + asymmetry)*m*R/(a + R)
    g1  = mu*x1/(K + x1)
    g2  = mu*x2/(K + x2)
"""


def _chains(state: Array, nutrient: Array, p: Params, dx: Array, dy: Array) -> tuple[Array, Array]:
    """The derivatives of x1, x2, y1 and y2, and the nutrient that the prey take up."""
    prey, predators = state[:2], state[2:4]
    growth = p.m * jnp.array([1, 1 + p.asymmetry]) * (nutrient / (p.a + nutrient))
    grazing = p.mu * prey / (p.K + prey)
    changes = [(growth - dx) * prey - grazing * predators, (grazing - dy) * predators]
    return jnp.concatenate(changes), growth @ prey


@model(
    states=_START,
    params=_FEEDING | dict(dx=1, dy=1),
    positive=True,
    labels=_LABELS,
    equations=_EQUATIONS.format(dx="dx", dy="dy", nutrient="R   = R0 - x1 - x2 - y1 - y2"),
)
def parallel_chains(t: Array, state: Array, p: Params) -> Array:
    """Two food chains on one nutrient (Hsu, Klausmeier and Lin).

    The asymmetry is ours: the source treats identical chains. The start must sum to less than R0,
    or the nutrient R is negative.
    """
    return _chains(state, p.R0 - state.sum(), p, p.dx, p.dy)[0]


@model(
    states=_START | dict(R=0.7),
    params=_FEEDING | dict(D=1),
    positive=list(_START),
    nonnegative="R",
    labels=_LABELS,
    equations=_EQUATIONS.format(dx="D", dy="D", nutrient="R'  = (R0 - R)*D - f1*x1 - f2*x2"),
)
def chemostat_chains(t: Array, state: Array, p: Params) -> Array:
    """The parallel chains in a chemostat, with the nutrient as a state (Hsu, Klausmeier and Lin).

    The asymmetry and the start of R are ours.
    """
    nutrient = state[4]
    changes, uptake = _chains(state, nutrient, p, p.D, p.D)
    return jnp.append(changes, (p.R0 - nutrient) * p.D - uptake)


@model(
    states=dict(x1=0.5, x2=0.3, x3=0.1),
    params=dict(alpha1=0.6, alpha2=0.6, alpha3=0.6, beta1=1.2, beta2=1.2, beta3=1.2),
    positive=True,
    labels=dict(x1="x₁", x2="x₂", x3="x₃"),
    equations="""
        x1' = x1*(1 - x1 - alpha1*x2 - beta1*x3)
        x2' = x2*(1 - beta2*x1 - x2 - alpha2*x3)
        x3' = x3*(1 - alpha3*x1 - beta3*x2 - x3)
    """,
)
def may_leonard(t: Array, state: Array, p: Params) -> Array:
    """Three competitors, each of which beats the next.

    With alpha_i < 1 < beta_i, the heteroclinic cycle attracts if the product of the 1 - alpha_i
    is below that of the beta_i - 1. All values are ours, chosen so that the three coexist.
    """
    competition = jnp.array(
        [[1, p.alpha1, p.beta1], [p.beta2, 1, p.alpha2], [p.alpha3, p.beta3, 1]]
    )
    return state * (1 - competition @ state)
