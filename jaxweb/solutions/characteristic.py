"""The characteristic roots of an equilibrium with delays, and the equations of its Hopf points.

With the Jacobians J₀ in the present state and Jₖ in each delayed one, the roots make the matrix
λ - J₀ - Σ Jₖ exp(-λτₖ) singular. The rightmost are near eigenvalues of the equation's generator on
Chebyshev points (Breda, Maset and Vermiglio 2005), and Newton's method then makes them exact.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Complexes, Floats, Mask
from jaxweb.errors import ConvergenceError
from jaxweb.models import Model, Params
from jaxweb.models.structure import exact_when_rare
from jaxweb.models.tracing import trace
from jaxweb.stepping.coordinates.flow import Arithmetic

MORE_ROOTS = 11  # than there are states

_FEWEST_NODES, _LARGEST_MATRIX = 24, 800
_MOVED, _ROUNDS = 0.05, 8  # of a root's size: Newton's method goes further only from a false one


class Characteristic(NamedTuple):
    """`delays` begins with the 0 of the present state."""

    jacobians: Floats
    delays: Floats

    def matrices(self, roots: Complexes) -> tuple[Complexes, Complexes]:
        """At each value, with their derivatives."""
        identity, lags = np.eye(self.jacobians.shape[1]), np.exp(-roots[:, None] * self.delays)
        matrices = roots[:, None, None] * identity - np.tensordot(lags, self.jacobians, 1)
        return matrices, identity + 0j + np.tensordot(lags * self.delays, self.jacobians, 1)

    def matrix(self, root: complex) -> Complexes:
        return self.matrices(np.array([root], complex))[0][0]

    @np.errstate(all="ignore")
    def roots(self) -> Complexes:
        """The rightmost, in no order. There are fewer where the delays have no effect."""
        size, longest = self.jacobians.shape[1], self.delays.max()
        if not (np.isfinite(self.jacobians).all() and (self.delays >= 0).all()):
            raise ConvergenceError("a delay is negative, or the model's derivative is not finite")
        bound = np.abs(np.linalg.eigvals(np.abs(self.jacobians).sum(axis=0))).max(initial=0)
        if not size or bound * longest < 1e-9:
            guesses = np.linalg.eigvals(self.jacobians.sum(axis=0))
        else:
            nodes = min(
                _FEWEST_NODES + int(0.75 * bound * longest), max(_LARGEST_MATRIX // size, 8)
            )
            guesses = np.linalg.eigvals(self._generator(nodes))
        guesses = guesses[guesses.imag >= 0].astype(complex)
        guesses = guesses[np.argsort(-guesses.real)[: 2 * (size + MORE_ROOTS)]]
        roots, step = guesses.copy(), np.zeros(len(guesses))
        for _ in range(_ROUNDS):
            matrices, slopes = map(np.nan_to_num, self.matrices(roots))
            regular = np.abs(np.linalg.det(matrices)) > 0
            step = np.zeros(len(roots), complex)
            step[regular] = 1 / np.linalg.solve(matrices[regular], slopes[regular]).trace(0, 1, 2)
            roots -= np.where(guesses.imag == 0, step.real, step)
        scale = np.abs(guesses) + 1e-6 * bound
        roots = roots[(np.abs(roots - guesses) <= _MOVED * scale) & (np.abs(step) <= 1e-6 * scale)]
        return np.append(roots, roots[roots.imag != 0].conj())

    def _generator(self, count: int) -> Floats:
        size = self.jacobians.shape[1]
        nodes = self.delays.max() / 2 * (np.cos(np.pi * np.arange(count + 1) / count) - 1)
        weights = (-1.0) ** np.arange(count + 1) * np.pad(
            np.ones(count - 1), 1, constant_values=0.5
        )
        slopes = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(count + 1))
        slopes -= np.diag(slopes.sum(axis=1))
        generator = np.kron(slopes, np.eye(size))
        generator[:size] = 0
        for jacobian, delay in zip(self.jacobians, self.delays, strict=True):
            gaps = -delay - nodes
            shares = 1.0 * (gaps == 0) if (gaps == 0).any() else weights / gaps
            generator[:size] += np.kron(shares / shares.sum(), jacobian)
        return generator


class DelayTerms:
    """A model's field in its present and delayed positions. `constants` are as for a `System`."""

    def __init__(self, model: Model, link: Callable[[Params], Params]) -> None:
        self.model, self.link = model, link
        self._exact = exact_when_rare(model.driven, trace(model.driven).fingerprint)
        self._linear = jax.jit(self._linearised)
        self._pair = jax.jit(jax.jacfwd(self._pair_equations, has_aux=True))
        self.multilinear = jax.jit(self._multilinear)

    def _field(self, positions: Array, constants: Array, logarithmic: Array) -> Array:
        logs = jnp.where(logarithmic, jnp.maximum(positions, Arithmetic().log_floor), 0.0)
        states, p = (
            jnp.where(logarithmic, jnp.exp(logs), positions),
            self.link(self.model.named(constants)),
        )
        pasts = dict(zip(self.model.delays, states[1:], strict=True))
        return self._exact(0.0, states[0], Params({**vars(p), **pasts})) * jnp.exp(-logs[0])

    def _everywhen(self, position: Array) -> Array:
        return jnp.tile(position, (1 + len(self.model.delays), 1))

    def _linearised(
        self, position: Array, constants: Array, logarithmic: Array
    ) -> tuple[Array, Array]:
        jacobians = jax.jacfwd(self._field)(self._everywhen(position), constants, logarithmic)
        delays = self.model.delay_lengths(self.link(self.model.named(constants)))
        return jacobians.swapaxes(0, 1), jnp.append(0.0, delays)

    def characteristic(
        self, position: Floats, constants: Floats, logarithmic: Mask, present: Mask
    ) -> Characteristic:
        jacobians, delays = map(np.asarray, self._linear(position, constants, logarithmic))
        return Characteristic(jacobians[:, present][:, :, present], delays)

    def _pair_equations(
        self, unknowns: tuple[Array, ...], logarithmic: Array
    ) -> tuple[Array, Array]:
        """Those of `problems`, in which v and w are turned back by each delay."""
        position, v, w, constants, square = unknowns
        delays = jnp.append(0.0, self.model.delay_lengths(self.link(self.model.named(constants))))[
            :, None
        ]
        phases = jnp.sqrt(square + 0j) * delays
        cosine, sine = jnp.cos(phases).real, delays * jnp.sinc(phases / jnp.pi).real
        at = partial(self._field, constants=constants, logarithmic=logarithmic)
        field, linear = jax.linearize(at, self._everywhen(position))
        turned = (
            linear(cosine * v - sine * w) - w,
            linear(cosine * w + square * sine * v) + square * v,
        )
        equations = jnp.stack([field, *turned])
        return equations, equations

    def pair_terms(
        self,
        copies: Floats,
        constants: Floats,
        square: float,
        present: Mask,
        columns: tuple[int, ...],
    ) -> Floats:
        """As `Problem.linearised` gives them, from the position, v and w of every state."""
        slopes, values = self._pair(
            (*copies, constants, square), self.model.mask(self.model.positive)
        )
        parts = [np.asarray(part)[:, present] for part in (*slopes, values)]
        chosen = [
            *(x[..., present] for x in parts[:3]),
            parts[3][..., list(columns)],
            *(x[..., None] for x in parts[4:]),
        ]
        terms = np.concatenate(chosen, axis=-1)
        return terms.reshape(1, -1, terms.shape[-1])

    def _multilinear(self, states: Array, constants: Array, *directions: Array) -> Array:
        """A derivative of the plain field, along a real direction for each order."""
        function: Callable[[Array], Array] = partial(
            self._field, constants=constants, logarithmic=jnp.zeros(len(states), bool)
        )
        for direction in directions:
            function = partial(_along, function, direction)
        return function(self._everywhen(states))


def _along(function: Callable[[Array], Array], direction: Array, at: Array) -> Array:
    return jnp.asarray(jax.jvp(function, (at,), (direction,))[1])
