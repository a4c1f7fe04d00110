"""diffrax's solvers as stepping methods. Only the diffrax engine can run them."""

import inspect
from dataclasses import dataclass
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import optimistix
from jax import Array

from jaxweb.errors import InputError, brief, unknown_name
from jaxweb.stepping.methods.explicit import DEGREE, EXPLICIT_METHODS
from jaxweb.stepping.methods.method import Attempt, StepProblem
from jaxweb.stepping.methods.rosenbrock import RODAS5P

_SAMPLED_AT = (1 - np.cos(np.pi * np.arange(1, DEGREE + 1) / DEGREE)) / 2
_FIT = np.linalg.inv(_SAMPLED_AT[:, None] ** np.arange(1, DEGREE + 1))
_SPLIT_SOLVERS = (diffrax.KenCarp3, diffrax.KenCarp4, diffrax.KenCarp5, diffrax.Sil3)
_REFUSED = {
    "SemiImplicitEuler": "needs a system split into positions and momenta",
    "LeapfrogMidpoint": "needs steps of a fixed size",
    "HalfSolver": "wraps another solver, and is applied wherever one has no error estimate",
}


@dataclass(frozen=True)
class DiffraxMethod:
    """One step of a diffrax solver. Tangents are rescaled between steps, so each starts afresh."""

    name: str
    solver: Any

    @property
    def implicit(self) -> bool:
        return isinstance(self.solver, diffrax.AbstractImplicitSolver)

    @property
    def error_order(self) -> float:
        solver = self._adaptive(self.solver)
        return float(solver.error_order(self._terms(lambda t, z, _: z)))

    def attempt(self, problem: StepProblem, size: Array, *, dense: bool) -> Attempt:
        solver = self.solver
        if self.implicit:
            # diffeqsolve would take these from its controller, which is not used here.
            newton = diffrax.VeryChord(problem.rtol, problem.atol, optimistix.rms_norm)  # type: ignore[arg-type]
            solver = type(solver)(root_finder=newton)
        solver = self._adaptive(solver)
        terms = self._terms(lambda t, z, _: problem.field(t, z))
        begin, finish = problem.time, problem.time + size
        fresh = solver.init(terms, begin, finish, problem.start, None)
        end, error, dense_info, _, result = solver.step(
            terms, begin, finish, problem.start, None, fresh, made_jump=True
        )
        solved = result == diffrax.RESULTS.successful
        error_weights = problem.error_weights(end)
        errors = (problem.input_scale * error)[: len(error_weights)] * error_weights
        error_size = jnp.where(solved, jnp.mean(errors**2), 1e100)
        # The error lies mainly in the fastest direction.
        count = problem.states
        faster = problem.input_scale * (
            problem.field(finish, end + error) - problem.field(finish, end)
        )
        fastest = (
            jnp.sum((size * faster[:count] * error_weights[:count]) ** 2),
            jnp.sum(errors[:count] ** 2),
        )
        if not dense:
            return Attempt(end, error_size, None, fastest)
        interpolant = solver.interpolation_cls(t0=0.0, t1=1.0, **dense_info)
        changes = jax.vmap(interpolant.evaluate)(_SAMPLED_AT) - problem.start
        return Attempt(end, error_size, _FIT @ changes, fastest)

    def _terms(self, field: Any) -> Any:
        term = diffrax.ODETerm(field)
        if isinstance(self.solver, _SPLIT_SOLVERS):  # these treat their second term implicitly
            return diffrax.MultiTerm(diffrax.ODETerm(lambda t, z, _: jnp.zeros_like(z)), term)
        return term

    @staticmethod
    def _adaptive(solver: Any) -> Any:
        adapts = isinstance(solver, diffrax.AbstractAdaptiveSolver)
        return solver if adapts else diffrax.HalfSolver(solver)


def diffrax_method(choice: object) -> DiffraxMethod:
    """The method for a solver's name, class or instance."""
    solvers = {
        name: kind
        for name, kind in vars(diffrax).items()
        if inspect.isclass(kind)
        and issubclass(kind, diffrax.AbstractSolver)
        and not name.startswith("Abstract")
    }
    usable = [name for name, kind in solvers.items() if name not in _REFUSED and _for_odes(kind)]
    if isinstance(choice, diffrax.AbstractSolver):
        choice = type(choice)
    if inspect.isclass(choice) and choice in solvers.values():
        choice = choice.__name__
    if not isinstance(choice, str):
        raise InputError(f"solver must be the name of a diffrax solver, not {brief(choice)}.")
    name = {name.casefold(): name for name in solvers}.get(choice.casefold())
    if name is None:
        raise unknown_name("solver", choice, [*EXPLICIT_METHODS, RODAS5P.name, *usable])
    if name not in usable:
        reason = _REFUSED.get(name, "is for stochastic equations")
        raise InputError(f"The solver {name} {reason}. Choose one of {', '.join(usable)}.")
    return DiffraxMethod(name, solvers[name]())


def _for_odes(kind: type) -> bool:
    return kind.term_structure is diffrax.AbstractTerm or kind in _SPLIT_SOLVERS  # type: ignore[attr-defined]
