"""Makes events of a file's `global` lines."""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxweb.models.entries import Params
from jaxweb.models.events import Event
from jaxweb.models.xpp.equations import Equations
from jaxweb.models.xpp.statements import Flag, Statements


def events_of(
    statements: Statements, equations: Equations, start: list[float], p: Params
) -> tuple[list[Event], list[float]]:
    """The events, and the start after those that XPPAUT fires at t = 0."""
    events = []
    for flag in statements.flags:
        then = partial(_reset, equations, flag)
        period = flag.period if flag.period and not equations.varies(flag.period) else None
        if period:
            every = partial(equations.one, period, 0.0, np.zeros(len(start)))
            events.append(Event(then=then, every=every))
        if period or (not flag.sign and flag.condition.text.strip().casefold() == "t"):
            start = np.asarray(then(0.0, np.array(start), p)).tolist()
            if any(equations.reads_parameters(own) for own in flag.assignments):
                statements.remark(
                    flag.condition,
                    "this event changes the start, which is computed once from the file's "
                    "parameters and does not follow a scan of them",
                )
            continue
        if not flag.sign:
            statements.remark(
                flag.condition,
                "an event of sign 0 fires at every crossing; XPPAUT's needs a step to land on 0",
            )
        when = partial(equations.one, flag.condition)
        events.append(Event(when, then, direction=flag.sign))
    return events, start


def _reset(equations: Equations, flag: Flag, t: Any, y: Any, p: Params) -> Any:
    """As in XPPAUT, an assignment sees the states that earlier ones set, but old fixed values."""
    order, after = list(equations.states), list(y)
    for own in flag.assignments:
        after[order.index(own.name.casefold())] = equations.computed([own], t, y, p, after)[0]
    return jnp.array(after, float)
