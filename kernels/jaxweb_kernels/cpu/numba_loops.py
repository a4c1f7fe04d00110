"""Has numba compile loops in plain Python, without importing it until one is called.

Linear algebra on many tiny matrices spends its time in NumPy's overhead, and JAX would compile it
again for each size.
"""

from collections.abc import Callable
from functools import cache as once
from functools import wraps
from types import FunctionType
from typing import Any, ParamSpec, TypeVar

from jaxweb_kernels.cpu.cache import CacheEntry

LANES = 8  # float64 numbers in the widest vector

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Cache = Callable[[tuple[str, ...]], CacheEntry | None]


def nest(
    function: Callable[Arguments, Result], cache: Cache = lambda key: None
) -> Callable[Arguments, Result]:
    """The function and the plain functions that it calls, compiled at its first call.

    If `cache` gives an entry, numba keeps the code on disk, where it keeps any other.
    """

    @once
    def compiled() -> Callable[Arguments, Result]:
        import numba

        _register_helpers(function)
        if cache((function.__module__, function.__name__)):
            try:
                return numba.njit(cache=True, **_options())(function)
            except RuntimeError:  # no folder can be written
                pass
        return numba.njit(**_options())(function)

    @wraps(function)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        return compiled()(*arguments, **named)

    return call


def _options() -> dict[str, Any]:
    return {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}


def _register_helpers(function: Callable[..., object]) -> None:
    for name in function.__code__.co_names:
        if isinstance(helper := function.__globals__.get(name), FunctionType):
            _register(helper)


@once
def _register(helper: FunctionType) -> None:
    from numba.extending import register_jitable

    register_jitable(**_options())(helper)
    _register_helpers(helper)
