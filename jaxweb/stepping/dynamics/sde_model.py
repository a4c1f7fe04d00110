"""A noisy model's drift and diffusion, in the coordinates that its schemes step in.

A positive state is a logarithm, except within a step of one that has an inflow. The model's white
noise and its coloured noise, the `colours`, follow its parameters.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats, Mask
from jaxweb.models import Model
from jaxweb.models.cancellation import without_cancellation
from jaxweb.models.noise_structure import NoiseStructure, white_sources
from jaxweb.models.structure import ModelStructure
from jaxweb.models.tracing import trace
from jaxweb.models.zeros import at_zero
from jaxweb.stepping.coordinates.flow import Arithmetic
from jaxweb.stepping.noise.draws import Address, PathSettings, Purpose, normals
from jaxweb.stepping.state import Settings

FLOOR = math.exp(Arithmetic().log_floor)


@dataclass(frozen=True, eq=False)
class NoisyModel:
    """A `point` holds the states and then the time, and `inputs` the parameters and the noise."""

    model: Model
    structure: ModelStructure

    @property
    def noise(self) -> NoiseStructure:
        assert self.structure.noise
        return self.structure.noise

    @cached_property
    def exact(self) -> Model:
        return without_cancellation(self.model.driven, self.structure.cancelling)

    @cached_property
    def uses_time(self) -> bool:
        """Other than in its events."""
        return trace(self.model.driven, self.model.driven).uses_time

    @property
    def whites(self) -> int:
        return white_sources(self.model)

    @property
    def sources(self) -> int:
        return sum(source.size for source in self.model.noise.values())

    def mask(self, states: tuple[int, ...]) -> Mask:
        return np.isin(np.arange(len(self.model.states)), states)

    @property
    def logarithmic(self) -> Mask:
        return self.model.mask(self.model.positive) & ~self.mask(self.structure.fed)

    @property
    def is_additive(self) -> bool:
        return self.noise.additive and not (self.structure.fed and self.whites)

    def inputs(self, params: Array, colours: Array, white: Array | None = None) -> Array:
        return jnp.concatenate(
            [params, jnp.zeros(self.whites) if white is None else white, colours]
        )

    def correlation_times(self, params: Array) -> Array:
        p = self.model.named(params)
        coloured = (source for source in self.model.noise.values() if source.time is not None)
        times = (jnp.full(source.size, source.correlation_time(p), float) for source in coloured)
        return jnp.concatenate([jnp.zeros(0), *times])

    def first_colours(self, settings: Settings) -> Floats:
        """On the host: from their stationary distribution."""
        path, count = PathSettings(*np.asarray(settings.path).T), self.sources - self.whites  # type: ignore[arg-type]
        if not count:
            return np.zeros((len(settings.path), 0))
        return np.asarray(normals(path, Address(0.0), Purpose.FIRST_COLOURS, count).T)

    def whole(self, point: Array, inputs: Array) -> Array:
        """The model as it is written."""
        return self.exact(point[-1], self._seen(point), self.exact.named(inputs))

    def drift(self, point: Array, inputs: Array) -> Array:
        """With no white noise, and no term that it multiplies."""
        white = {n: each.dimensions for n, each in self.model.noise.items() if each.time is None}
        states, p = self._seen(point), self.exact.named(inputs)
        return self._per_unit(point, at_zero(lambda p: self.exact(point[-1], states, p), p, white))

    def diffusion(self, point: Array, inputs: Array, white: Array) -> Array:
        """The effect of these values of the white noise."""
        first = len(self.model.params)

        def driven(values: Array) -> Array:
            parts = inputs[:first], values, inputs[first + self.whites :]
            return self.whole(point, jnp.concatenate(parts))

        return self._per_unit(point, jax.jvp(driven, (jnp.zeros(self.whites),), (white,))[1])

    def columns(self, point: Array, inputs: Array) -> Array:
        """By (source, state)."""
        if not self.whites:
            return jnp.zeros((0, len(point) - 1))
        return jax.vmap(lambda white: self.diffusion(point, inputs, white))(jnp.eye(self.whites))

    def grouped_columns(self, point: Array, inputs: Array) -> Array:
        """Fewer columns, whose squares have the same sum."""
        members = [np.isin(np.arange(self.whites), group) for group in self.noise.groups]
        if not members:
            return jnp.zeros((0, len(point) - 1))
        return jax.vmap(lambda white: self.diffusion(point, inputs, white))(
            jnp.array(members, float)
        )

    def variance(self, point: Array, inputs: Array) -> Array:
        return (self.grouped_columns(point, inputs) ** 2).sum(axis=0)

    def stratonovich(self, point: Array, inputs: Array) -> Array:
        """The whole right-hand side, in the calculus that has the ordinary chain rule."""
        rates = self._per_unit(point, self.whole(point, inputs))
        if self.model.calculus != "ito":
            return rates

        def self_derivative(white: Array) -> Array:
            def column(states: Array) -> Array:
                change = self.diffusion(jnp.append(states, point[-1]), inputs, white)
                return change * jnp.where(self.logarithmic, states, 1.0)

            return jax.jvp(column, (point[:-1],), (column(point[:-1]),))[1]

        correction = jax.vmap(self_derivative)(jnp.eye(self.whites)).sum(axis=0)
        return rates - self._per_unit(point, correction) / 2

    def _seen(self, point: Array) -> Array:
        """A stage may take a state to 0, where a root has no derivative."""
        floored = self.mask((*self.noise.demographic, *self.structure.fed)) & ~self.logarithmic
        states = point[:-1]
        return jnp.where(floored & (states < FLOOR), FLOOR, states) if floored.any() else states

    def _per_unit(self, point: Array, change: Array) -> Array:
        return change / jnp.where(self.logarithmic, point[:-1], 1.0)
