"""Follows states however rare they get: positive ones with an inflow, and closed groups of others.

A state with an inflow has the per-capita rate inflow / x, so the ratios among linked states matter
however rare they all are. The model therefore sees them *lifted* into the range of a float.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxweb.stepping.coordinates.flow import LN2, Flow
from jaxweb.stepping.tangents import Tangents

# In powers of 2. Levels above the ceiling are seen as they are. Below it, a gap between one level
# and the next is narrowed to the widest that can matter to a float.
_CEILING, _WIDEST_GAP = -173.0, 65.0
_TANGENT_GAP, _TANGENT_FLOOR = 130.0, -290.0

_NEVER_ABOVE, _ABOVE, _SUNK, _EMERGING = 0.0, 1.0, 2.0, 3.0
_REGROWN = 1e3  # times the absolute tolerance


def lifted(flow: Flow, position: Array, frame: Tangents) -> tuple[Array, Tangents]:
    """The position and the tangents as the model sees them."""
    seen, scale = list(position), list(frame.scale.T)
    for group in flow.structure.linked:
        members = np.array(group)
        octaves = jnp.maximum(position[members] / LN2, -1e15)
        absent = position[members] == -jnp.inf
        lift = jnp.where(absent, 1e15, _lift(octaves, _CEILING, _WIDEST_GAP))
        scales = frame.scale[:, members]
        room = [jnp.maximum(_lift(row, 0.0, _TANGENT_GAP), _TANGENT_FLOOR - row) for row in scales]
        raised = scales + jnp.minimum(lift, jnp.stack(room)) if room else scales
        for k, i in enumerate(group):
            seen[i] = jnp.maximum(position[i] + LN2 * lift[k], flow.arithmetic.log_floor)
            scale[i] = jnp.rint(raised[:, k])
    return jnp.stack(seen), frame._replace(scale=jnp.stack(scale, axis=1))


def _lift(levels: Array, ceiling: float, widest: float) -> Array:
    """Whole amounts that narrow the gaps below the ceiling, and keep the order."""
    earlier = np.tri(len(levels), k=-1, dtype=bool)
    above = jnp.where(earlier, levels >= levels[:, None], levels > levels[:, None])
    gaps = jnp.min(jnp.where(above, jnp.minimum(levels, ceiling), ceiling), axis=1) - levels
    excess = jnp.rint(jnp.maximum(gaps - widest, 0.0))
    return excess + jnp.sum(jnp.where(above, excess, 0.0), axis=1)


def inflow_jump(
    flow: Flow, position: Array, seen: Array, rates: Array, instant: Array
) -> tuple[Array, Array]:
    """Which states an inflow more than triples in an instant, and the position after that.

    No step could follow such a logarithm, as that of a state which starts at 0.
    """
    fed = np.isin(np.arange(len(position)), flow.structure.fed)
    inflow_jumps = (rates * instant > 2) & fed
    present = position > -jnp.inf
    deepest = jnp.max(jnp.where(flow.positive & present, seen - position, 0.0))
    before = jnp.where(present, position, flow.arithmetic.log_floor - deepest)
    return inflow_jumps, jnp.where(inflow_jumps, before + jnp.log(rates * instant), position)


def _members(flow: Flow) -> NDArray[np.intp]:
    """Of (group, place). A smaller group repeats its states."""
    most = max(map(len, flow.structure.closed))
    return np.array([np.resize(group, most) for group in flow.structure.closed])


def _for_states(flow: Flow, values: Array, closed: Array) -> Array:
    """Each state's value from its group's, and 1 where that is not closed at this point."""
    values = jnp.where(closed > 0, values, 1.0) if flow.structure.depends_on_params else values
    groups = np.full(len(flow.positive), len(values))
    groups[_members(flow)] = np.arange(len(values))[:, None]
    return jnp.append(values, 1.0)[groups]


def depths(flow: Flow, states: Array, peak: Array, closed: Array) -> Array:
    """For each state of a closed group, how far below its peaks the group is. Otherwise 1."""
    if not flow.structure.closed:
        return jnp.ones(len(states))
    shares = jnp.abs(states) / jnp.maximum(peak, 1e-300)
    return _for_states(flow, shares[_members(flow)].max(axis=1), closed)


def against_underflow(flow: Flow, states: Array, peak: Array, closed: Array) -> Array:
    """Factors that keep a group far below its tolerance from underflow, as 0 is for ever."""
    deep = jnp.abs(states) <= math.exp(flow.arithmetic.log_floor) * peak
    return _for_states(flow, jnp.where(deep[_members(flow)].all(axis=1), 16.0, 1.0), closed)


def regrowth(
    flow: Flow, history: Array, states: Array, atol: Array, closed: Array
) -> tuple[Array, Array]:
    """Each closed group's history, and whether one has grown back from below the tolerance."""
    if not flow.structure.closed:
        return history, jnp.zeros((), bool)
    sizes, limits = jnp.abs(states)[_members(flow)], atol[_members(flow)]
    above, far_above = (sizes > limits).any(axis=1), (sizes > _REGROWN * limits).any(axis=1)
    if flow.structure.depends_on_params:
        history = jnp.where(closed > 0, history, _NEVER_ABOVE)
    # A group that leaps out in one step has been fed, as by a pulse, and has not grown.
    emerged = jnp.where((history >= _SUNK) & ~far_above, _EMERGING, _ABOVE)
    kept = jnp.where(history == _NEVER_ABOVE, _NEVER_ABOVE, _SUNK)
    return jnp.where(above, emerged, kept), ((history == _EMERGING) & far_above).any()
