"""Rodas5P, a Rosenbrock method for stiff models (Steinebach 2023, BIT 63, 27).

It has order 5 with an error estimate of order 4, and is L-stable. A step solves eight linear
systems with one matrix and has no Newton loop, so every lane of a kernel does the same work. The
tangents are stepped as part of the system, with its exact Jacobian, which is block triangular.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping.methods.method import Attempt, StepProblem

# With W = I / (h gamma) - J, stage i solves
#   W k[i] = f(t + nodes[i] h, z + points[i] @ k) + carried[i] @ k / h + h drifts[i] df/dt.
_GAMMA = 0.21193756319429014
_NODES = [
    0.0,
    0.6358126895828704,
    0.4095798393397535,
    0.9769306725060716,
    0.4288403609558664,
    1.0,
    1.0,
    1.0,
]
_DRIFTS = [
    0.21193756319429014,
    -0.42387512638858027,
    -0.3384627126235924,
    1.8046452872882734,
    2.325825639765069,
    0.0,
    0.0,
    0.0,
]
# fmt: off
_POINTS = [
    [],
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
     0.030198172008377946],
    [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
     0.030198172008377946, 1.0],
    [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
     0.030198172008377946, 1.0, 1.0],
]
_CARRIED = [
    [],
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627],
]
_DENSE = [
    [25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493],
    [-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372],
    [11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722],
]
# fmt: on

# The interpolant is s (change + (1 - s) (q1 + s (q2 + s q3))). These give its powers of s.
_TO_POWERS = np.array([[1.0, 1, 0, 0], [0, -1, 1, 0], [0, 0, -1, 1], [0, 0, 0, -1]])
_SMALLEST_PIVOT = 1e-6  # of the shift on the diagonal


class _Factors(NamedTuple):
    """Of a stack of matrices: for each pivot, the column of L below it and the row of U after."""

    below: list[Array]
    after: list[Array]
    inverse_pivots: list[Array]

    @classmethod
    def of(cls, rest: Array) -> "_Factors":
        """Gaussian elimination in the states' own order.

        With no exchange of rows it keeps the Jacobian's zeros, and does not depend on how rows or
        columns are scaled. A small pivot rejects the step: a shorter one has a larger diagonal.
        """
        factors = cls([], [], [])
        while rest.shape[1]:
            factors.inverse_pivots.append(1 / rest[:, 0, 0])
            factors.below.append(rest[:, 1:, 0] * factors.inverse_pivots[-1][:, None])
            factors.after.append(rest[:, 0, 1:])
            rest = rest[:, 1:, 1:] - factors.below[-1][:, :, None] * factors.after[-1][:, None]
        return factors

    def solve(self, rest: Array) -> Array:
        """For rows of right-hand sides: one for each matrix, or any number for a single one."""
        heads = []
        for column in self.below:
            heads.append(rest[:, 0])
            rest = rest[:, 1:] - column * rest[:, :1]
        for head, row, inverse in reversed([*zip(heads, *self[1:], strict=True)]):
            unknown = (head - jnp.sum(row * rest, axis=1)) * inverse
            rest = jnp.concatenate([unknown[:, None], rest], axis=1)
        return rest


@dataclass(frozen=True)
class Rosenbrock:
    name: str = "Rodas5P"
    implicit: bool = True
    error_order: float = 5

    def attempt(self, problem: StepProblem, size: Array, *, dense: bool) -> Attempt:
        count, start, per_time = problem.states, problem.start, 1 / size
        controlled, shift = count * (1 + problem.tangents), per_time * (1 / _GAMMA)
        linear = jax.jit(jax.linearize(lambda z: problem.field(problem.time, z), start)[1])
        drift = jax.jvp(lambda t: problem.field(t, start), (problem.soon,), (size,))[1]

        sparse = problem.arithmetic.sparse

        def block(first: int) -> Array:
            unit_vectors = np.eye(len(start))[first : first + count]
            return sparse(jax.vmap(linear))(unit_vectors)[:, first : first + count].T

        def factored(*blocks: Array) -> _Factors:
            return sparse(_Factors.of)(shift * np.eye(count) - jnp.stack(blocks))

        jacobian = block(0)
        of_states = factored(jacobian)
        for_states = for_tangents = sparse(of_states.solve, repeated=True)
        if problem.tangents and problem.rescaled:
            of_tangents = factored(*map(block, range(count, controlled, count)))
            for_tangents = sparse(of_tangents.solve, repeated=True)

        @jax.jit
        def solved(right: Array) -> Array:
            states = for_states(right[None, :count])[0]
            right += linear(jnp.pad(states, (0, len(start) - count)))
            vectors = right[count:controlled].reshape(-1, count)
            vectors = for_tangents(vectors) if problem.tangents else vectors
            return jnp.concatenate([states, vectors.ravel(), right[controlled:] * (size * _GAMMA)])

        stages, point = (
            [solved(problem.output_scale * problem.first_rhs + _DRIFTS[0] * drift)],
            start,
        )
        for i in range(1, len(_NODES)):
            # The last two points each add the latest stage to the one before.
            follows = _POINTS[i] == [*_POINTS[i - 1], 1.0]
            point = (
                point + stages[-1] if follows else start + np.array(_POINTS[i]) @ jnp.stack(stages)
            )
            right = problem.field(problem.time + _NODES[i] * size, point) + _DRIFTS[i] * drift
            stages.append(solved(right + per_time * (np.array(_CARRIED[i]) @ jnp.stack(stages))))
        end = point + stages[-1]

        errors = (problem.input_scale * stages[-1])[:controlled] * problem.error_weights(end)
        largest_inverse = jnp.max(jnp.abs(jnp.stack(of_states.inverse_pivots)))
        error = jnp.where(largest_inverse * shift * _SMALLEST_PIVOT > 1, 1e6, jnp.mean(errors**2))
        # Both bounds on the fastest rate are the same in any units.
        squared_rate = jnp.minimum(
            jnp.abs(jnp.sum(jacobian * jacobian.T)), 4 * jnp.max(jnp.diagonal(jacobian) ** 2)
        )
        curve = None
        if dense:
            curve = _TO_POWERS @ jnp.vstack([end - start, np.array(_DENSE) @ jnp.stack(stages)])
        return Attempt(end, error, curve, (squared_rate * size**2, jnp.ones(())))


RODAS5P = Rosenbrock()
