"""Joins a review, which works on pytrees, to the engines, which work on rows of floats."""

import threading
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxweb_kernels as kernels
from jaxweb.engines.cache import cache_entry
from jaxweb.engines.integrator import Integrator, Reviewer
from jaxweb.engines.rows import RowLayout

_KEPT = 32
_FEW_POINTS = 2048  # whose reviews would not repay the time that LLVM takes to optimise them
_reviewers: dict[Hashable, Callable[[bool], Reviewer]] = {}
_making = threading.Lock()


def reviewer_for(
    integrator: Integrator,
    review: Callable[..., Any],
    example: Callable[..., Any],
    brief: Hashable,
    points: int,
) -> Reviewer:
    """`review(brief, point)` gives whether the point has ended, and the point.

    A point is a named tuple of (state, settings, terms, results, notes, logs), whose shapes are
    those of `example(brief, state, settings, logs)`. The settings lack the parameters, and the
    terms have a `solver`. The whole scan has so many `points`.
    """
    state, settings = integrator.example
    settings = settings._replace(params=np.zeros(0))
    shapes = tuple(np.shape(leaf) for leaf in jax.tree.leaves((state, settings)))
    key = "review", brief, shapes, tuple(integrator.log_shapes)
    with _making:
        if key not in _reviewers:
            point = example(brief, state, settings, list(map(np.zeros, integrator.log_shapes)))
            _reviewers[key] = _reviewer(lambda own: review(brief, own), point, key)
            if len(_reviewers) > _KEPT:
                del _reviewers[next(iter(_reviewers))]
        return _reviewers[key](points <= _FEW_POINTS)


def _reviewer(
    review: Callable[[Any], Any], example: Any, key: tuple[Any, ...]
) -> Callable[[bool], Reviewer]:
    """It is traced once, whether or not it is compiled in haste."""
    layouts = [RowLayout(tree) for tree in example[: kernels.LOGS]]

    def on_rows(*rows: Array) -> tuple[Array, list[Array]]:
        trees = [layout.parted(row) for layout, row in zip(layouts, rows, strict=False)]
        ended, point = review(example._make([*trees, list(rows[kernels.LOGS :])]))
        may_switch = point.settings.switch_steps < jnp.inf
        leaves = may_switch & (point.state.choice.stiff != (point.terms.solver > 0))
        solver = jnp.where(leaves, 1 - point.terms.solver, point.terms.solver)
        point = point._replace(terms=point.terms._replace(solver=solver))
        going = jnp.where(leaves, int(kernels.Next.LEAVE), int(kernels.Next.STEP))
        joined = [layout.joined(tree) for layout, tree in zip(layouts, point, strict=False)]
        return jnp.where(ended, int(kernels.Next.END), going), [*joined, *point.logs]

    shapes = [*((layout.size,) for layout in layouts), *(log.shape for log in example.logs)]
    traced = kernels.Review(on_rows, shapes)

    @cache
    def reviewer(hasty: bool) -> Reviewer:
        compiled = kernels.CpuReviewer(traced, cache_entry(key), hasty=hasty)
        return Reviewer(compiled, layouts[2], layouts[kernels.RESULTS])

    return reviewer
