"""Verdicts under noise: whether runs that feel the same noise meet or part, and who survives.

A noisy run never repeats, and its positive exponent is no proof of deterministic chaos.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.stepping import exponents
from jaxweb.stepping.exponents import Estimate
from jaxweb.stepping.observer import Log, Logs, Observer, StepRecord
from jaxweb.stepping.state import BLOCKS, Settings
from jaxweb.stepping.trees import choose
from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.regimes import Regime
from jaxweb.verdicts.undecided import UndecidedReason


class Levels(NamedTuple):
    """A level is a position, but for an absent species it is the sum of its per-capita growth.

    `area` is its integral over this block.
    """

    level: Array
    area: Array
    record: Array
    late_record: Array  # in the last quarter of the measured time


@dataclass(frozen=True)
class LevelObserver(Observer):
    """Its log "levels" has, at each edge, the level and its integral over the block before."""

    name = "regime"

    def log_rows(self) -> dict[str, int]:
        return {"levels": BLOCKS + 1}

    def start(self, position: Floats) -> Levels:
        level = np.where(np.isneginf(position), 0.0, position)
        return Levels._make([level, 0 * level, level, level - np.inf])

    def update(self, memory: Levels, step: StepRecord) -> tuple[Levels, Logs]:
        end, area = step.transition, jnp.where(step.at_edge, 0.0, memory.area)
        assert end.leap is not None
        level = jnp.where(end.position > -jnp.inf, end.position, memory.level + end.leap)
        late = jnp.where(step.start.edge > 0.75 * BLOCKS, level, -jnp.inf)
        moved = Levels(
            level,
            area + step.size / 2 * (memory.level + level),
            jnp.maximum(memory.record, level),
            jnp.maximum(memory.late_record, late),
        )
        log = Log(step.at_edge, step.start.edge - step.at_edge, jnp.concatenate(memory[:2]))
        return choose(end.accepted, moved, memory._replace(area=area)), {"levels": log}


def growth_rates(log: Array, settings: Settings) -> Estimate:
    levels, areas = jnp.split(log, 2, axis=-1)
    return exponents.plain_estimate(levels, exponents.trend(areas[1:], settings), settings)


def is_fading(memory: Levels, growth: Estimate) -> Array:
    """A decline that chance could explain must have gone much further than a significant one."""
    depth = memory.record - memory.late_record
    needed = jnp.where(growth.rate < -growth.error, criteria.far_below, criteria.noisy_depth)
    return (growth.rate < 0) & (depth > needed)


def regime_under_noise(largest: Estimate, invasion: Estimate) -> tuple[Array, Array]:
    """With the reason if it is undecided. `invasion` is that of the fastest absent species."""
    hidden = (invasion.rate > 0) & (largest.rate < invasion.rate + largest.error + invasion.error)
    parts = jnp.where((largest.rate > largest.error) & ~hidden, Regime.DESYNCHRONISING, 0)
    regime = jnp.where(largest.rate < -largest.error, Regime.SYNCHRONISING, parts)
    reason = jnp.where(hidden, UndecidedReason.INVASION, UndecidedReason.NEUTRAL)
    return regime, jnp.where(regime == Regime.UNDECIDED, reason, UndecidedReason.NONE)
