"""Makes events of a file's `global` lines."""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.models.entries import Params
from jaxweb.models.events import Event
from jaxweb.models.xpp.equations import Equations
from jaxweb.models.xpp.statements import Declaration, Flag, Statements


def events_of(
    statements: Statements, equations: Equations, start: list[float], p: Params
) -> tuple[list[Event], list[float]]:
    """The events, and the start after those that XPPAUT fires at t = 0."""
    events = []
    for flag in statements.flags:
        then = partial(_reset, equations, flag, statements.reset_parameters)
        period = flag.period if flag.period and not equations.varies(flag.period) else None
        if period:
            every = partial(equations.one, period, 0.0, np.zeros(len(start)))
            events.append(Event(then=then, every=every, stop=flag.stops))
        if period or (not flag.sign and flag.condition.text.strip().casefold() == "t"):
            start = np.asarray(then(0.0, np.array(start), p)).tolist()
            if any(equations.reads_parameters(assignment) for assignment in flag.assignments):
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
        # XPPAUT's condition must come from beyond 0, and jaxweb counts 0 itself as above.
        when = partial(_falling if flag.sign < 0 else Equations.one, equations, flag.condition)
        events.append(Event(when, then, direction=abs(flag.sign), stop=flag.stops))
    return events, start


def _falling(equations: Equations, condition: Declaration, t: Array, y: Array, p: Params) -> Any:
    return -equations.one(condition, t, y, p)


def _reset(
    equations: Equations, flag: Flag, parameters: set[str], t: Any, y: Any, p: Params
) -> Any:
    """As in XPPAUT, an assignment sees the states that earlier ones set.

    It sees the old fixed quantities, and the old values of the `parameters` that events set.
    """
    order, seen, after = list(equations.states), list(y), list(y)
    for assignment in flag.assignments:
        place = order.index(key := assignment.name.casefold())
        after[place] = equations.computed([assignment], t, y, p, seen)[0]
        if key not in parameters:
            seen[place] = after[place]
    return jnp.array(after, float)
