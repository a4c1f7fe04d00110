"""Operations on whole pytrees of one point's values."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

Tree = TypeVar("Tree")


def choose(condition: ArrayLike, if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def floats(tree: Tree) -> Tree:
    """The branches of a `cond` must agree in their types."""
    return jax.tree.map(lambda leaf: jax.lax.convert_element_type(leaf, np.float64), tree)


def zeroed(tree: Tree) -> Tree:
    return jax.tree.map(jnp.zeros_like, tree)
