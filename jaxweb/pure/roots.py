"""Differentiable equilibria and orbits: Newton's method, with implicit gradients."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.bifurcations.results import Equilibrium, Orbit
from jaxweb.errors import InputError, brief
from jaxweb.models import Model, Params
from jaxweb.pure.guards import only_if
from jaxweb.scans.inputs.parameters import named_entries
from jaxweb.solutions.system import FLOOR
from jaxweb.stepping.methods.tableau import DOP853

_STEPS = 8  # of DOP853 in a segment, which spans two intervals of the reference's mesh
_SETTLED = 1e-10
MAX_UNKNOWNS = 3000

Changes = Mapping[str, Any] | None


class Cycle(NamedTuple):
    state: Array
    period: Array
    mean: Array


def _constants(reference: Equilibrium | Orbit, kind: type, params: Changes) -> Array:
    """The reference's parameters and logarithm of its period, with the given ones changed."""
    if not isinstance(reference, kind):
        raise InputError(
            f"This needs an {kind.__name__} to start from, not {brief(type(reference).__name__)}."
        )
    system, constants = reference._solution.system, jnp.asarray(reference._solution.constants)
    for name, value in named_entries(system.model, "params", params, system.model.params).items():
        constants = constants.at[system.index(name)].set(value)
    return constants


def _root(residual: Callable[[Array, Array], Array], guess: Floats, constants: Array) -> Array:
    """Not by optimistix, whose gradient raises an error for a whole batch if one member fails."""

    def solved(function: Callable[[Array], Array], at: Array, value: Array) -> Array:
        return jnp.linalg.solve(jax.jacfwd(function)(at), value)

    def newton(function: Callable[[Array], Array], first: Array) -> Array:
        def step(carry: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
            point, _, count = carry
            jacobian, value = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(point)
            change = jnp.linalg.solve(jacobian, value)
            return point - change, jnp.abs(change / (1 + jnp.abs(point))).max(), count + 1

        point, moved, _ = jax.lax.while_loop(
            lambda carry: (carry[1] > _SETTLED) & (carry[2] < 40), step, (first, jnp.ones(()), 0)
        )
        return only_if(moved <= _SETTLED, point)

    return jax.lax.custom_root(
        lambda x: residual(x, constants),
        jnp.asarray(guess),
        newton,
        lambda linear, value: solved(linear, jnp.zeros_like(value), value),
    )


def _rates(reference: Equilibrium | Orbit) -> Callable[[Array, Array, Array], Array]:
    """The field of every state, from the present ones in units of their sizes."""
    solution = reference._solution
    absent, rows = np.full(solution.system.size, np.log(FLOOR)), np.flatnonzero(solution.present)

    def rates(time: Array, scaled: Array, constants: Array) -> Array:
        position = jnp.asarray(absent).at[rows].set(scaled * solution.sizes)
        return solution.system.field(time, position, constants, solution.system.positive)

    return rates


def _states(reference: Equilibrium | Orbit, scaled: Array) -> Array:
    solution = reference._solution
    logs = jnp.where(solution.logarithmic, scaled, 0.0)
    present = jnp.where(solution.logarithmic, jnp.exp(logs), scaled * solution.sizes)
    states = jnp.zeros((*scaled.shape[:-1], solution.system.size)) * scaled.sum()
    return states.at[..., np.flatnonzero(solution.present)].set(present)


def equilibrium(reference: Equilibrium, params: Changes = None) -> Array:
    """The state of the equilibrium that Newton's method finds from `reference`, on its face.

    Parameters
    ----------
    reference
        An equilibrium from `jaxweb.equilibria`.
    params
        The parameters that differ from the reference's. Their values may be traced.

    Returns
    -------
    jax.Array
        A value for each state.

    Examples
    --------
    >>> rest = jw.equilibria("lorenz")[-1]
    >>> round(float(jax.grad(lambda rho: jw.pure.equilibrium(rest, {"rho": rho})[2])(28.0)), 6)
    1.0
    """
    constants, solution = _constants(reference, Equilibrium, params), reference._solution
    if not solution.present.any():
        return jnp.zeros(solution.system.size)
    rates, speed = _rates(reference), np.abs(solution.flow[1][0]).max(axis=1) * solution.sizes

    def residual(scaled: Array, constants: Array) -> Array:
        return rates(jnp.zeros(()), scaled, constants)[solution.present] / np.where(
            speed > 0, speed, 1
        )

    return _states(reference, _root(residual, solution.path[0] / solution.sizes, constants))


def eigenvalues(reference: Equilibrium, params: Changes = None) -> Array:
    """The eigenvalues of the equilibrium that Newton's method finds from `reference`.

    Parameters
    ----------
    reference
        An equilibrium from `jaxweb.equilibria`.
    params
        The parameters that differ from the reference's. Their values may be traced.

    Returns
    -------
    jax.Array
        Complex, by falling real part.

    Examples
    --------
    >>> rest = jw.equilibria("lorenz")[-1]
    >>> bool(jw.pure.eigenvalues(rest, {"rho": 24.0})[0].real < 0)
    True
    """
    system, state = reference._solution.system, equilibrium(reference, params)
    model: Model = system.exact
    model.refuse_delays("jaxweb.pure.eigenvalues")
    p: Params = system.link(model.named(_constants(reference, Equilibrium, params)))
    floored = jnp.where(reference._solution.present, state, 1e-60)
    values = jnp.linalg.eigvals(jax.jacfwd(lambda y: model(0.0, y, p))(floored))
    return values[jnp.lexsort((-values.imag, -(abs(values) if model.discrete else values.real)))]


class _Shooting:
    """Multiple shooting with fixed steps on the reference's mesh, so that all shapes are known."""

    def __init__(self, reference: Orbit, params: Changes) -> None:
        constants = _constants(reference, Orbit, params)
        self.reference, self.solution = reference, reference._solution
        solution, self.rates = self.solution, _rates(reference)
        joined = 1 if solution.system.discrete else 2  # intervals in a segment
        self.edges = np.append(solution.mesh.edges[:-1:joined], 1.0)
        firsts = slice(0, -1, joined * solution.mesh.nodes)
        guess = solution.path[firsts] / solution.sizes
        if guess.size > MAX_UNKNOWNS:
            raise InputError(
                f"This orbit needs {guess.size:,} unknowns, and the limit is {MAX_UNKNOWNS:,}."
            )
        velocity = solution.flow[0][firsts, solution.present] / solution.sizes
        velocity /= np.linalg.norm(velocity) or 1

        def unpacked(unknowns: Array, constants: Array) -> tuple[Array, Array]:
            starts = unknowns[: guess.size].reshape(guess.shape)
            return starts, constants.at[-1].set(unknowns[-1]) if solution.has_phase else constants

        def residual(unknowns: Array, constants: Array) -> Array:
            starts, constants = unpacked(unknowns, constants)
            gaps = (self.segments(starts, constants)[0] - jnp.roll(starts, -1, axis=0)).ravel()
            return (
                jnp.append(gaps, ((starts - guess) * velocity).sum())
                if solution.has_phase
                else gaps
            )

        first = np.append(guess, solution.constants[-1:][: int(solution.has_phase)])
        starts, self.constants = unpacked(_root(residual, first, constants), constants)
        # The mesh was made for the reference. Shorter steps show whether it still serves.
        finer = self.segments(*jax.lax.stop_gradient((starts, self.constants)), 2 * _STEPS)[0]
        resolved = jnp.abs(finer - jnp.roll(starts, -1, axis=0)).max() < 1e-7
        moving = (jnp.ptp(starts, axis=0).max() > 1e-6) | (len(starts) == 1)
        self.starts = only_if(resolved & moving, starts)
        self.period = only_if(resolved & moving, solution.system.traced_period(self.constants))

    def segment(
        self, start: Array, span: Array, constants: Array, steps: int = _STEPS
    ) -> tuple[Array, Array, Array]:
        """The end, and the integrals of the states and of the absent species' growth rates."""
        solution, size = self.solution, (span[1] - span[0]) / steps
        count, stages = len(start), DOP853.stages

        def field(time: Array, y: Array) -> Array:
            rates, states = (
                self.rates(time, y[:count], constants),
                _states(self.reference, y[:count]),
            )
            return jnp.concatenate(
                [rates[solution.present] / solution.sizes, states, rates[~solution.present]]
            )

        def step(y: Array, time: Array) -> tuple[Array, None]:
            def stage(slopes: Array, row: tuple[Array, ...]) -> tuple[Array, None]:
                i, node, weights = row
                return slopes.at[i].set(
                    field(time + node * size, y + size * weights @ slopes)
                ), None

            rows = np.arange(stages), DOP853.nodes[:stages], DOP853.weights[:stages, :stages]
            slopes, _ = jax.lax.scan(
                stage, jnp.zeros((stages, len(y))), tuple(map(jnp.asarray, rows))
            )
            return y + size * (DOP853.weights[stages, :stages] @ slopes), None

        first = jnp.append(start, jnp.zeros(2 * solution.system.size - count))
        if solution.system.discrete:
            last = first + (span[1] - span[0]) * field(span[0], first)
        else:
            last, _ = jax.lax.scan(step, first, span[0] + size * np.arange(steps))
        return (
            last[:count],
            last[count : count + solution.system.size],
            last[count + solution.system.size :],
        )

    @property
    def spans(self) -> np.ndarray:
        return np.column_stack([self.edges[:-1], self.edges[1:]])

    def segments(
        self, starts: Array, constants: Array, steps: int = _STEPS
    ) -> tuple[Array, Array, Array]:
        return jax.vmap(lambda start, span: self.segment(start, span, constants, steps))(
            starts, self.spans
        )


def orbit(reference: Orbit, params: Changes = None) -> Cycle:
    """The cycle that Newton's method finds from `reference`.

    Parameters
    ----------
    reference
        An orbit from `jaxweb.periodic_orbit`.
    params
        The parameters that differ from the reference's. Their values may be traced.

    Returns
    -------
    Cycle
        Its `state`, `period` and `mean`. They are NaN for a stiff orbit, and far from the
        reference, where its mesh no longer serves.

    Examples
    --------
    >>> cycle = jw.periodic_orbit("lorenz", params={"rho": 350})
    >>> round(float(jw.pure.orbit(cycle, {"rho": 351.0}).period), 3)
    0.388
    """
    shooting = _Shooting(reference, params)
    mean = shooting.segments(shooting.starts, shooting.constants)[1].sum(axis=0)
    return Cycle(_states(reference, shooting.starts[0]), shooting.period, mean)


def floquet(reference: Orbit, params: Changes = None) -> Array:
    """The Floquet exponents of the cycle that Newton's method finds from `reference`.

    Parameters
    ----------
    reference
        An orbit from `jaxweb.periodic_orbit`.
    params
        The parameters that differ from the reference's. Their values may be traced.

    Returns
    -------
    jax.Array
        Their real parts, descending, invasion rates included.

    Examples
    --------
    >>> cycle = jw.periodic_orbit("lorenz", params={"rho": 350})
    >>> round(float(jw.pure.floquet(cycle).sum()), 4)  # -(sigma + 1 + beta)
    -13.6667
    """
    shooting = _Shooting(reference, params)
    count, size = shooting.starts.shape
    transfer = jax.jacfwd(lambda start, span: shooting.segment(start, span, shooting.constants)[0])
    factors = jax.vmap(transfer)(shooting.starts, shooting.spans)
    # The eigenvalues of this cyclic matrix are the roots of the multipliers, so none is tiny.
    index = np.arange(count)
    cyclic = jnp.zeros((count, size, count, size)).at[(index + 1) % count, :, index].set(factors)
    logs = jnp.sort(jnp.log(jnp.abs(jnp.linalg.eigvals(cyclic.reshape(count * size, -1)))))
    invasion = shooting.segments(shooting.starts, shooting.constants)[2].sum(axis=0)
    return -jnp.sort(-jnp.append(logs.reshape(size, count).sum(axis=1), invasion)) / shooting.period
