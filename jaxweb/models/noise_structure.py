"""How noise enters a model, which decides the scheme. It is found by sampling the model."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxweb.arrays import Floats, Mask
from jaxweb.errors import InputError
from jaxweb.models.definition import Model
from jaxweb.models.probing import fastest_rates, probe_of
from jaxweb.models.tracing import trace

Group = tuple[int, ...]

STEPS_IN_A_PERIOD = 24  # of a forcing, at the least

_RARE, _RARER = 1e-20, 1e-40
_SAME = 1e-7  # of the terms of a difference, which has their rounding
_LARGE = 1e6  # a value of the noise that lifts its term clear of the drift's rounding
_STEP_SHARE, _FEWEST_STEPS = 0.25, 2**14  # of the model's time scale; in its default duration


@dataclass(frozen=True)
class NoiseStructure:
    """White noise is `additive` if its size in the position does not depend on the state.

    The variance of a `demographic` state's noise falls like the state itself. Those of them with no
    inflow are `absorbed` at 0. No two white sources in one of the `groups` act on the same state.
    """

    additive: bool = True
    demographic: Group = ()
    absorbed: Group = ()
    groups: tuple[Group, ...] = ()


def white_sources(model: Model) -> int:
    return sum(source.size for source in model.noise.values() if source.time is None)


def with_random_noise(model: Model, params: Floats) -> Floats:
    """Rows of parameters for the `driven` model."""
    count = len(model.driven.params) - len(model.params)
    return np.hstack([params, np.random.default_rng(0).normal(size=(len(params), count))])


def feels_noise(model: Model, times: Floats, states: Floats, params: Floats) -> bool:
    driven, noisy = model.driven, with_random_noise(model, params)
    quiet = np.pad(params, ((0, 0), (0, noisy.shape[1] - params.shape[1])))

    def effects(t: Floats, y: Floats, values: Floats) -> jax.Array:
        return jnp.stack([event.reset(t, y, driven.named(values)) for event in driven.events])  # type: ignore[arg-type]

    functions: list[Callable[..., Any]] = [probe_of(driven, trace(driven).fingerprint).derivatives]
    functions += [jax.vmap(effects)] * bool(driven.events)
    loud = np.where(noisy == quiet, quiet, _LARGE * noisy)
    with jax.core.eval_context():
        return not all(
            np.array_equal(f(times, states, rows), f(times, states, quiet), equal_nan=True)
            for f in functions
            for rows in (noisy, loud)
        )


def noise_structure(model: Model, times: Floats, states: Floats, params: Floats) -> NoiseStructure:
    """From trials of a flow. Refuses one that is not linear in its white noise."""
    if model.discrete or not white_sources(model):
        return NoiseStructure()
    sample = _Sample(model, times, with_random_noise(model, params))
    sample.check_linear(states)
    positive, size = model.mask(model.positive), len(model.states)
    # Far from the start too, and at either sign.
    random = np.random.default_rng(0)
    signs = np.where(positive, 1.0, random.choice([-1.0, 1.0], states.shape))
    far = signs * states * 10 ** random.uniform(-3, 3, states.shape)
    here, there = (
        sample.diffusion(x, others) / np.where(positive, x, 1.0)
        for x, others in ((states, False), (far, True))
    )
    additive = bool(np.allclose(here, there, 1e-5, 0))
    demographic, absorbed = [], []
    for i in range(size * (not additive)):
        rare, rarer = (
            np.abs(states) * np.where(np.arange(size) == i, x, 1) for x in (_RARE, _RARER)
        )
        first, second = ((sample.diffusion(x)[..., i] ** 2).sum(axis=0) for x in (rare, rarer))
        power = np.log(first / second)[first > 0] / math.log(_RARE / _RARER)
        drift = sample.values(np.where(np.arange(size) == i, 0.0, rare), 0.0)[:, i]
        if ((power > 0.01) & (power < 1.99)).any() and not (drift < 0).any():
            demographic.append(i)
            absorbed += [i] * (not (drift > 0).any())
    if demographic and model.calculus != "ito":
        raise InputError(
            f"The state '{list(model.states)[demographic[0]]}' has demographic noise, which needs "
            'calculus="ito". In Stratonovich\'s sense its drift would gain an inflow at 0.'
        )
    touched = ((here != 0) | (there != 0)).any(axis=1)
    return NoiseStructure(additive, tuple(demographic), tuple(absorbed), _disjoint_groups(touched))


class _Sample:
    def __init__(self, model: Model, times: Floats, params: Floats) -> None:
        self.model, self.times, self.params = model, times, params
        self.probe = probe_of(model.driven, trace(model.driven).fingerprint)
        self.white = len(model.params) + np.arange(white_sources(model))

    def values(self, states: Floats, white: Floats | float, recoloured: bool = False) -> Floats:
        """`white` may have leading axes."""
        params = np.tile(self.params, (*np.shape(white)[:-2], 1, 1))
        params[..., self.white[-1] + 1 :] *= -0.7 if recoloured else 1.0
        params[..., self.white] = white
        return self.probe.derivatives(self.times, states, params)

    def diffusion(self, states: Floats, recoloured: bool = False) -> Floats:
        """By (source, trial, state)."""
        impulses = _LARGE**4 * np.eye(len(self.white))[:, None]
        change = self.values(states, impulses, recoloured) - self.values(states, 0.0, recoloured)
        return change / _LARGE**4

    def check_linear(self, states: Floats) -> None:
        first, second = np.random.default_rng(1).normal(size=(2, len(states), len(self.white)))
        names = list(self.model.driven.params)
        for scale in (1.0, _LARGE):
            noises = scale * np.stack([0 * first, first, second, 2 * second - 3 * first])
            terms = self.values(states, noises) * np.array([2, -3, 2, -1])[:, None, None]
            sound = np.isfinite(terms[0])
            if not (np.abs(terms.sum(0)) <= _SAME * np.abs(terms).sum(0))[sound].all():
                sources = dict.fromkeys(names[i].partition("[")[0] for i in self.white)
                raise InputError(
                    f"Model '{self.model.name}' is not linear in its white noise "
                    f"({', '.join(sources)}), which has no values and can only be multiplied and "
                    "added. Coloured noise, as jaxweb.Noise(time=1.0), may enter in any way."
                )


def _disjoint_groups(touched: Mask) -> tuple[Group, ...]:
    groups: list[list[int]] = []
    for source, states in enumerate(touched):
        free = (group for group in groups if not (touched[group] & states).any())
        if (group := next(free, None)) is None:
            groups.append(group := [])
        group.append(source)
    return tuple(map(tuple, groups))


@np.errstate(all="ignore")
def default_step(model: Model) -> float:
    """A power of 2, from the Jacobian and the noise around the model's own start and parameters.

    Nothing of a scan enters, so its points share their paths, and each is as it would be alone.
    """
    start, count = np.array([*model.states.values()]), 16
    sizes = np.where(start == 0, np.abs(start).max() or 1.0, start)
    states = sizes * np.random.default_rng(0).uniform(0.5, 1.5, (count, len(start)))
    times, params = (
        np.linspace(0, model.duration, count),
        np.tile([*model.params.values()], (count, 1)),
    )
    positive, probe = model.mask(model.positive), probe_of(model, trace(model).fingerprint)
    rates = fastest_rates(probe, times, states, params)
    if white_sources(model) and positive.any():
        diffusion = _Sample(model, times, with_random_noise(model, params)).diffusion(states)
        rates += ((diffusion / states) ** 2).sum(axis=0)[:, positive].max(axis=1)
    p = model.named(params[0])
    memories = [s.correlation_time(p) for s in model.noise.values() if s.time is not None]
    scales = [1 / np.nanmedian(rates), *map(float, memories)]
    if (period := model.forcing_period) and trace(model.driven, model.driven).uses_time:
        scales.append(
            abs(float(period(p) if callable(period) else period))
            / STEPS_IN_A_PERIOD
            / 2
            / _STEP_SHARE
        )
    step = min(model.duration / _FEWEST_STEPS, *(_STEP_SHARE * x for x in scales if x > 0), np.inf)
    return 2.0 ** round(math.log2(step))
