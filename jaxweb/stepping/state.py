"""What a trajectory carries from step to step, and what stays fixed. Every value is a float64."""

from typing import Any, NamedTuple

from jaxweb.stepping import control, tangents
from jaxweb.stepping.methods import stiffness
from jaxweb.stepping.surfaces import Modes


class Scales(NamedTuple):
    """Each state's first size and its weight in the section, and which groups are closed."""

    sizes: Any
    weights: Any
    closed: Any


class Settings(NamedTuple):
    """What stays the same throughout a run. Measures cover the time from `begin` to `end`.

    A state's absolute tolerance is `atol` plus the share `peak_share` of its peak so far.
    """

    begin: Any
    end: Any
    since: Any  # where the window of the weighted averages begins
    rtol: Any
    atol: Any
    peak_share: Any
    max_step: Any
    pause_at: Any  # a number of steps, after which the run stops and can be resumed
    pause_after: Any  # a time, likewise. A pause changes no step.
    budget: Any  # of steps
    switch_steps: Any  # a point changes solver only with so many steps ahead; inf for never
    forcing_period: Any  # NaN without one
    scales: Scales
    params: Any  # last, so that a review need not know their number


class Growth(NamedTuple):
    """Each tangent's summed log growth, and the time integral of that sum over this block."""

    total: Any
    area: Any
    weighted: Any  # the growth under each of `averages.weights`
    window: Any  # the time under the first of them
    pending: Any  # the time since the tangents were last normalised


class State(NamedTuple):
    status: Any
    time: Any
    position: Any
    peak: Any  # the greatest size so far of each state that is not positive
    history: Any  # of each closed group: whether it has sunk below the tolerance
    proposal: control.Proposal
    choice: stiffness.Choice
    steps: Any
    edge: Any  # the next block edge to reach
    knot: Any  # the next time at which the model changes its formula, or inf
    tangents: tangents.Tangents
    growth: Growth
    memories: tuple[Any, ...]
    held: Modes | None  # for a model with switches or events
