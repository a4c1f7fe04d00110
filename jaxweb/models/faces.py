"""Checks the promise of `positive`: a state at exactly 0 stays there."""

from collections.abc import Callable
from functools import lru_cache

import jax
import numpy as np
from numpy.typing import NDArray

from jaxweb.errors import InputError
from jaxweb.models.definition import Model

_SAMPLES = 256


def check_faces(
    model: Model,
    fingerprint: str,
    params: NDArray[np.float64],
    starts: NDArray[np.float64],
    end_time: float,
) -> None:
    """Try each positive state at 0, for sampled rows of `params`, other states and times.

    A NaN there, as in x log(x), proves nothing: the solver never evaluates a model at 0.
    """
    zeroed = np.flatnonzero(model.mask(model.positive))
    if not len(zeroed):
        return
    random = np.random.default_rng(0)
    count = max(_SAMPLES, 8 * len(zeroed))
    rows = np.linspace(0, len(params) - 1, count).round().astype(int)
    which = zeroed[np.arange(count) % len(zeroed)]
    states = np.where(starts[rows] == 0, 1.0, starts[rows])
    states = states * np.exp(random.uniform(-2, 2, states.shape))
    states[np.arange(count), which] = 0
    times = random.uniform(0, 1, count) ** 3 * end_time
    evaluate = _evaluator(model, fingerprint)
    derivatives = np.asarray(evaluate(times, states, params[rows]))[np.arange(count), which]
    for sample in np.flatnonzero(np.abs(derivatives) > 0)[:1]:
        state = list(model.states)[which[sample]]
        raise InputError(
            f"State '{state}' of model '{model.name}' is declared positive, but at {state} = 0 its "
            f"derivative is {derivatives[sample]:.3g}, not 0. Leave it out of `positive`; a "
            "harvested or stocked population belongs in `nonnegative`."
        )


@lru_cache(maxsize=32)
def _evaluator(model: Model, fingerprint: str) -> Callable[..., jax.Array]:
    """The fingerprint is part of the key, since a model may read a global that has changed."""
    evaluate = jax.vmap(lambda t, y, p: model(t, y, model.named(p)))
    return jax.jit(evaluate, compiler_options={"xla_backend_optimization_level": 0})
