"""Runs on the fused kernels as JAX functions, with their rules for derivatives.

They take the caller's values as separate `leaves`, with the times last, so that a rule sees which
of them a derivative is taken by.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxweb.arrays import Floats
from jaxweb.errors import InputError
from jaxweb.jax_setup import standard_jax
from jaxweb.pure.guards import only_if
from jaxweb.pure.host_runs import Call, HostRuns, host_runs
from jaxweb.pure.linear_maps import linear_map

Leaves = Sequence[Array]

_FEW = 64  # inputs, up to which the whole Jacobian is computed at once
_STEP = 1e-4  # relative, of a difference
_AGREEMENT = 1e-3  # between two differences, of which one is twice as wide


def prepared(call: Call, chosen: tuple[int, ...] = ()) -> HostRuns:
    """The model is examined now, even while JAX traces the caller."""
    with jax.core.eval_context(), standard_jax():
        return host_runs(call, chosen)


@lru_cache(maxsize=64)
def _callback(function: Callable[..., Floats], shape: tuple[int, ...]) -> Callable[..., Array]:
    """A JAX function of inputs, and perhaps more, with the same leading axes."""

    def on_host(*arguments: Any) -> Floats:
        leading, dtype = arguments[0].shape[:-1], arguments[0].dtype
        if not (count := int(np.prod(leading))):
            return np.zeros((*leading, *shape), dtype)
        rows = [np.asarray(x, float).reshape(count, *x.shape[len(leading) :]) for x in arguments]
        with standard_jax(), np.errstate(all="ignore"):
            return function(*rows).reshape((*leading, *shape)).astype(dtype, copy=False)

    @jax.custom_jvp
    def called(inputs: Array, *more: Array) -> Array:
        result = jax.ShapeDtypeStruct((*inputs.shape[:-1], *shape), inputs.dtype)
        return jax.pure_callback(on_host, result, inputs, *more, vmap_method="broadcast_all")  # type: ignore[no-any-return]

    @called.defjvp
    def refuse(primals: object, tangents: object) -> Any:
        raise InputError(
            "The fused kernel gives no derivative of so high an order. Pass engine='diffrax' and "
            "adjoint=diffrax.ForwardMode(), and take it with jax.jacfwd."
        )

    return called


def _joined(leaves: Leaves) -> Array:
    return jnp.concatenate([leaf.ravel() for leaf in leaves])


def _moving(tangents: Leaves) -> tuple[tuple[int, ...], Array]:
    """Which inputs have a tangent, and those tangents."""
    moves = [not isinstance(tangent, SymbolicZero) for tangent in tangents]
    chosen = np.flatnonzero(np.repeat(moves, [int(np.prod(t.shape)) for t in tangents]))
    moving = [tangent for tangent, move in zip(tangents, moves, strict=True) if move]
    return tuple(chosen.tolist()), _joined(moving) if moving else jnp.zeros(0)


def _differences(
    function: Callable[[Array], Array], inputs: Array, chosen: tuple[int, ...], step: float
) -> Array:
    """Central ones, by each chosen input along the last axis."""
    numbers = np.array(chosen)
    steps = step * jnp.where(inputs == 0, 1.0, jnp.abs(inputs))[numbers]
    moves = steps[:, None] * (numbers[:, None] == np.arange(len(inputs)))
    ahead, behind = jax.vmap(jax.vmap(function))(inputs + jnp.stack([moves, -moves]))
    return jnp.moveaxis(ahead - behind, 0, -1) / (2 * steps)


def _jvp(function: Callable[..., Array], leaves: Leaves, tangents: Leaves) -> tuple[Array, Array]:
    """By the leaves that have a tangent."""
    moves = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]

    def of_moving(*moving: Array) -> Array:
        return function(*(dict(enumerate(leaves)) | dict(zip(moves, moving, strict=True))).values())

    return jax.jvp(of_moving, [leaves[i] for i in moves], [tangents[i] for i in moves])


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def states(call: Call, otherwise: Callable[..., Array], *leaves: Array) -> Array:
    """`otherwise` gives the same from the leaves, should the kernel not hold the derivatives."""
    shape = len(leaves[-1]), len(call.model.states)
    return _callback(prepared(call).states, shape)(_joined(leaves))


@partial(states.defjvp, symbolic_zeros=True)
def _states_rule(
    call: Call, otherwise: Callable[..., Array], leaves: Leaves, tangents: Leaves
) -> tuple[Array, Array]:
    (chosen, change), delay = _moving(tangents[:-1]), tangents[-1]
    few, shape = len(chosen) <= _FEW, (len(leaves[-1]), len(call.model.states))
    with jax.core.eval_context(), standard_jax():
        runs = host_runs(call, chosen).runs
        fused = runs.integrator(runs.job(len(chosen) if few else 1)).engine != "diffrax"
    if not fused:
        return _jvp(otherwise, leaves, tangents)
    table = _jacobian(call, chosen if few else (), *leaves)
    if few:
        tangent = jnp.einsum("tdn,d->tn", table[:, 2:], change)
    else:
        host = prepared(call, chosen)
        products = _callback(host.forward, shape), _callback(host.backward, (len(chosen),))
        tangent = linear_map(*products, _joined(leaves), change)
    if not isinstance(delay, SymbolicZero):
        tangent += table[:, 1] * delay[:, None]
    return table[:, 0], tangent


def _table(call: Call, chosen: tuple[int, ...], leaves: Leaves) -> Callable[[Array], Array]:
    shape = len(leaves[-1]), 2 + len(chosen), len(call.model.states)
    return _callback(prepared(call, chosen).jacobian, shape)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _jacobian(call: Call, chosen: tuple[int, ...], *leaves: Array) -> Array:
    """See `HostRuns.jacobian`."""
    return _table(call, chosen, leaves)(_joined(leaves))


@partial(_jacobian.defjvp, symbolic_zeros=True)
def _jacobian_rule(
    call: Call, chosen: tuple[int, ...], leaves: Leaves, tangents: Leaves
) -> tuple[Array, Array]:
    """Second derivatives are differences of exact first ones."""
    (moving, change), inputs = _moving(tangents), _joined(leaves)
    slopes = _differences(_table(call.tightened(), chosen, leaves), inputs, moving, _STEP)
    return _table(call, chosen, leaves)(inputs), slopes @ change


def exponent(call: Call, smooth: Callable[..., Array] | None, *leaves: Array) -> Array:
    """`smooth` gives the same exponent from the leaves, in a form that JAX can differentiate.

    It must agree with the kernel's own, which alone follows a tangent through the deepest troughs.
    Across events and switches there is no such form, and the derivative is a checked difference.
    """

    @jax.custom_jvp
    def value(*leaves: Array) -> Array:
        return _callback(prepared(call).exponent, ())(_joined(leaves))

    @partial(value.defjvp, symbolic_zeros=True)
    def rule(leaves: Leaves, tangents: Leaves) -> tuple[Array, Array]:
        (chosen, change), rate, (begin, end) = _moving(tangents), value(*leaves), leaves[-1]
        structure = prepared(call, chosen).runs.structure
        if smooth and not structure.switches:
            again, slope = _jvp(smooth, leaves, tangents)
            allowed = max(1e4 * call.tolerances.rtol, _AGREEMENT) * (abs(rate) + 1 / (end - begin))
            return rate, only_if(abs(again - rate) <= allowed, slope)
        tight = _callback(prepared(call.tightened()).exponent, ())
        near, far = (_differences(tight, _joined(leaves), chosen, k * _STEP) for k in (1, 2))
        noise = 1e-5 / ((end - begin) * abs(jnp.where(_joined(leaves) == 0, 1, _joined(leaves))))
        sound = abs(near - far) <= _AGREEMENT * abs(near) + noise[np.array(chosen)]
        return rate, only_if(sound, (4 * near - far) / 3) @ change

    return value(*leaves)
