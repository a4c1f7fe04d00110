"""How many steps the ring of a run with delays must hold."""

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.errors import InputError
from jaxweb.models import Model
from jaxweb.models.probing import fastest_rates, probe_of
from jaxweb.models.tracing import explained, trace
from jaxweb.stepping.history.rows import Ring

MAX_BYTES = 2**28  # of one run's ring
LARGER = 8  # times the rows, for the runs that have filled theirs

_FEWEST_ROWS = 128
_STEPS_PER_RATE = 2.0  # in the model's fastest time, where the run is calm


def ring_for(model: Model, rows: int, tangents: int) -> Ring:
    return Ring(rows, len(model.states), tangents, bool(model.positive))


def fits(ring: Ring) -> bool:
    return 8 * ring.rows * ring.width <= MAX_BYTES


@np.errstate(all="ignore")
def first_rows(
    model: Model, params: Floats, starts: Floats, span: float, max_step: float | None, tangents: int
) -> int:
    """For these points, and a run of this `span`. A ring that is too short is found out later."""
    if not model.delays:
        return 0
    with explained("A delay"):
        delays = np.asarray(model.delay_lengths(model.named(params.T))).reshape(
            len(model.delays), -1
        )
    for name, values in zip(model.delays, delays, strict=True):
        for wrong in values[~(values >= 0) | (values == np.inf)][:1]:
            raise InputError(f"The delay '{name}' must be finite and 0 or more, not {wrong:g}.")
    few = slice(None, None, -(-len(params) // 16))
    rates = fastest_rates(probe_of(model, trace(model).fingerprint), 0.0, starts[few], params[few])
    pace = max(_STEPS_PER_RATE * np.median(rates), 1 / (max_step or np.inf))
    needed, rows = min(delays.max(), span) * pace, _FEWEST_ROWS
    if not fits(ring := ring_for(model, int(needed), tangents)):
        raise InputError(
            f"A delay of {delays.max():g} needs a history of about {needed:.1g} steps, or "
            f"{8e-6 * needed * ring.width:,.0f} MB for each run. "
            f"The limit is {MAX_BYTES / 1e6:.0f} MB."
        )
    while rows < 8 * needed and fits(ring_for(model, LARGER * rows, tangents)):
        rows *= LARGER
    return rows
