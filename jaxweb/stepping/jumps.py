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
from jaxweb.stepping.flow import LN2, Flow, power_of_two
from jaxweb.stepping.state import Settings, State
from jaxweb.stepping.status import Status
from jaxweb.stepping.surfaces import Approach, Modes, Surfaces, allowed_share

FLATTENED = 1e-13  # what is kept of a tangent that a jump takes to 0, so that it has a direction

_NUDGE = 32  # slacks, by which a value on its surface is moved to the side that it is to have
_CROWDED = 1e-8  # of the time so far: jumps so close together are taken to be piling up
_ADDED = 1e6  # a positive state that grows by more has been added to, and not multiplied


class Jump(NamedTuple):
    happens: Array
    position: Array
    leap: Array  # the change in the position; in an absent species' level, for one that stays so
    frame: tangents.Tangents
    held: Modes
    status: Array


def approach(
    flow: Flow, state: State, seen: Array, rates: Array, settings: Settings, instant: Array
) -> Approach:
    """A surface is located far more finely than the solver's error, but clear of rounding."""
    assert flow.surfaces
    assert state.held
    states = flow.states(seen)
    scale = jnp.minimum(state.proposal.size, state.time - state.held.last_jump)
    moment = jnp.maximum(0.01 * settings.rtol * scale, 4 * instant)
    point, velocity = jnp.append(states, state.time), jnp.append(flow.velocity(states, rates), 1.0)
    return Approach.of(flow.surfaces, state.held, point, velocity, settings.params, moment)


def before_surface(
    flow: Flow, held: Modes, near: Approach, position: Array, time: Array, settings: Settings
) -> tuple[Array, Array]:
    """`allowed_share`, for a step that ends at this position and time."""
    assert flow.surfaces
    end = jnp.append(flow.states(position), time)
    velocity = jnp.append(flow.velocity(end[:-1], flow.rates(end, settings.params)), 1.0)
    return allowed_share(flow.surfaces, held, near, end, velocity, settings.params)


def jump(
    flow: Flow,
    state: State,
    near: Approach,
    frame: tangents.Tangents,
    coupling: Array,
    settings: Settings,
) -> Jump:
    """`frame` and `coupling` are as the model sees them. A run's first jump reads its modes."""
    surfaces, positive, point = flow.surfaces, flow.positive, near.point
    held, position, params = state.held, state.position, settings.params
    assert held
    assert surfaces
    count, time = len(surfaces.whole), point[-1]
    own = surfaces.owners[:, None] == np.arange(count)
    beyond = jnp.where((near.gaps < 0) & ~surfaces.slider(held), -near.gaps, 0.0)
    slack = jnp.where(own, (near.slack + beyond / (_NUDGE / 2))[:, None], 0.0).max(0)
    due = (near.due[:, None] & own).any(0)
    if any(switch.triggers for switch in surfaces.switches):
        due |= _modes_after(surfaces, held, near, point, params, due, slack).modes != held.modes
        due &= held.settled > 0
    stays = _NUDGE * slack * jnp.where(surfaces.whole, 0.0, 2 * held.modes - 1)

    def reset(at: Array) -> tuple[Array, Array]:
        return _reset(surfaces, held, at, params, due, stays)

    landed, along, each_fired = jax.linearize(reset, point, has_aux=True)
    fired, moving = each_fired.any(), along(near.velocity) if surfaces.model.events else None
    following = _modes_after(surfaces, held, near, landed, params, due, slack, moving)
    if len(near.waiting):  # a reset may have carried the run across such a surface already
        crossed = (following.modes != held.modes) | jnp.pad(each_fired, (len(surfaces.switches), 0))
        following = following._replace(waiting=1.0 * (near.waiting & ~crossed[surfaces.owners]))
    after = surfaces.derivative(landed, surfaces.with_modes(params, following))

    # The first surface that is due decides the delay. Sliding ends with no jump in the derivative.
    first = near.due & (near.due.cumsum() == 1) & ~surfaces.slider(held)
    _, of_gaps = jax.linearize(lambda at: surfaces.gaps(at, params, held), point)
    states, vectors = point[:-1], frame.value * tangents.weights(frame, positive)

    def carried(vector: Array) -> Array:
        change = jnp.append(vector, 0.0)
        delay = jnp.where(first, -of_gaps(change) / near.slopes, 0.0).sum()
        return along(change + delay * near.velocity)[:-1] - delay * after

    # A slide begins exactly on its surface, or it would keep the error of the location for ever.
    wait = jnp.where(first & following.sliding.any(), -near.gaps / near.slopes, 0.0).sum()
    onto = wait * (near.velocity[:-1] - after) if surfaces.slides else 0.0
    moved = jax.vmap(carried)(vectors) if len(vectors) else vectors
    ratio = jnp.where(positive, landed[:-1] / states, 1.0)
    anew = positive & ~((ratio > 0) & (ratio < _ADDED))
    logs = jnp.log(jnp.where(anew, landed[:-1], ratio)) if surfaces.model.events else 0 * ratio
    scale = jnp.where(anew, jnp.maximum(frame.scale, jnp.rint(logs / LN2)), frame.scale)
    scale = state.tangents.scale + (scale - frame.scale) if flow.faces.linked else scale
    # As within a step, a rare species' own growth is factored out of its component.
    relative = ratio * (frame.value + coupling * (moved / landed[:-1] - vectors / states))
    direct = moved * jnp.where(positive, power_of_two(-scale), 1.0)
    value = jnp.where(positive & ~anew, relative, direct) + FLATTENED * frame.value
    reached = jnp.where(positive, jnp.where(anew, logs, position + logs), landed[:-1])
    reached += onto / jnp.where(positive, states, 1.0)

    crowd = jnp.where(
        time - held.last_jump <= _CROWDED * (time + 1e-3 * settings.end), held.crowd + 1, 0.0
    )
    stuck = jnp.where(fired, float(Status.PILE_UP), float(Status.SLIDING))
    status = jnp.where(crowd > 8 + 2 * count, stuck, float(Status.UNFINISHED))
    status = jnp.where(
        jnp.isnan(landed.sum() + surfaces.values(point, params).sum()), Status.NAN, status
    )
    status = jnp.where(
        ((positive | flow.nonnegative) & (landed[:-1] < jnp.minimum(states, 0))).any(),
        Status.NEGATIVE,
        status,
    )
    return Jump(
        near.due.any() | (held.settled == 0),
        reached,
        jnp.where(positive & ~anew, logs, reached - position) * fired,
        tangents.Tangents(value, scale),
        following._replace(settled=1.0, aim=jnp.inf, last_jump=time, crowd=crowd),
        status,
    )


def _reset(
    surfaces: Surfaces, held: Modes, point: Array, params: Array, due: Array, stays: Array
) -> tuple[Array, Array]:
    """The point after the events that are due, and those that their resets carry it across."""
    model, first = surfaces.model, len(surfaces.switches)
    t, y, p = point[-1], point[:-1], model.named(params)
    fired = [jnp.array(False)] * len(model.events)
    several = len(model.events) > 1
    for _ in range(2 if several else 1):
        for i, event in enumerate(model.events):
            fires, above = due[first + i], held.modes[first + i] > 0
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
    held: Modes,
    near: Approach,
    landed: Array,
    params: Array,
    due: Array,
    slack: Array,
    moving: Array | None = None,
) -> Modes:
    """A surface that was due takes the side that the run now heads for. The others keep theirs.

    `moving` is the derivative of `landed` by the time of the jump. It tells where the reset puts a
    run that is exactly on the surface, and any distance from it then decides the side.
    """
    velocity = near.velocity
    if surfaces.model.events:
        velocity = jnp.append(surfaces.derivative(landed, params), 1.0)
    values, slopes = jax.jvp(lambda at: surfaces.values(at, params), (landed,), (velocity,))
    old_side = jnp.sign(held.modes + 0.5 - jnp.where(surfaces.whole, values, 0.5))
    old_side = jnp.where(surfaces.whole, old_side, 2 * held.modes - 1)
    side = jnp.where(due & (slopes != 0), jnp.sign(slopes), old_side)
    if moving is not None:
        own = slice(len(values))
        drift = jax.jvp(lambda at: surfaces.values(at, params), (landed,), (moving,))[1]
        exact = values - drift * near.gaps[own] / near.slopes[own]
        off = abs(exact) > 4 * near.rounding[own] + 1e-6 * abs(near.gaps[own])
        off &= near.due[own] & ~surfaces.whole & ~surfaces.slider(held)[own]
        side = jnp.where(off, jnp.sign(exact), side)
    nudges = _NUDGE * side * (slack + near.moment * abs(slopes))
    # A run that starts at the time of a regular event has it still to come, unless that is 0.
    timed = surfaces.whole & (np.arange(len(values)) >= len(surfaces.switches))
    nudges = jnp.where(held.settled > 0, nudges, jnp.where(timed, -1e-13 * values, 0.0))
    modes = surfaces.nudged_modes(landed, params, nudges)
    if not surfaces.slides:
        return held._replace(modes=modes)

    count, was = len(surfaces.switches), held.sliding > 0
    due = due[:count] & np.array([switch.slides for switch in surfaces.switches])
    chosen = jnp.where(was.any(), was, due & (due.cumsum() == 1))
    chosen &= abs(values - surfaces.values(near.point, params))[:count] <= 0  # or a reset left it
    lower = jnp.where(was, held.modes[:count], jnp.minimum(held.modes, modes)[:count])
    below = modes.at[:count].set(jnp.where(chosen, lower, modes[:count]))
    tried = held._replace(modes=below, sliding=chosen * 1.0)
    up, down = surfaces.sides(landed, surfaces.with_modes(params, tried))[1]
    slides = (up > 0) & (down < 0) & ~(was & due).any()
    above = chosen & ~slides & jnp.where(was.any(), up > -down, (modes > held.modes)[:count])
    return held._replace(
        modes=tried.modes.at[:count].add(above * 1.0), sliding=(chosen & slides) * 1.0
    )
