"""Joins a monitor, which works on pytrees, to the engines, which work on rows of floats."""

from collections.abc import Callable, Hashable
from functools import cache, partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxweb_kernels as kernels
from jaxweb.caching import RecentlyUsed
from jaxweb.engines.cache import cache_entry
from jaxweb.engines.integrator import CompiledMonitor, Integrator
from jaxweb.engines.rows import RowLayout
from jaxweb.stepping.state import changed

Spec = TypeVar("Spec", bound=Hashable)
Point = TypeVar("Point")

_FEW_POINTS = 256  # which would not repay the time that LLVM takes to optimise their monitor
_monitors: RecentlyUsed[Callable[[bool], CompiledMonitor]] = RecentlyUsed()


def monitor_for(
    integrator: Integrator,
    monitor: Callable[[Spec, Point], tuple[Array, Point]],
    example: Callable[..., Point],
    spec: Spec,
    points: int,
) -> CompiledMonitor:
    """`monitor(spec, point)` gives whether the point has ended, and the point.

    A point is a named tuple of (state, settings, limits, results, monitor, logs), whose shapes are
    those of `example(spec, state, settings, logs)`. The settings lack the parameters, and the
    limits have a `solver`. The whole scan has so many `points`.
    """
    state, settings = integrator.example
    settings = changed(settings, params=np.zeros(0))
    shapes = tuple(np.shape(leaf) for leaf in jax.tree.leaves((state, settings)))
    key = "monitor", spec, shapes, tuple(integrator.log_shapes.items())

    def traced() -> Callable[[bool], CompiledMonitor]:
        logs = {name: np.zeros(shape) for name, shape in integrator.log_shapes.items()}
        return _on_rows(partial(monitor, spec), example(spec, state, settings, logs), key)

    return _monitors.get(key, traced)(points <= _FEW_POINTS)


def _on_rows(
    monitor: Callable[[Any], Any], example: Any, key: tuple[Hashable, ...]
) -> Callable[[bool], CompiledMonitor]:
    """It is traced once, whether or not it is compiled in haste."""
    layouts, names = [RowLayout(tree) for tree in example[: kernels.LOGS]], list(example.logs)

    def on_rows(*rows: Array) -> tuple[Array, list[Array]]:
        trees = [layout.parted(row) for layout, row in zip(layouts, rows, strict=False)]
        logs = dict(zip(names, rows[kernels.LOGS :], strict=True))
        ended, point = monitor(example._make([*trees, logs]))
        may_switch = point.settings.switch_steps < jnp.inf
        second = jnp.where(point.limits.mixed, ~point.is_loose, point.state.dynamics.choice.stiff)
        leaves = may_switch & (second != (point.limits.solver > 0))
        solver = jnp.where(leaves, 1 - point.limits.solver, point.limits.solver)
        point = point._replace(limits=point.limits._replace(solver=solver))
        going = jnp.where(leaves, int(kernels.Next.LEAVE), int(kernels.Next.STEP))
        joined = [layout.joined(tree) for layout, tree in zip(layouts, point, strict=False)]
        return jnp.where(ended, int(kernels.Next.END), going), [
            *joined,
            *map(point.logs.get, names),
        ]

    shapes = [*((layout.size,) for layout in layouts), *(x.shape for x in example.logs.values())]
    review = kernels.Review(on_rows, shapes)

    @cache
    def compiled(hasty: bool) -> CompiledMonitor:
        reviewer = kernels.CpuReviewer(review, cache_entry(key), hasty=hasty)
        return CompiledMonitor(reviewer, layouts[2], layouts[kernels.RESULTS])

    return compiled
