"""A model's vector field and its derivatives, compiled once and called with NumPy arrays.

The field is in the time of one period, which runs from 0 to 1. Its `constants` are the parameters
and then the logarithm of the period, which a forced model counts in forcing periods. Positions are
as in `stepping.flow`: a positive state is its logarithm, and -inf where the species is absent.

A map's field is the change of its position in one iteration, times the iterations in a period.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import jaxpr_as_fun

from jaxweb.arrays import Floats, Mask
from jaxweb.caching import RecentlyUsed
from jaxweb.errors import InputError
from jaxweb.models import Model, Params
from jaxweb.models.angles import wrapped
from jaxweb.models.structure import exact_when_rare, refuse_jumps
from jaxweb.models.switches import Switch, Switching, mode_of
from jaxweb.models.tracing import check_differentiable, rules_fingerprint, trace
from jaxweb.solutions.characteristic import DelayTerms
from jaxweb.solutions.derivatives import Columns, Derivatives, Field, OnRows
from jaxweb.solutions.totals import Totals
from jaxweb.stepping.coordinates.flow import Arithmetic, to_states

LOG_FLOOR = Arithmetic().log_floor
FLOOR = math.exp(LOG_FLOOR)

_compiled: RecentlyUsed[Derivatives] = RecentlyUsed()
_delay_terms: RecentlyUsed[DelayTerms] = RecentlyUsed()


class System:
    """`link` fills in the parameters that are `tied` to others. `fed` states have an inflow.

    The field keeps the `totals` at their starting values. An `unforced` model has a forcing of
    amplitude 0. `held` has the parameters that would undo either, each with the reason.
    """

    def __init__(
        self,
        model: Model,
        link: Callable[[Params], Params] = lambda p: p,
        tied: Mapping[str, object] | None = None,
        fed: Sequence[int] = (),
        totals: Totals | None = None,
        unforced: bool = False,
    ) -> None:
        self.totals, self.unforced = totals, unforced
        self.held: dict[str, str] = {}
        self.model, self.link, self.tied = model, link, dict(tied or {})
        self.exact, self.fed = exact_when_rare(model, trace(model).fingerprint), list(fed)
        self.switches: Sequence[Switch] = ()  # which no orbit may cross
        self.positive = model.mask(model.positive)
        self._logarithmic = tuple(self.positive.tolist())
        self.size, self.period_index = len(model.states), len(model.params)
        traced = trace(model, lambda t, y, p: model(t, y, link(p))) if tied else trace(model)
        check_differentiable(model, traced.fingerprint)
        self.discrete, self.timed = model.discrete, traced.uses_time and not unforced
        self.forced = self.timed or self.discrete  # then the period is known
        starts = np.abs([*model.states.values()])
        self.typical = np.where(starts > 0, starts, starts.max() or 1.0)
        self.typical = np.where(model.periods > 0, model.periods / (2 * np.pi), self.typical)
        unit = trace(model, lambda t, y, p: self._unit(link(p)), "forcing_period")
        key = (
            traced.fingerprint,
            rules_fingerprint(model) if traced.has_rules else "",
            unit.fingerprint,
            self.size,
            self.period_index,
            self.exact is model or model.positive,
            self.discrete and model.periods.tobytes(),
            totals and (totals.key, model.positive),
            bool(model.delays) and (trace(model).fingerprint, model.positive, bool(tied) and link),
        )
        self._derivatives = _compiled.get(
            key, lambda: Derivatives(self._frozen_field(), self.size, self.period_index + 1)
        )
        self.field = self._derivatives.field  # in JAX
        self.delay_terms = (
            _delay_terms.get(key, lambda: DelayTerms(model, link)) if model.delays else None
        )

    def changed(self, **arguments: Any) -> "System":
        """With other arguments, and all that has been learnt about the model."""
        names = ("model", "link", "tied", "fed", "totals", "unforced")
        made = System(**{name: getattr(self, name) for name in names} | arguments)
        made.typical, made.switches, made.held = self.typical, self.switches, dict(self.held)
        return made

    def weights(self, constants: Floats) -> Floats:
        """Of the states, with a row for each conserved total."""
        if not self.totals:
            return np.zeros((0, self.size))
        if self.totals.samples is None:
            return self.totals.weights
        weights = np.asarray(self._weights(constants))
        scaled = np.abs(weights * self.totals.sizes)
        return np.where(scaled > 1e-11 * scaled.max(axis=1, keepdims=True), weights, 0.0)

    @cached_property
    def _weights(self) -> Callable[[Floats], Array]:
        totals: Any = self.totals
        return jax.jit(lambda c: totals.weights_at(self.model, self.link(self.model.named(c))))

    def keeps_totals(self, states: Floats, constants: Floats) -> Mask:
        """Whether each row has the totals of the start."""
        weights, start = self.weights(constants).T, self.totals.start if self.totals else 0.0
        allowed = 1e-5 * (np.abs(states) + np.abs(start) + 1e-3 * self.typical) @ np.abs(weights)
        return np.asarray((np.abs((states - start) @ weights) <= allowed).all(axis=1))

    def resize(self, sizes: Floats) -> None:
        """Take these as the `typical` sizes, where the defaults are orders of magnitude off.

        A default start may be a population's inoculum, so it is never lowered.
        """
        unknown = np.array([*self.model.states.values()]) == 0
        too_large = unknown & (sizes > 0) & (sizes < 1e-6 * self.typical)
        far_off = (too_large | (sizes > 1e4 * self.typical)) & (self.model.periods == 0)
        self.typical = np.where(far_off, sizes, self.typical)

    def _unit(self, p: Params) -> Any:
        period = self.model.forcing_period
        if not self.timed or period is None:
            return 1.0
        return jnp.abs(period(p) if callable(period) else period)

    def _frozen_field(self) -> Field:
        """Traced now, since a global that the model reads may change before a later compilation."""

        def field(
            time: Array, position: Array, constants: list[Array], logarithmic: Array
        ) -> Array:
            p = self.link(self.model.named(constants))
            period = jnp.exp(constants[-1]) * self._unit(p)
            logs = jnp.where(logarithmic, jnp.maximum(position, LOG_FLOOR), 0.0)
            states = jnp.where(logarithmic, jnp.exp(logs), position)
            rates = self.exact(
                jnp.rint(time * period) if self.discrete else time * period, states, p
            )
            if self.totals:
                rates += self.totals.restoring_term(self.model, states, p)
            if self.discrete:
                growth = jnp.log(jnp.where(logarithmic, rates, 1.0)) - logs
                change = wrapped(self.model.periods, rates - states)
                return period * jnp.where(logarithmic, growth, change)
            return period * rates * jnp.exp(-logs)

        # Constants are separate inputs, so that one that does not move has no tangent at all.
        constants = [np.zeros(())] * (self.period_index + 1)
        jaxpr = jax.make_jaxpr(field)(np.zeros(()), np.zeros(self.size), constants, self.positive)
        frozen = jaxpr_as_fun(jaxpr)
        return lambda time, position, constants, mask: frozen(time, position, *constants, mask)[0]

    def params(self, constants: Floats) -> dict[str, float]:
        linked = self.link(self.model.named(constants))
        return {name: float(linked[name]) for name in self.model.params}

    def period(self, constants: Floats) -> float:
        period = float(self.traced_period(constants)) if self.timed else math.exp(constants[-1])
        return float(round(period)) if self.discrete else period

    def traced_period(self, constants: Any) -> Array:
        return jnp.exp(constants[-1]) * self._unit(self.link(self.model.named(constants)))

    def log_period_gradient(self, constants: Floats) -> Floats:
        """In the constants. The period of a forced model depends on its parameters."""
        if not self.forced:
            return np.eye(len(constants))[-1]
        return np.asarray(jax.grad(lambda c: jnp.log(self.traced_period(c)))(constants))

    def check_smooth(self, positions: Floats, constants: Floats) -> None:
        """Refuses a path that crosses a switch, since collocation would ignore the jump."""
        if not (switches := [switch for switch in self.switches if switch.of_state]):
            return
        switching, p = Switching(self.model, switches), self.link(self.model.named(constants))

        def modes(y: object) -> Array:
            return switching(0.0, y, p, lambda i, value: mode_of(value, switches[i].whole))[2]

        if np.ptp(jax.vmap(modes)(to_states(self.positive, positions)), axis=0).any():
            refuse_jumps(self.model, switches, "A search for orbits")

    def index(self, spelling: str, *, even_held: bool = False) -> int:
        """Of a parameter that is to be varied."""
        name = self.model.resolve(spelling, self.model.params)
        if name in self.held and not even_held:
            raise InputError(f"'{name}' cannot be varied from here, as {self.held[name]}.")
        if name in self.tied:
            raise InputError(f"'{name}' is tied to other parameters, so it cannot be varied.")
        return list(self.model.params).index(name)

    def rows(self, times: Any, positions: Floats, constants: Floats, *more: Floats) -> Floats:
        rows = np.empty((len(positions), 1 + self.size + constants.shape[-1]))
        rows[:, 0], rows[:, 1 : 1 + self.size], rows[:, 1 + self.size :] = (
            times,
            positions,
            constants,
        )
        return np.hstack([rows, *more]) if more else rows

    @property
    def velocity(self) -> OnRows:
        """The field, at `rows`."""
        return self._derivatives.value(self._logarithmic)

    def terms(
        self,
        times: Floats,
        positions: Floats,
        constants: Floats,
        columns: Columns = (),
        *,
        plain: bool = False,
    ) -> Floats:
        """At each point, the Jacobian in the position and in those constants, and then the field.

        With `plain`, positions are the states themselves.
        """
        function = self._derivatives.linear(
            columns, (False,) * self.size if plain else self._logarithmic
        )
        return function(self.rows(times, positions, constants))

    def linear(self, *where: Any, plain: bool = False) -> tuple[Floats, Floats]:
        """The field and the Jacobian of `terms`."""
        terms = self.terms(*where, plain=plain)
        return terms[..., -1], terms[..., :-1]

    def curvature(
        self,
        times: Floats,
        positions: Floats,
        constants: Floats,
        columns: Columns,
        directions: Floats,
    ) -> Floats:
        """The derivative of that Jacobian along a direction, which has the same columns."""
        function = self._derivatives.curvature(columns, self._logarithmic)
        return function(self.rows(times, positions, constants, directions))

    def taylor(self, order: int, curve: Floats) -> Floats:
        """That coefficient of the plain field along a polynomial curve of (states, constants)."""
        padded = np.zeros((order + 1, curve.shape[1]))
        padded[: len(curve)] = curve[: order + 1]
        return self._derivatives.taylor(order)(padded.reshape(1, -1))[0] / math.factorial(order)
