"""What a solver is given, and what it must offer."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from jax import Array

from jaxweb.stepping.flow import Arithmetic


class StepProblem(NamedTuple):
    """z' = gain * pull(t, view * z) from (time, start), where the pull is `first_pull`.

    `view` and `gain` are constant within the step, and `reach` is their product, so a method can
    apply them once to a sum of pulls. An error in view * z, times `strictness(end)`, has a root
    mean square of 1 at the tolerance. That covers the leading entries, the controlled ones: so
    many `states`, and as many for each of the `tangents`. These have the states' own Jacobian
    unless they are `rescaled`. At the time `soon`, the step is past any knot that it starts on.
    """

    pull: Callable[[Array, Array], Array]
    time: Array
    start: Array
    first_pull: Array
    view: Array
    gain: Array
    reach: Array
    strictness: Callable[[Array], Array]
    rtol: Array
    atol: Array
    arithmetic: Arithmetic
    states: int
    tangents: int
    rescaled: bool
    soon: Array
    all_logarithms: bool = False  # then the states' errors all count alike

    def field(self, time: Array, z: Array) -> Array:
        return self.gain * self.pull(time, self.view * z)


class Attempt(NamedTuple):
    """A trial step. `error` is the squared size, and NaN if the trial met one.

    At the fraction s of the step, z = start + sum of curve[j] * s**(j + 1). `fastest` is the
    squared product of the step and the model's fastest rate, as a numerator and a denominator.
    """

    end: Array
    error: Array
    curve: Array | None
    fastest: tuple[Array, Array]


class Method(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def implicit(self) -> bool: ...

    @property
    def error_order(self) -> float:
        """The power of the step size in the error estimate."""

    def attempt(self, problem: StepProblem, size: Array, *, dense: bool) -> Attempt: ...
