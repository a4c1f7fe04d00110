"""Two predators that compete for one prey."""

import jax.numpy as jnp
from jax import Array

from jaxweb.models.declaration import model
from jaxweb.models.definition import Params


@model(
    states=dict(s=0.5, x1=0.5, x2=0.5),
    params=dict(r=3.3, K=2.5, m1=1, m2=0.6, m3=0.6, a1=0.5, a2=1, a3=1, D1=0.5, D2=0.2555)
    | dict(y1=0.3, y2=0.5, y3=0.5, B=0, eps=0.06, eps_full=1),
    positive=True,
    transient=400,
    duration=1200,
    labels=dict(eps="ε", D1="D₁", D2="D₂", x1="x₁", x2="x₂"),
    equations="""
        s'  = r*s*(1 - s/K) - m1*s*x1/(y1*(a1 + s)) - (1 - g)*m2*s*x2/(y2*(a2 + s))
        x1' = m1*s*x1/(a1 + s) - D1*x1 - eps*m3*x1*x2/(y3*(a3 + x1))
        x2' = (1 - g)*m2*s*x2/(a2 + s) - D2*x2 + eps*m3*x1*x2/(a3 + x1)
        g   = B*min(eps/eps_full, 1)
    """,
)
def fu(t: Array, y: Array, p: Params) -> Array:
    """Two competing predators, one of which eats the other (Fu 1991).

    The source gives no m3, a3 or eps_full, and no shape for g: those are ours.
    """
    s, x1, x2 = y
    diverted = p.B * jnp.minimum(p.eps / p.eps_full, 1)
    first = p.m1 * s / (p.a1 + s) * x1
    second = (1 - diverted) * p.m2 * s / (p.a2 + s) * x2
    between = p.eps * p.m3 * x1 / (p.a3 + x1) * x2
    return jnp.array(
        [
            p.r * s * (1 - s / p.K) - first / p.y1 - second / p.y2,
            first - p.D1 * x1 - between / p.y3,
            second - p.D2 * x2 + between,
        ]
    )
