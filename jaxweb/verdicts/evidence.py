"""What a verdict is drawn from, and what it says."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxweb.arrays import Floats, Mask
from jaxweb.models.angles import wrapped
from jaxweb.stepping.exponents import Estimate, Trend, trend
from jaxweb.stepping.observer import newest_first
from jaxweb.stepping.state import BLOCKS, Settings
from jaxweb.stepping.trees import Tree, choose
from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.recurrence import (
    RETURNS,
    Block,
    BlockLog,
    Memory,
    Returns,
    Tally,
    section_height,
    strobe_number,
)

QUARTER = BLOCKS // 4


Picker = Callable[[Array], Array]


class Verdict(NamedTuple):
    """Every value is a float, or an array of them with an entry for each state."""

    regime: Array
    period: Array
    loops: Array
    fading: Array
    growth_rate: Array
    landmark: Array  # states that identify the attractor
    landmark_error: Array
    unstable: Array
    reason: Array  # for which it is undecided
    needed: Array  # the duration that a run too short should have

    @classmethod
    def undecided(cls, states: int) -> Self:
        unknown = np.full(states, np.nan)
        return cls.of(0.0, np.nan, 0.0, np.zeros(states), unknown, unknown, unknown)

    @classmethod
    def of(cls, *up_to_landmark_error: ArrayLike) -> Self:
        return cls._make([*up_to_landmark_error, 0.0, 0.0, np.nan])


class Proposal(NamedTuple):
    """A cycle or an equilibrium that the records suggest, and that a direct check must confirm.

    The distances are in each state's level. The run may miss its start by `slack` as it is; where
    that is 0, Newton's method must find the attractor. It may then lie within `linear` of the run
    if it attracts strongly, and within `radius` in any case, as the run is seen to converge.
    A level that has been creeping must have all but lost that `pace` on the attractor.
    """

    verdict: Verdict
    locked: Array  # whether the period is a whole number of forcing periods
    parts: Array  # the most periods that the proposed one might hold
    slack: Array
    linear: Array
    radius: Array
    pace: Array

    @classmethod
    def none(cls, states: int) -> Self:
        return cls._make([Verdict.undecided(states), 0.0, 1.0, *np.zeros((4, states))])


@dataclass(frozen=True)
class Evidence:
    """The records of the recurrence observer and the tangents, over the latest window of blocks.

    `final` says that no longer run will follow, which lowers some bars of proof. If
    `strobed`, the returns are the stroboscopic samples, and not the section's. What is worked
    out is kept, so a branch or loop of JAX needs a copy.
    """

    positive: Mask
    fed: Mask  # the positive states with an inflow
    periods: Floats  # of the angles, and 0 for other states
    autonomous: bool
    jumps: bool  # whether the model has switches or events
    settings: Settings
    atol: Array  # 0 for a positive state
    peak: Array  # the greatest size so far; 1 for a positive state
    absent: Array
    memory: Memory
    logs: dict[str, Array]
    uses_time: bool = True
    delayed: bool = False
    strobed: Array | bool = False
    finished_blocks: Array | int = BLOCKS
    final: Array | bool = False
    growth: Trend = None  # type: ignore[assignment]  # of the tangents; there at a window's end
    weighted: Estimate = None  # type: ignore[assignment]  # their rates, with no bound unless converged
    all_growth: Array | float = 0.0  # of the first tangent, since the start
    chaotic_growth: Array | float = 0.0  # of the first tangent, since the run began to look chaotic
    chaotic_time: Array | float = 0.0  # likewise
    first_runs: Array | float = 1.0  # the run's age, in units of transient + duration

    @property
    def end(self) -> Array:
        return self.settings.end

    @cached_property
    def duration(self) -> Array:
        return self.settings.end - self.settings.begin

    @cached_property
    def edges(self) -> BlockLog:
        return BlockLog.of(self.logs["blocks"])

    @cached_property
    def blocks(self) -> Block:
        """Arrays of (block, state)."""
        return Block._make(column[1:] for column in self.edges.block)

    @cached_property
    def level_trend(self) -> Trend:
        return trend(self.blocks.level_area, self.settings)

    @property
    def forced(self) -> Array | bool:
        """Whether the model depends on time, and a period of that is known."""
        return "strobes" in self.memory.tallies and self.settings.forcing_period > 0

    def covers(self, periods: float) -> Array:
        """Whether the window holds so many periods of any forcing."""
        return ~((self.duration < 0.999 * periods * self.settings.forcing_period) & self.forced)

    @property
    def too_few_periods(self) -> Array:
        """A block that is shorter than the forcing period shows its phases, and no trend."""
        return ~self.covers(BLOCKS)

    def _of_returns(self, both: Mapping[str, Tree], prefix: str = "") -> Tree:
        """The entry for the stroboscopic samples or for the section, whichever are in use."""
        returns, strobes = both[f"{prefix}returns"], both.get(f"{prefix}strobes")
        return returns if strobes is None else choose(self.strobed, strobes, returns)

    @cached_property
    def tally(self) -> Tally:
        return self._of_returns(self.memory.tallies)

    @cached_property
    def all_returns(self) -> Array:
        """How many the window has had."""
        counts = {"returns": self.memory.tallies["returns"].total - self.edges.returns[0]}
        if tally := self.memory.tallies.get("strobes"):
            times = jnp.stack([self.settings.begin, self.end])
            first, last = strobe_number(times, self.settings.forcing_period)
            counts["strobes"] = jnp.minimum(last - first, tally.total)
        return self._of_returns(counts)

    @cached_property
    def return_count(self) -> Array:
        return jnp.minimum(self.all_returns, RETURNS).astype(int)

    @cached_property
    def returns(self) -> Returns:
        return self.latest_returns(self.return_count, RETURNS)

    def latest_returns(self, kept: Array, rows: int, skipped: Array | int = 0) -> Returns:
        """From the newest, and then NaN."""
        log = self._of_returns(self.logs)
        return Returns.of(newest_first(log, self.tally.total - skipped, kept - skipped, rows))

    @cached_property
    def heights(self) -> Array:
        """Of the returns: the sum that peaks on the section."""
        return self.height(self.states(self.returns.levels))

    @cached_property
    def first_heights(self) -> Array:
        """Of the earliest returns since the run was last extended, and then NaN."""
        written = jnp.arange(RETURNS) < self.tally.total - self.tally.earlier
        return jnp.where(written, self._of_returns(self.logs, "first ")[:, 0], jnp.nan)

    def extent(self, first: Array | int, last: Array | int = BLOCKS) -> tuple[Array, Array]:
        """The lowest and highest levels in these blocks."""
        low, high = self.blocks[:2]
        if isinstance(first, int) and isinstance(last, int):
            return low[first:last].min(0), high[first:last].max(0)
        number = jnp.arange(BLOCKS)[:, None]
        within = (number >= first) & (number < last)
        return jnp.where(within, low, jnp.inf).min(0), jnp.where(within, high, -jnp.inf).max(0)

    def width(self, first: Array | int, last: Array | int = BLOCKS) -> Array:
        low, high = self.extent(first, last)
        return high - low

    @cached_property
    def quarters(self) -> tuple[Array, Array]:
        """The lowest and highest levels of (quarter, state)."""
        low, high = (extreme.reshape(4, QUARTER, -1) for extreme in self.blocks[:2])
        return low.min(1), high.max(1)

    @cached_property
    def whole_width(self) -> Array:
        return self.width(0, self.finished_blocks)

    @cached_property
    def late_extent(self) -> tuple[Array, Array]:
        return self.extent(self.finished_blocks // 2, self.finished_blocks)

    @cached_property
    def late_width(self) -> Array:
        return self.late_extent[1] - self.late_extent[0]

    @cached_property
    def size(self) -> Array:
        """What a change in each level is relative to. For a logarithm that is 1."""
        size = jnp.where(self.positive, 1.0, jnp.maximum(*map(jnp.abs, self.late_extent)))
        return jnp.where(self.periods > 0, self.periods / (2 * np.pi), size)

    @cached_property
    def rotating(self) -> Array:
        """The angles that have gone all round."""
        return (self.whole_width > self.periods) & (self.periods > 0)

    @cached_property
    def noise(self) -> Array:
        """The change in each level that the solver's error can explain."""
        return noise_of(self.settings.rtol, self.atol, self.size)

    @cached_property
    def scale(self) -> Array:
        """As `size`, but a state that has fallen towards 0 keeps the size that it has had."""
        return jnp.maximum(self.size, self.peak)

    @cached_property
    def amplitude(self) -> Array:
        """Each level's range, but large against the noise in a state that hardly moves."""
        width = jnp.minimum(self.late_width, np.where(self.periods > 0, self.periods, np.inf))
        return jnp.maximum(width, criteria.least_amplitude * self.noise)

    @cached_property
    def lost_in_noise(self) -> Array:
        """A state that is not positive has no growth rate. It is lost if it stays at 0."""
        return (self.size <= criteria.motion * self.noise) & ~self.positive

    @cached_property
    def drifting(self) -> Array:
        """Whether a level's whole range has moved one way from each quarter to the next."""
        moves = jnp.concatenate([extreme[1:] - extreme[:-1] for extreme in self.quarters])
        least = criteria.drift * self.whole_width + self.noise
        return ((moves > least).all(0) | (moves < -least).all(0)) & ~self.rotating

    @cached_property
    def separation(self) -> Array:
        """By each block, how far nearby orbits had parted, other than by an absent invader.

        The first tangent tells. The others measure areas, which also follow the troughs' depth.
        """
        rates = jnp.where(self.absent & ~self.fed, self.level_trend.slopes, 0.0)
        invasion = jnp.maximum(rates.cumsum(0), 0)
        growth = self.growth.slopes[:, 0].cumsum() - (1 + criteria.invasion_margin) * invasion.max(
            1
        )
        return growth * self.duration / BLOCKS

    @cached_property
    def diverging(self) -> Array:
        return self.separation[-1] > criteria.neutral_growth

    @cached_property
    def contracted(self) -> Array:
        """Whether nearby runs have met so fully that the window's end owes nothing to its start."""
        return (self.separation[-1] < -criteria.forgotten_growth) & ~self.holds_transient

    @cached_property
    def holds_transient(self) -> Array:
        """Then the window holds a transient, and its measures are not the attractor's."""
        return self.diverging | (self.separation.max() > criteria.transient_growth)

    def states(self, levels: Array) -> Array:
        return wrapped(self.periods, jnp.where(self.absent, 0.0, states_at(self.positive, levels)))

    def height(self, states: Array) -> Array:
        return section_height(self.periods, states, self.settings.scales.weights)

    def apart(self, first: Picker, second: Picker, weights: Array) -> Array:
        """The greatest weighted gap between the returns that two functions pick out.

        A forced angle or reset can return to one state at any phase of the forcing, so there the
        time since the last return is compared too.
        """
        times, levels, _ = self.returns
        gaps = (abs(wrapped(self.periods, first(levels) - second(levels))) * weights).max(-1)
        if self.autonomous or not (self.jumps or self.periods.any()):
            return gaps
        waits = jnp.log(times - jnp.append(times[1:], jnp.nan))
        late = first(waits) - second(waits)
        # A turn of the phase weighs as the whole amplitude of a state does.
        unit = (weights * self.amplitude).max()
        return jnp.maximum(gaps, jnp.where(late == late, abs(late) * unit, 0.0))


def noise_of(rtol: Array, atol: Array, size: Array) -> Array:
    return criteria.noise * (jnp.maximum(rtol, criteria.least_tolerance) * size + atol)


def states_at(positive: Mask, position: Array) -> Array:
    return jnp.where(positive, jnp.exp(position), position) if positive.any() else position


def highest(values: Array, where: Array) -> Array:
    return jnp.where(where, values, -jnp.inf).max()
