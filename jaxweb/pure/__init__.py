"""Pure JAX functions for users' own losses, under `jax.grad`, `jax.jit` and `jax.vmap`.

Each takes `params`, a mapping of the parameters that differ, whose values may be traced. What
fails or does not converge is NaN, and so is its gradient.
"""

from jaxweb.pure.flows import lyapunov, trajectory
from jaxweb.pure.roots import Cycle, eigenvalues, equilibrium, floquet, orbit

__all__ = ["Cycle", "eigenvalues", "equilibrium", "floquet", "lyapunov", "orbit", "trajectory"]
