"""Evaluates a model at many trial states, to learn what its source does not say."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import JaxprEqn
from jax.typing import ArrayLike

from jaxweb.arrays import Floats
from jaxweb.caching import RecentlyUsed
from jaxweb.models.cancellation import can_cancel, size_of_terms
from jaxweb.models.definition import Model
from jaxweb.models.jaxprs import bind, flattened, interpret

_SMALLEST_TERM = 1e-100  # smaller terms vanish with the species, and so lose nothing
_BATCH_NUMBERS = 2**14

_probes: RecentlyUsed["Probe"] = RecentlyUsed()


class Probe:
    """Times, states and parameters may have any leading axes that broadcast together.

    `equations` gives the equation of the flat jaxpr that each of the `remainders` belongs to.
    """

    def __init__(self, model: Model) -> None:
        self.jaxpr, self._model = flattened(model), model
        sizes = [e.outvars[0].aval.size * can_cancel(e) for e in self.jaxpr.jaxpr.eqns]
        self.equations = np.repeat(np.arange(len(sizes)), sizes)
        self._batch = int(
            np.clip(
                _BATCH_NUMBERS // (len(model.states) + len(model.params) // 8 + sum(sizes)),
                16,
                2048,
            )
        )
        quickly = {"xla_backend_optimization_level": 0}
        self._compiled = jax.jit(jax.vmap(self._evaluate), compiler_options=quickly)

    def _evaluate(self, time: Array, states: Array, params: Array) -> tuple[Array, Array]:
        results, terms = [jnp.zeros(0)], [jnp.zeros(0)]

        def rule(equation: JaxprEqn, number: int, operands: list[Any]) -> list[Any]:
            outputs = bind(equation, operands)
            if can_cancel(equation):
                results.append(outputs[0].ravel())
                terms.append(size_of_terms(equation, operands).ravel())
            return outputs

        grouped = self._model.grouped(self._model.named(params))
        (derivative,) = interpret(self.jaxpr, [time, states, *grouped], rule)
        sizes = jnp.concatenate(terms)
        shares = jnp.abs(jnp.concatenate(results)) / sizes
        return derivative, jnp.where(sizes > _SMALLEST_TERM, shares, jnp.nan)

    def derivatives(self, times: ArrayLike, states: Floats, params: Floats) -> Floats:
        return self._run(0, times, states, params)

    def remainders(self, times: ArrayLike, states: Floats, params: Floats) -> Floats:
        """The share of its terms' size that is left in each sum, or NaN."""
        return self._run(1, times, states, params)

    def _run(self, output: int, times: ArrayLike, states: Floats, params: Floats) -> Floats:
        shape = np.broadcast_shapes(np.shape(times), states.shape[:-1], params.shape[:-1])
        count = int(np.prod(shape))
        columns = [np.broadcast_to(times, shape).reshape(count).astype(float)] + [
            np.broadcast_to(x, (*shape, x.shape[-1])).reshape(count, x.shape[-1])
            for x in (states, params)
        ]
        parts = []
        for first in range(0, count, self._batch):
            rows = np.minimum(np.arange(first, first + self._batch), count - 1)
            with jax.core.eval_context():  # also while the caller is being traced
                parts.append(self._compiled(*(column.take(rows, 0) for column in columns))[output])
        whole = np.concatenate(parts)[:count]
        return whole.reshape(*shape, whole.shape[-1])


def probe_of(model: Model, fingerprint: str) -> Probe:
    """Models that compute the same share one. A rewritten model has its source's fingerprint."""
    key = fingerprint, len(model.states), len(model.params), model if model.exact else None
    return _probes.get(key, lambda: Probe(model))


@np.errstate(all="ignore")
def fastest_rates(probe: Probe, times: ArrayLike, states: Floats, params: Floats) -> Floats:
    """The spectral radius of the Jacobian at each row, by differences. A 0 is moved off."""
    largest = np.abs(states).max(axis=1, keepdims=True)
    states = np.where(states == 0, np.where(largest > 0, largest, 1.0), states)
    nudged = states * (1 + 1e-6 * np.eye(states.shape[1]))[:, None]
    slopes = probe.derivatives(times, nudged, params) - probe.derivatives(times, states, params)
    jacobians = slopes.transpose(1, 2, 0) / (1e-6 * states[:, None])
    return np.asarray(
        np.abs(np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0))).max(1)
    )
