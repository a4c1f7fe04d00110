"""What a solver is given, and what it must offer."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from jax import Array

from jaxweb.stepping.coordinates.flow import Arithmetic


class StepProblem(NamedTuple):
    """z' = output_scale * rhs(t, input_scale * z) from (time, start), where rhs is `first_rhs`.

    The scales are constant within the step, so a method can apply their product, `combined_scale`,
    once to a sum of slopes. An error in input_scale * z, times `error_weights(end)`, has a root
    mean square of 1 at the tolerance. That covers the leading entries, the controlled ones: so
    many `states`, and as many for each of the `tangents`. These have the states' own Jacobian
    unless they are `rescaled`. At the time `soon`, the step is past any knot that it starts on.
    """

    rhs: Callable[[Array, Array], Array]
    time: Array
    start: Array
    first_rhs: Array
    input_scale: Array
    output_scale: Array
    combined_scale: Array
    error_weights: Callable[[Array], Array]
    rtol: Array
    atol: Array
    arithmetic: Arithmetic
    states: int
    tangents: int
    rescaled: bool
    soon: Array
    all_logarithms: bool = False  # then the states' errors all count alike

    def field(self, time: Array, z: Array) -> Array:
        return self.output_scale * self.rhs(time, self.input_scale * z)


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
