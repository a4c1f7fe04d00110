"""Tests one verdict against an independent run. Nothing here comes from jaxweb's own tests."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from census.integration import TOLERANCE, Floats, Integrator, Stretch

_AT_REST, _RETURNS, _APART = 1e-5, 1e-4, 1e-6  # of a state's size, and of its range
_PERIOD = 1e-6  # the relative error that an unforced cycle's period may have
_PRIMES = [n for n in range(2, 128) if all(n % k for k in range(2, n))]
_DOUBLINGS = 7  # of the time that a run is given to arrive
_PIECES, _NUDGE = 40, 1e-5
_CHAOS = 16  # factors of e


class Claim(NamedTuple):
    regime: str
    period: float
    survives: np.typing.NDArray[np.bool_]
    time: float
    levels: Floats
    unstable: bool


@dataclass
class Judge:
    """Of one point."""

    integrator: Integrator
    p: Any
    start: Floats

    def __post_init__(self) -> None:
        entry = self.integrator.entry
        self.logs, self.span = entry.positive, entry.duration
        self.forcing = self.integrator.period(self.p)
        self.circles = np.array([entry.angles.get(name, 0.0) for name in entry.starts])
        sizes = np.abs([*entry.starts.values()]).max(axis=1)
        self.sizes = np.ones(len(sizes)) if self.logs else sizes
        if self.forcing < np.inf:
            self.span = self.forcing * max(np.ceil(self.span / self.forcing), 32)

    def outcome(self, claim: Claim) -> tuple[str, str]:
        """One of right, sensitive, transient and wrong, and what the independent run did.

        A start is *sensitive* if its fate depends on the tolerance, as after a chaotic transient
        between two attractors. There the claim is tested from its own state.
        """
        levels = self._levels(self.start)
        reached = self._run(levels, 0, claim.time).end
        if not self._fault(claim, reached, doublings=1):
            return "right", ""
        other = self.integrator.run(levels, 0, claim.time, self.p, 30 * TOLERANCE).end
        sensitive = np.abs(self._gap(other, reached) / self.sizes).max() > 1e-3
        sensitive = sensitive or claim.unstable or self._parts(levels, 0.0)
        if sensitive and not self._fault(claim, claim.levels, doublings=1):
            return "sensitive", ""
        if not (fault := self._fault(claim, reached, _DOUBLINGS)):
            return "right", ""
        places = (levels, 0.0), (claim.levels, claim.time)
        if claim.regime == "chaotic" and any(self._parts(*place) for place in places):
            return "transient", fault
        return "wrong", fault

    def _parts(self, levels: Floats, time: float) -> bool:
        """Whether runs from here pass through chaos, if only for a while."""
        nudges = 1e-9 * self.sizes * np.random.default_rng(0).normal(size=(4, len(levels)))
        runs = (islice(self._twins(levels + own, time), _PIECES) for own in nudges)
        return any(parted > _CHAOS / 2 for run in runs for _, _, parted in run)

    def _levels(self, states: Floats) -> Floats:
        return np.log(np.maximum(states, 1e-300)) if self.logs else states

    def _run(self, levels: Floats, time: float, span: float) -> Stretch:
        return self.integrator.run(levels, time, time + span, self.p)

    def _gap(self, a: Floats, b: Floats) -> Floats:
        turns = np.rint((a - b) / np.where(self.circles > 0, self.circles, np.inf))
        return np.asarray(a - b - turns * self.circles)

    def _fault(self, claim: Claim, levels: Floats, doublings: int) -> str:
        """A run that is still on its way to an equilibrium or a cycle is given longer."""
        tests = {"equilibrium": self._of_rest, "periodic": self._of_cycle}
        if claim.regime not in tests:
            return self._of_irregular(claim, levels)
        time = claim.time
        for doubling in range(doublings + 1):
            if not (fault := tests[claim.regime](claim, levels, time)) or doubling == doublings:
                break
            span = max(self.span, claim.time) * 2 ** max(doubling - 1, 0)
            nudge = _APART * self.sizes * np.cos(np.arange(len(levels)))  # off anything unstable
            levels, time = self._run(levels + nudge, time, span).end, time + span
        return fault

    def _of_survivors(self, claim: Claim, levels: Floats, growth: Floats) -> str:
        """A lost species is rare and still falls. A survivor keeps its level."""
        if self.logs:
            falls = (levels < -200) | ((growth < 0) & (levels < -7))
            return "" if (falls | claim.survives).all() else "a lost species persists"
        gone = np.abs(levels) < _AT_REST * self.sizes
        return "" if (gone | claim.survives).all() else "a lost state is not at 0"

    def _of_rest(self, claim: Claim, levels: Floats, time: float) -> str:
        """For a ramp, the run must also be at rest far in the future."""
        kept = claim.survives | (not self.logs)
        span = self.forcing if self.forcing < np.inf else self.span / 16
        for begin in (time, time + 1000 * span):
            end, low, high = self._run(levels, begin, span)
            if ((high - low > _AT_REST * self.sizes) & kept).any():
                return "moves"
        elsewhere = np.abs(self._gap(end, claim.levels)) > 1e-3 * self.sizes
        if (elsewhere & kept).any():
            return "rests elsewhere"
        if not self.logs and (claim.survives & (self.circles == 0) & (np.abs(end) < 1e-30)).any():
            return "a survivor is at 0"
        return self._of_survivors(claim, end, end - levels)

    def _of_cycle(self, claim: Claim, levels: Floats, time: float) -> str:
        kept, period = claim.survives | (not self.logs), claim.period
        end, low, high = self._run(levels, time, period)
        ranges = np.maximum(high - low, _AT_REST * self.sizes)

        def miss(reached: Floats) -> float:
            return float((np.abs(self._gap(reached, levels)) / ranges)[kept].max(initial=0))

        if not ((high - low)[kept] > 0.1 * _AT_REST * self.sizes[kept]).any():
            return "rests"
        later = self._run(levels, time + period * np.ceil(60 * self.span / period), period).end
        if self.forcing == np.inf:
            onward = self._run(end, time + period, _PERIOD * period).end - end
            end, later = (self._closest(x, onward, levels, kept / ranges) for x in (end, later))
        if max(miss(end), miss(later)) > _RETURNS:
            return "does not return"
        periods = period / self.forcing
        if self.forcing < np.inf and abs(periods - round(periods)) > 1e-9 * periods:
            return "no whole number of forcing periods"
        for prime in (
            _PRIMES[:4] if not periods else [n for n in _PRIMES if round(periods) % n == 0]
        ):
            # A run that alternates on its way to a shorter cycle misses it a little less each time.
            if (now := miss(self._run(levels, time, period / prime).end)) < _APART:
                return f"returns after 1/{prime} of the period"
            if now < min(1000 * miss(end), 100 * _RETURNS):
                return f"may be closing in on 1/{prime} of the period"
        return self._of_survivors(claim, end, end - levels)

    def _closest(self, end: Floats, onward: Floats, start: Floats, weights: Floats) -> Floats:
        """The point between `end - onward` and `end + onward` that is nearest to the start."""
        gap, along = self._gap(start, end) * weights, onward * weights
        return np.asarray(end + np.clip(gap @ along / (along @ along + 1e-300), -1, 1) * onward)

    def _twins(self, levels: Floats, time: float) -> Iterator[tuple[Stretch, float, float]]:
        """A run in pieces, with the time, and by how many factors of e a nearby run has parted."""
        direction, parted = np.random.default_rng(0).normal(size=len(levels)), 0.0
        while True:
            twin = levels + _NUDGE * self.sizes * direction / np.linalg.norm(direction)
            piece, twin = (self._run(own, time, self.span / _PIECES) for own in (levels, twin))
            levels, gap = piece.end, (twin.end - piece.end) / self.sizes + 1e-14
            # Otherwise one has just been reset, and the other is about to be.
            if np.linalg.norm(gap) < 0.1 or not self.integrator.entry.threshold:
                direction = gap
                parted += np.log(min(np.linalg.norm(gap), 0.1) / _NUDGE)
            yield piece, (time := time + self.span / _PIECES), parted

    def _of_irregular(self, claim: Claim, levels: Floats) -> str:
        """Chaos is watched until two runs have parted for sure, and the rest for a fixed time."""
        chaotic, count = claim.regime == "chaotic", _PIECES * int(np.ceil(claim.time / self.span))
        seen: list[tuple[Stretch, float, float]] = []
        for each in islice(self._twins(levels, claim.time), count * 4 if chaotic else count // 2):
            seen.append(each)
            if chaotic and each[2] > _CHAOS and len(seen) >= _PIECES // 2:
                break
        ends = np.array([(piece.low, piece.high) for piece, _, _ in seen])
        (first_low, first_high), (low, high) = (
            (half[:, 0].min(axis=0), half[:, 1].max(axis=0)) for half in np.array_split(ends, 2)
        )
        last, time, parted = seen[-1]
        if claim.regime == "heteroclinic":
            return "" if low.min() < min(first_low.min(), -30) else "no deeper troughs"
        sinks = ((high < (first_low + first_high) / 2) & (high < -15)) | (high < -250)
        if self.logs and (claim.survives == sinks).any():
            return "other species survive"
        if chaotic:
            return "" if parted > _CHAOS else "no stretching"
        # Along a torus nearby runs neither part nor meet, and its width stays the same.
        if abs(parted) > _CHAOS / 2:
            return f"nearby runs part by {parted:.0f} factors of e"
        if np.abs((high - low) / (first_high - first_low) - 1)[claim.survives].max() > 0.05:
            return "its width changes"
        return self._of_no_return(claim, last.end, time)

    def _of_no_return(self, claim: Claim, levels: Floats, time: float) -> str:
        reached = levels
        for number in range(64 * (self.forcing < np.inf)):
            reached = self._run(reached, time + number * self.forcing, self.forcing).end
            if (np.abs(self._gap(reached, levels)) < 1e-8 * self.sizes)[claim.survives].all():
                return f"returns after {number + 1} forcing periods"
        return ""
