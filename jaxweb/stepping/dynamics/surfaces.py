"""The surfaces at which a run jumps: its model's switches, and then its events.

Within a step each surface's mode is held, so the solver sees a smooth model. A *gap* is positive
while a value is on its mode's side. Steps are cut to end where a gap closes.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.models import Model
from jaxweb.models.switches import Switch, Switching, mode_of

_PAST_EXIT = 1e-7  # of the jump: sliding ends so far past its exit, so that the run leaves for sure
_PARALLEL = 1e-6  # two surfaces whose delays agree so well are one
_PROBE = 0.4  # of a step, where a gap's interpolant is checked


class ModeState(NamedTuple):
    """What a run carries. While it slides, that switch's mode is the one below the surface."""

    modes: Array
    sliding: Array  # 1 for the switch on which it slides
    settled: Array  # 0 until the modes have been read off the start
    aim: Array  # the length of step that ends on a surface, after one that overshot
    last_jump: Array
    pile_up: Array  # how many jumps in a row came with almost no time between them
    collapsed: Array  # when a jump last flattened each tangent
    waiting: Array  # 1 for each gap that closed together with another, and has yet to jump

    @classmethod
    def start(cls, points: int, surfaces: "Surfaces", exponents: int) -> "ModeState":
        zeros = np.zeros(points)
        sliding = np.zeros((points, len(surfaces.switches) * surfaces.slides))
        never = np.full((points, exponents), -np.inf)
        modes = np.zeros((points, len(surfaces.whole)))
        waiting = np.zeros((points, len(surfaces.owners) * (len(surfaces.whole) > 1)))
        far = zeros + np.inf
        return cls._make([modes, sliding, zeros, far, -far, zeros, never, waiting])


class Surfaces:
    """Functions take a `point`, the states with the time appended, and the parameters.

    `smooth` is the derivative of the states, from the parameters and the switches' modes.
    """

    def __init__(
        self,
        model: Model,
        switches: tuple[Switch, ...],
        smooth: Callable[[Array, Array], Array],
        time_sign: float,
    ) -> None:
        self.model, self.switches, self.smooth, self._sign = model, switches, smooth, time_sign
        timed = [event.when is None for event in model.events]
        self.whole = np.array([*(switch.whole for switch in switches), *timed])
        self.slides = any(switch.slides for switch in switches)
        self.owners = np.append(np.arange(len(self.whole)), np.flatnonzero(self.whole))  # of gaps
        self.mode_count = len(switches) * (1 + self.slides)  # these follow the parameters

    @cached_property
    def _switching(self) -> Switching:
        return Switching(self.model, self.switches)

    def with_modes(self, params: Array, mode_state: ModeState) -> Array:
        """The parameters as the flow takes them."""
        model_params = params[: len(self.model.params)]
        return jnp.concatenate(
            [model_params, mode_state.modes[: len(self.switches)], mode_state.sliding]
        )

    def read(
        self, point: Array, params: Array, choose: Callable[[int, Array], Any]
    ) -> tuple[Array, Array]:
        """The values, and the modes that `choose(surface, value)` gives, each in its turn."""
        t, y, p = self._sign * point[-1], point[:-1], self.model.named(params)
        if self.switches:
            _, values, modes = self._switching(t, y, p, choose)
        else:
            values = jnp.stack([event.surface(t, y, p) for event in self.model.events])
            modes = jnp.zeros(0)
        for number in range(len(self.switches), len(self.whole)):
            modes = jnp.append(modes, choose(number, values[number]))
        return values, modes

    def values(self, point: Array, params: Array) -> Array:
        """In the modes that follow the parameters."""
        first, count = len(self.model.params), len(self.switches)
        return self.read(point, params, lambda i, value: params[first + i] if i < count else 0.0)[0]

    def nudged_modes(self, point: Array, params: Array, nudges: Array) -> Array:
        return self.read(point, params, lambda i, v: mode_of(v + nudges[i], self.whole[i]))[1]

    def sides(self, point: Array, params: Array) -> tuple[list[Array], list[Array]]:
        """The derivatives on the two sides of a slide, and how fast each moves its value."""
        first, count = len(self.model.params), len(self.switches)
        sliding, below = params[first + count :], params[: first + count]
        fields = [
            self.smooth(point, modes) for modes in (below, below + jnp.pad(sliding, (first, 0)))
        ]

        def value(at: Array) -> Array:
            return jnp.where(sliding > 0, self.values(at, params)[:count], 0.0).sum()

        return fields, [jax.jvp(value, (point,), (jnp.append(f, 1.0),))[1] for f in fields]

    def derivative(self, point: Array, params: Array) -> Array:
        """On a surface of sliding it is Filippov's: the mix of both sides that stays on it."""
        if not self.slides:
            return self.smooth(point, params)
        (below, above), (up, down) = self.sides(point, params)
        slides = params[-len(self.switches) :].sum() > 0
        share = up / jnp.where(slides, up - down, 1.0)
        mixed = below + share * (above - below)
        rounding = jnp.where(abs(mixed) < 1e-15 * abs(above - below), mixed, 0.0)  # would drift
        return jnp.where(slides, mixed - jax.lax.stop_gradient(rounding), below)

    def gaps(self, point: Array, params: Array, mode_state: ModeState) -> Array:
        values, modes = self.values(point, params), mode_state.modes
        first = jnp.where(self.whole, values - modes, values * (2 * modes - 1))
        gaps = jnp.concatenate([first, (modes + 1 - values)[np.flatnonzero(self.whole)]])
        if not self.slides:
            return gaps
        up, down = self.sides(point, params)[1]
        return jnp.where(self.slider(mode_state), _PAST_EXIT * (up - down) ** 2 - up * down, gaps)

    def slider(self, mode_state: ModeState) -> Array:
        """Which gaps are those of the switch on which the run slides."""
        return (
            jnp.pad(mode_state.sliding, (0, len(self.whole) - len(mode_state.sliding)))[self.owners]
            > 0
        )


class Approach(NamedTuple):
    """The gaps at the start of a step. One within its `slack` of 0 that is closing is `due`.

    A nearby run meets surfaces one after the other, so each needs a saltation of its own. Those
    that close together therefore jump in turn, with no time between, and the later ones are
    `waiting`. Surfaces that lie on one another are met as one.
    """

    point: Array
    velocity: Array  # of the point
    gaps: Array
    slopes: Array
    slack: Array
    moment: Array  # the time to within which a surface is located
    due: Array
    waiting: Array
    rounding: Array  # of the gaps

    @classmethod
    def of(
        cls,
        surfaces: Surfaces,
        mode_state: ModeState,
        point: Array,
        velocity: Array,
        params: Array,
        moment: Array,
    ) -> "Approach":
        gaps, along = jax.linearize(lambda at: surfaces.gaps(at, params, mode_state), point)
        unequal = 1 + np.modf(np.sqrt(2.0) * np.arange(len(point)))[0]
        slopes = along(velocity)
        rounding = 1e-15 * abs(along(point * unequal))
        slack = moment * abs(slopes) + rounding
        due = ((gaps <= slack) & (slopes < 0)) | (surfaces.slider(mode_state) & (gaps < 0))
        due, waiting = due & (mode_state.settled > 0), jnp.zeros(0, bool)
        if len(mode_state.waiting):
            due |= mode_state.waiting > 0
            delays = along(np.append(unequal[:-1], 0.0)) / slopes
            first = due & (due.cumsum() == 1)
            delay = jnp.where(first, delays, 0.0).sum()
            waiting = due & ~first & (abs(delays - delay) > _PARALLEL * abs(delay))
            due &= ~waiting
        return cls(point, velocity, gaps, slopes, slack, moment, due, waiting, rounding)

    @property
    def time_to_surface(self) -> Array:
        """The time to the nearest surface, by Newton's method."""
        closing = (self.slopes < 0) & (self.gaps > 0)
        return jnp.where(closing, -self.gaps / self.slopes, jnp.inf).min()


def allowed_share(
    surfaces: Surfaces,
    mode_state: ModeState,
    start: Approach,
    end: Array,
    velocity: Array,
    params: Array,
) -> tuple[Array, Array]:
    """Of a step to the point `end`: the share before a gap closes, and whether that can be told.

    Each gap is followed by its cubic Hermite interpolant, so a graze within the step is seen too.
    """
    size = end[-1] - start.point[-1]
    gaps, slopes = jax.jvp(lambda at: surfaces.gaps(at, params, mode_state), (end,), (velocity,))
    a, b, c = _hermite(start.gaps, size * start.slopes, gaps, size * slopes)
    x, y, z = _hermite(start.point, size * start.velocity, end, size * velocity)
    probed = surfaces.gaps(
        start.point + _PROBE * (x + _PROBE * (y + _PROBE * z)), params, mode_state
    )
    miss = abs(start.gaps + _PROBE * (a + _PROBE * (b + _PROBE * c)) - probed)
    rough = miss > 0.02 * (abs(start.gaps) + abs(gaps) + abs(probed)) + 1e3 * start.slack

    first = jnp.maximum(start.gaps, 0.0)

    def gap(s: Array) -> Array:
        return first + s * (a + s * (b + s * c))

    margin = start.slack + start.moment * abs(slopes)
    dip = -a / (b + jnp.sqrt(b * b - 3 * a * c))
    high = jnp.where((dip > 0) & (dip < 1) & (gap(dip) < -margin), dip, 1.0)
    crosses, low = gap(high) < -margin, jnp.zeros_like(high)
    for _ in range(3):
        middle = (low + high) / 2
        low, high = jnp.where(gap(middle) > 0, jnp.stack([middle, high]), jnp.stack([low, middle]))
    root = high
    for _ in range(3):
        newton = root - gap(root) / (a + root * (2 * b + 3 * root * c))
        root = jnp.where((newton > low) & (newton < high), newton, (low + root) / 2)
    return jnp.where(crosses, root, 1.0).min(), ~rough.any()


def _hermite(start: Array, early: Array, end: Array, late: Array) -> tuple[Array, Array, Array]:
    """The coefficients of s, s² and s³."""
    change = end - start
    return early, 3 * change - 2 * early - late, early + late - 2 * change
