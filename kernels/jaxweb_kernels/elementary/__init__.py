"""The elementary functions, spelled in operations that every target has.

They need no maths library, so CPU and GPU kernels share them. CPU kernels flush subnormal numbers
to zero, as XLA does, and the functions make no promise for them.
"""

from collections.abc import Callable

from jaxweb_kernels.elementary import (
    exponential,
    hyperbolic,
    logarithm,
    powers,
    special,
    trigonometric,
)
from jaxweb_kernels.graph import Node

EXPANSIONS: dict[str, Callable[..., Node]] = {
    "arccos": trigonometric.arccos,
    "arccosh": hyperbolic.arccosh,
    "arcsin": trigonometric.arcsin,
    "arcsinh": hyperbolic.arcsinh,
    "arctan": trigonometric.arctan,
    "arctan2": trigonometric.arctan2,
    "arctanh": hyperbolic.arctanh,
    "cbrt": powers.cbrt,
    "cos": trigonometric.cos,
    "cosh": hyperbolic.cosh,
    "digamma": special.digamma,
    "erf": special.erf,
    "erf_inv": special.erf_inv,
    "erfc": special.erfc,
    "exp": exponential.exp,
    "exp2": exponential.exp2,
    "expm1": exponential.expm1,
    "fmod": powers.fmod,
    "lgamma": special.lgamma,
    "log": logarithm.log,
    "log1p": logarithm.log1p,
    "logistic": exponential.logistic,
    "power": powers.power,
    "sin": trigonometric.sin,
    "sinh": hyperbolic.sinh,
    "tan": trigonometric.tan,
    "tanh": hyperbolic.tanh,
}
