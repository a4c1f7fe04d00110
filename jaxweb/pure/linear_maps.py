"""A linear map that is known only by its two products, as a JAX primitive.

`jax.custom_jvp` and `jax.custom_vjp` each serve one mode of differentiation. This serves both.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Product = Callable[[Array, Array], Array]

_STEP = 1e-4  # relative, of a difference
_primitive = Primitive("jaxweb_linear_map")


def linear_map(forward: Product, backward: Product, point: Array, vector: Array) -> Array:
    """`forward(point, vector)`, whose transpose is `backward`. Both take any leading axes."""
    return _primitive.bind(point, vector, forward=forward, backward=backward)  # type: ignore[no-any-return]


def _applied(point: Array, vector: Array, *, forward: Product, backward: Product) -> Array:
    return forward(point, vector)


def _shape(*operands: Any, forward: Product, backward: Product) -> Any:
    result = jax.eval_shape(forward, *operands)
    return jax.core.ShapedArray(result.shape, result.dtype)


def _batched(operands: list[Array], axes: list[Any], **products: Product) -> tuple[Array, int]:
    pairs = list(zip(operands, axes, strict=True))
    size = next(x.shape[axis] for x, axis in pairs if axis is not None)
    leading = [
        jnp.broadcast_to(x, (size, *x.shape)) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in pairs
    ]
    return _primitive.bind(*leading, **products), 0


def _transposed(
    cotangent: Any, point: Array, vector: object, *, forward: Product, backward: Product
) -> tuple[None, Array]:
    return None, linear_map(backward, forward, point, ad.instantiate_zeros(cotangent))


def _along_the_point(change: Array, point: Array, vector: Array, **products: Product) -> Array:
    """Second derivatives, by central differences."""
    longest = (jnp.abs(change) / jnp.where(point == 0, 1.0, jnp.abs(point))).max(axis=-1)
    step = _STEP / jnp.where(longest > 0, longest, 1.0)
    ahead, behind = (
        products["forward"](point + sign * step[..., None] * change, vector) for sign in (1, -1)
    )
    return (ahead - behind) / (2 * step.reshape(step.shape + (1,) * (ahead.ndim - step.ndim)))


_primitive.def_impl(_applied)
_primitive.def_abstract_eval(_shape)
mlir.register_lowering(_primitive, mlir.lower_fun(_applied, multiple_results=False))
batching.primitive_batchers[_primitive] = _batched
ad.primitive_transposes[_primitive] = _transposed
ad.defjvp(
    _primitive,
    _along_the_point,
    lambda change, point, _, **products: _primitive.bind(point, change, **products),
)
