"""A prey with a critical density, under harvesting and perturbations (McConill 1992)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxweb.errors import InputError, unknown_name
from jaxweb.models.declaration import model
from jaxweb.models.definition import Model, Params

Response = Callable[[Array, Params], Any]


def allee(
    F: Response,
    G: Response,
    H: Response | None = None,
    phi: Sequence[Response] = (),
    *,
    params: Mapping[str, float],
    initial: Sequence[float],
    harvested: str | None = None,
    name: str = "allee",
    equations: str | None = None,
    description: str | None = None,
) -> Model:
    """Build a prey with a critical density and its predator or, given H, a chain of three.

        x' = x F(x) - y G(x) + eps phi1
        y' = -a y + b y G(x) - z H(y) + eps phi2
        z' = -c z + r z H(y) + eps phi3

    The states are `nonnegative`, not `positive`: a harvest can take one through 0.

    Parameters
    ----------
    F, G, H
        Functions of a density and the parameters.
    phi
        The perturbations: functions of the states and the parameters.
    params
        a and b, for a chain also c and r, and whatever those functions read. R and eps are 0 by
        default.
    initial
        The default start.
    harvested
        The state from which R is taken: by default y in a pair, and x in a chain.
    name, equations, description
        What `jaxweb models` shows.

    Returns
    -------
    Model
        With the states x and y, and in a chain z.

    Examples
    --------
    >>> pair = jw.allee(
    ...     lambda x, p: (x - 1) * (4 - x), lambda x, p: x, params={"a": 3, "b": 1}, initial=[3, 1]
    ... )
    >>> jw.equilibria(pair)[2].state.round(6).tolist()
    [3.0, 2.0]
    """
    names = ["x", "y"] if H is None else ["x", "y", "z"]
    harvested = harvested or ("y" if H is None else "x")
    if harvested not in names:
        raise unknown_name("state to harvest", harvested, names)
    if len(initial) != len(names) or len(phi) not in (0, len(names)):
        raise InputError(f"initial and phi need one entry for each of {', '.join(names)}.")

    def rhs(t: Array, state: Array, p: Params) -> Array:
        x, y = state[:2]
        eaten = y * G(x, p)
        changes = [x * F(x, p) - eaten, p.b * eaten - p.a * y]
        if H is not None:
            z = state[2]
            changes[1] -= z * H(y, p)
            changes.append(p.r * z * H(y, p) - p.c * z)
        changes[names.index(harvested)] -= p.R
        for i, perturbation in enumerate(phi):
            changes[i] += p.eps * perturbation(state, p)
        return jnp.array(changes)

    rhs.__doc__ = description
    return model(
        name=name,
        states=dict(zip(names, initial, strict=True)),
        params={**params, "R": params.get("R", 0), "eps": params.get("eps", 0)},
        nonnegative=True,
        transient=100,
        duration=400,
        labels=dict(eps="ε"),
        equations=equations,
    )(rhs)


def _critical_growth(x: Array, p: Params) -> Array:
    return p.k * (x - p.L1) * (p.L2 - x)


allee_pair = allee(
    _critical_growth,
    lambda x, p: x,
    phi=(lambda state, p: state[0], lambda state, p: state[1]),
    params=dict(k=1, L1=2, L2=7, a=14, b=3, R=16, eps=0.04),
    initial=(5.9, 4.4),
    name="allee_pair",
    equations="""
        x' = k*x*(x - L1)*(L2 - x) - x*y + eps*x
        y' = -a*y + b*x*y - R + eps*y
    """,
    description="""A prey with a critical density, and a harvested predator (McConill 1992).

    This is the source's example 8. At eps = 0 its two equilibria merge at (6, 4).
    The start is ours.
    """,
)

allee_chain = allee(
    _critical_growth,
    lambda x, p: x,
    lambda y, p: y**2,
    (lambda state, p: 2 * state[1], lambda state, p: state[0], lambda state, p: 12 * state[2]),
    params=dict(k=1, L1=1, L2=3, a=3, b=3, c=4, r=1, R=-50 / 27, eps=0.01),
    initial=(2, 2, 1.4),
    name="allee_chain",
    equations="""
        x' = k*x*(x - L1)*(L2 - x) - x*y - R + 2*eps*y
        y' = -a*y + b*x*y - y^2*z + eps*x
        z' = -c*z + r*y^2*z + 12*eps*z
    """,
    description="""A food chain on a stocked prey with a critical density (McConill 1992).

    This is the source's example 17, with its constant corrected so that two equilibria merge at
    (5/3, 2, 1) when eps = 0. The start is ours.
    """,
)
