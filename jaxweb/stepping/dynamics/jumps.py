"""What happens on a surface: resets, the new modes, and the saltation of the tangents.

A nearby run meets the surface a little earlier or later, and so spends that time under the other
derivative. The saltation matrix adds this to the derivative of the reset.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping import tangents
from jaxweb.stepping.coordinates.flow import LN2, Flow, power_of_two
from jaxweb.stepping.dynamics.problem import StepSetup
from jaxweb.stepping.dynamics.surfaces import Approach, ModeState, Surfaces
from jaxweb.stepping.state import Settings, State, changed
from jaxweb.stepping.status import Status

FLATTENED = 1e-13  # what is kept of a tangent that a jump takes to 0, so that it has a direction

_NUDGE = 32  # slacks, by which a value on its surface is moved to the side that it is to have
_PILING_UP = 1e-8  # of the time so far: jumps so close together are taken to be piling up
_ADDED = 1e6  # a positive state that grows by more has been added to, and not multiplied


class Landing(NamedTuple):
    """Where a jump would end."""

    position: Array
    leap: Array  # the change in the position; in an absent species' level, for one that stays so
    tangents: tangents.Tangents
    mode_state: ModeState
    status: Array


def landing(
    flow: Flow,
    surfaces: Surfaces,
    state: State,
    mode_state: ModeState,
    near: Approach,
    setup: StepSetup,
    settings: Settings,
) -> Landing:
    """For the surfaces that are due. A run's first jump only reads its modes."""
    positive, point, position, params = flow.positive, near.point, state.position, settings.params
    frame, coupling = setup.seen_tangents, setup.coupling
    count, time = len(surfaces.whole), point[-1]
    owned = surfaces.owners[:, None] == np.arange(count)
    beyond = jnp.where((near.gaps < 0) & ~surfaces.slider(mode_state), -near.gaps, 0.0)
    slack = jnp.where(owned, (near.slack + beyond / (_NUDGE / 2))[:, None], 0.0).max(0)
    due = (near.due[:, None] & owned).any(0)
    if any(switch.triggers for switch in surfaces.switches):
        due |= (
            _modes_after(surfaces, mode_state, near, point, params, due, slack).modes
            != mode_state.modes
        )
        due &= mode_state.settled > 0
    stays = _NUDGE * slack * jnp.where(surfaces.whole, 0.0, 2 * mode_state.modes - 1)

    def reset(at: Array) -> tuple[Array, Array]:
        return _reset(surfaces, mode_state, *flow.split(at, params), due, stays)

    extended, velocity = flow.extended(point, params), flow.extended(near.velocity, 0 * params)
    landed, along, each_fired = jax.linearize(reset, extended, has_aux=True)
    fired, moving = each_fired.any(), along(velocity) if surfaces.model.events else None
    following = _modes_after(surfaces, mode_state, near, landed, params, due, slack, moving)
    if len(near.waiting):  # a reset may have carried the run across such a surface already
        crossed = (following.modes != mode_state.modes) | jnp.pad(
            each_fired, (len(surfaces.switches), 0)
        )
        following = following._replace(waiting=1.0 * (near.waiting & ~crossed[surfaces.owners]))
    after = surfaces.derivative(landed, surfaces.with_modes(params, following))

    # The first surface that is due decides the delay. Sliding ends with no jump in the derivative.
    first = near.due & (near.due.cumsum() == 1) & ~surfaces.slider(mode_state)
    _, of_gaps = jax.linearize(
        lambda at: surfaces.gaps(*flow.split(at, params), mode_state), extended
    )
    states, vectors = point[:-1], frame.value * tangents.weights(frame, positive)

    def carried(vector: Array) -> Array:
        change = jnp.append(vector, 0.0)
        delay = jnp.where(first, -of_gaps(change) / near.slopes, 0.0).sum()
        return along(change + delay * velocity)[:-1] - delay * after

    # A slide begins exactly on its surface, or it would keep the error of the location for ever.
    wait = jnp.where(first & following.sliding.any(), -near.gaps / near.slopes, 0.0).sum()
    onto = wait * (near.velocity[:-1] - after) if surfaces.slides else 0.0
    changes = flow.with_directions(vectors, settings.directions)
    moved = jax.vmap(carried)(changes) if len(vectors) else vectors
    ratio = jnp.where(positive, landed[:-1] / states, 1.0)
    anew = positive & ~((ratio > 0) & (ratio < _ADDED))
    logs = jnp.log(jnp.where(anew, landed[:-1], ratio)) if surfaces.model.events else 0 * ratio
    scale = jnp.where(anew, jnp.maximum(frame.scale, jnp.rint(logs / LN2)), frame.scale)
    scale = state.tangents.scale + (scale - frame.scale) if flow.structure.linked else scale
    # As within a step, a rare species' own growth is factored out of its component.
    relative = ratio * (frame.value + coupling * (moved / landed[:-1] - vectors / states))
    direct = moved * jnp.where(positive, power_of_two(-scale), 1.0)
    value = jnp.where(positive & ~anew, relative, direct) + FLATTENED * frame.value
    reached = jnp.where(positive, jnp.where(anew, logs, position + logs), landed[:-1])
    reached += onto / jnp.where(positive, states, 1.0)

    pile_up = jnp.where(
        time - mode_state.last_jump <= _PILING_UP * (time + 1e-3 * settings.end),
        mode_state.pile_up + 1,
        0.0,
    )
    status = _status(flow, surfaces, point, landed, params, each_fired, pile_up)
    return Landing(
        reached,
        jnp.where(positive & ~anew, logs, reached - position) * fired,
        tangents.Tangents(value, scale),
        changed(following, settled=1.0, aim=jnp.inf, last_jump=time, pile_up=pile_up),
        status,
    )


def _status(
    flow: Flow,
    surfaces: Surfaces,
    point: Array,
    landed: Array,
    params: Array,
    fired: Array,
    pile_up: Array,
) -> Array:
    stuck = jnp.where(fired.any(), float(Status.PILE_UP), float(Status.SLIDING))
    status = jnp.where(pile_up > 8 + 2 * len(surfaces.whole), stuck, float(Status.UNFINISHED))
    unknown = jnp.isnan(landed.sum() + surfaces.values(point, params).sum())
    status = jnp.where(unknown, Status.NAN, status)
    below = (flow.positive | flow.nonnegative) & (landed[:-1] < jnp.minimum(point[:-1], 0))
    status = jnp.where(below.any(), Status.NEGATIVE, status)
    if (stops := np.array([event.stop for event in surfaces.model.events], bool)).any():
        status = jnp.where((fired & stops).any(), float(Status.STOPPED), status)
    return status


def _reset(
    surfaces: Surfaces, mode_state: ModeState, point: Array, params: Array, due: Array, stays: Array
) -> tuple[Array, Array]:
    """The point after the events that are due, and those that their resets carry it across."""
    model, first = surfaces.model, len(surfaces.switches)
    t, y, p = point[-1], point[:-1], model.named(params)
    fired = [jnp.array(False)] * len(model.events)
    several = len(model.events) > 1
    for _ in range(2 if several else 1):
        for i, event in enumerate(model.events):
            fires, above = due[first + i], mode_state.modes[first + i] > 0
            if event.when is not None:
                if several:
                    across = (event.surface(t, y, p) + stays[first + i] >= 0) != above
                    fires |= across & jnp.stack(fired).any()
                fires &= (event.direction == 0) | (above == (event.direction < 0))
            fires &= ~fired[i]
            y, fired[i] = jnp.where(fires, event.reset(t, y, p), y), fired[i] | fires
    return jnp.append(y, t), jnp.array(fired, bool)


def _modes_after(
    surfaces: Surfaces,
    mode_state: ModeState,
    near: Approach,
    landed: Array,
    params: Array,
    due: Array,
    slack: Array,
    moving: Array | None = None,
) -> ModeState:
    """A surface that was due takes the side that the run now heads for. The others keep theirs.

    `moving` is the derivative of `landed` by the time of the jump. It tells where the reset puts a
    run that is exactly on the surface, and any distance from it then decides the side.
    """
    velocity = near.velocity
    if surfaces.model.events:
        velocity = jnp.append(surfaces.derivative(landed, params), 1.0)
    values, slopes = jax.jvp(lambda at: surfaces.values(at, params), (landed,), (velocity,))
    old_side = jnp.sign(mode_state.modes + 0.5 - jnp.where(surfaces.whole, values, 0.5))
    old_side = jnp.where(surfaces.whole, old_side, 2 * mode_state.modes - 1)
    side = jnp.where(due & (slopes != 0), jnp.sign(slopes), old_side)
    if moving is not None:
        owned = slice(len(values))
        drift = jax.jvp(lambda at: surfaces.values(at, params), (landed,), (moving,))[1]
        exact = values - drift * near.gaps[owned] / near.slopes[owned]
        off = abs(exact) > 4 * near.rounding[owned] + 1e-6 * abs(near.gaps[owned])
        off &= near.due[owned] & ~surfaces.whole & ~surfaces.slider(mode_state)[owned]
        side = jnp.where(off, jnp.sign(exact), side)
    nudges = _NUDGE * side * (slack + near.moment * abs(slopes))
    # A run that starts at the time of a regular event has it still to come, unless that is 0.
    timed = surfaces.whole & (np.arange(len(values)) >= len(surfaces.switches))
    nudges = jnp.where(mode_state.settled > 0, nudges, jnp.where(timed, -1e-13 * values, 0.0))
    modes = surfaces.nudged_modes(landed, params, nudges)
    if not surfaces.slides:
        return mode_state._replace(modes=modes)

    count, was = len(surfaces.switches), mode_state.sliding > 0
    due = due[:count] & np.array([switch.slides for switch in surfaces.switches])
    chosen = jnp.where(was.any(), was, due & (due.cumsum() == 1))
    chosen &= abs(values - surfaces.values(near.point, params))[:count] <= 0  # or a reset left it
    lower = jnp.where(was, mode_state.modes[:count], jnp.minimum(mode_state.modes, modes)[:count])
    below = modes.at[:count].set(jnp.where(chosen, lower, modes[:count]))
    tried = mode_state._replace(modes=below, sliding=chosen * 1.0)
    up, down = surfaces.sides(landed, surfaces.with_modes(params, tried))[1]
    slides = (up > 0) & (down < 0) & ~(was & due).any()
    above = chosen & ~slides & jnp.where(was.any(), up > -down, (modes > mode_state.modes)[:count])
    return mode_state._replace(
        modes=tried.modes.at[:count].add(above * 1.0), sliding=(chosen & slides) * 1.0
    )
