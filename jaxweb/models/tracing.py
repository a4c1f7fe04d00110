"""Traces users' functions, and explains the mistakes that tracing uncovers."""

import hashlib
import os
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal
from jax.interpreters.partial_eval import dce_jaxpr

from jaxweb.errors import InputError
from jaxweb.jax_setup import refuse_after_fork
from jaxweb.models.definition import Model

_LIBRARIES = (
    *(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")),
    os.path.dirname(os.path.dirname(__file__)),
    "<frozen",
)
_ADVICE: list[tuple[type[Exception], str]] = [
    (
        jax.errors.TracerBoolConversionError,
        "uses a Python `if`, `and`, `or`, `min` or `max` on a traced value{place}. "
        "Use jnp.where, &, |, jnp.minimum or jnp.maximum.",
    ),
    (
        jax.errors.TracerArrayConversionError,
        "calls NumPy on a traced value{place}. Use jax.numpy (jnp) in place of numpy.",
    ),
    (
        jax.errors.ConcretizationTypeError,
        "makes a Python number of a traced value{place}, as float(), math and NumPy arrays do. "
        "Use jax.numpy (jnp).",
    ),
]


class Trace(NamedTuple):
    """`fingerprint` changes when the computation or one of its constants does."""

    fingerprint: str
    uses_time: bool
    has_rules: bool  # for derivatives, which the fingerprint does not cover


def trace(model: Model, function: Callable[..., Any] | None = None, what: str = "") -> Trace:
    """Trace the model, or another function of its (t, y, p). A fault is an `InputError`."""
    refuse_after_fork()
    if function is None and model.as_written:
        return _with_noise_or_delays(model)
    function = function or _with_events(model)
    start, defaults = np.array([*model.states.values()]), np.array([*model.params.values()])
    with explained(what or f"Model '{model.name}'"):
        # A new lambda each time: JAX would otherwise miss a changed global.
        jaxpr = jax.make_jaxpr(lambda t, y, p: function(t, y, model.named(p)))(0.0, start, defaults)
        _check_indices(getattr(function, "rhs", function), model, start, defaults)
    has_rules = any(line.startswith("custom_jvp") for line in _describe(jaxpr))
    return Trace(_digest(jaxpr) + "map" * model.discrete, _reads(jaxpr.jaxpr, 0), has_rules)


def _with_noise_or_delays(model: Model) -> Trace:
    def times(t: Array, y: Array, p: Any) -> Any:
        if not model.delays:
            return [source.correlation_time(p) for source in model.noise.values()]
        if (lengths := model.delay_lengths(p)).ndim > 1:
            raise InputError("Each delay must be one number.")
        return lengths, model.history and model.history_at(t, p)

    what = "A delay or the history" if model.delays else "A noise's time"
    traced, memory = trace(model.driven), trace(model, times, what).fingerprint
    sources = [(each.shape, each.time is None) for each in model.noise.values()]
    text = f"{traced.fingerprint} {memory} {sources} {model.calculus}"
    return traced._replace(fingerprint=hashlib.sha256(text.encode()).hexdigest()[:16])


def rules_fingerprint(model: Model) -> str:
    """Of any custom rules for derivatives, to the second order, which a stiff solver uses."""
    start, defaults = np.array([*model.states.values()]), np.array([*model.params.values()])

    def values(t: Any, y: Any, p: Any) -> Any:
        named, y = model.named(p), jnp.asarray(y)
        events = [(e.surface(t, y, named), e.reset(t, y, named)) for e in model.events]
        return model(t, y, named), events

    def derived(function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *at: jax.jvp(function, at, at)

    digests, function = [], derived(values)
    with suppress(Exception):  # then no kernel has that derivative either
        for _ in range(2 * trace(model).has_rules):
            digests.append(_digest(jax.make_jaxpr(function)(0.0, start, defaults)))
            function = derived(function)
    return " ".join(digests)


@lru_cache(maxsize=32)
def check_differentiable(model: Model, fingerprint: str) -> None:
    """A callback or a custom VJP, which tangents cannot use, is refused."""
    start, defaults = np.array([*model.states.values()]), np.array([*model.params.values()])

    def derivative(t: Array, y: Array, p: object, vector: object) -> Any:
        return jax.jvp(lambda x: model(t, x, model.named(p)), (y,), (vector,))

    with explained(f"Differentiating model '{model.name}'"):
        jax.make_jaxpr(derivative)(0.0, start, defaults, start)


def _with_events(model: Model) -> Callable[..., Any]:
    def whole(t: Array, y: Array, p: Any) -> Any:
        y = jnp.asarray(y)
        resets = [
            (e.direction, e.when is None, e.surface(t, y, p), e.reset(t, y, p), [1] * e.stop)
            for e in model.events
        ]
        return model(t, y, p), resets

    if model.events:
        whole.rhs = model.rhs  # type: ignore[attr-defined]
    return whole if model.events else model


def _digest(jaxpr: ClosedJaxpr) -> str:
    return hashlib.sha256("\n".join(_describe(jaxpr)).encode()).hexdigest()[:16]


@contextmanager
def explained(what: str) -> Iterator[None]:
    """Turn whatever users' code raises into one line that says where, and what to do."""
    try:
        yield
    except InputError as error:
        place = _place(error, innermost_only=True)
        raise InputError(f"{what}{place}: {error}" if place else str(error)) from None
    except (Exception, SystemExit) as error:
        place = _place(error)
        for kind, advice in _ADVICE:
            if isinstance(error, kind) or isinstance(error.__cause__, kind):
                raise InputError(f"{what} {advice.format(place=place)}") from None
        reason = error.msg if isinstance(error, SyntaxError) else str(error).partition("\n")[0]
        raise InputError(f"{what} fails{place}: {type(error).__name__}: {reason}") from error


def is_library(filename: str) -> bool:
    return filename.startswith(_LIBRARIES)


def _place(error: BaseException, *, innermost_only: bool = False) -> str:
    if isinstance(error, SyntaxError) and error.filename:
        return f" (line {error.lineno} of {os.path.basename(error.filename)})"
    frames = traceback.extract_tb(error.__traceback__)
    for frame in reversed(frames[-4:] if innermost_only else frames):
        if not is_library(frame.filename):
            return f" (line {frame.lineno} of {os.path.basename(frame.filename)})"
    return ""


def _check_indices(function: Callable[..., Any], model: Model, start: Any, defaults: Any) -> None:
    """JAX reads y[3] of three states as y[2] without a word, but NumPy objects."""
    try:
        with np.errstate(all="ignore"):
            jax.eval_shape(lambda: function(np.float64(0), start.copy(), model.named(defaults)))
    except IndexError as error:
        if "out of bounds" in str(error):
            raise
    except Exception:
        pass  # the function needs JAX arrays, as `y.at` does, and it has traced with them


def _describe(jaxpr: ClosedJaxpr) -> Iterator[str]:
    """The computation as text. JAX's own text leaves out constants and holds addresses."""
    body = getattr(jaxpr, "jaxpr", jaxpr)
    numbers = {variable: i for i, variable in enumerate([*body.constvars, *body.invars])}

    def operand(atom: object) -> str:
        return _constant(atom.val) if isinstance(atom, Literal) else str(numbers[atom])

    yield from map(_constant, getattr(jaxpr, "consts", ()))
    for equation in body.eqns:
        yield " ".join([equation.primitive.name, *map(operand, equation.invars)])
        for key, value in sorted(equation.params.items()):
            for item in value if type(value) is tuple else (value,):
                if hasattr(item, "eqns"):
                    yield from _describe(item)
                elif key == "callback":
                    yield f"{key} {id(item)}"  # opaque Python code: never taken as unchanged
                elif " at 0x" not in (text := repr(item)):
                    yield f"{key} {text}"
        numbers.update({variable: len(numbers) + i for i, variable in enumerate(equation.outvars)})
    yield " ".join(map(operand, body.outvars))


def _constant(value: Any) -> str:
    with suppress(TypeError):
        value = jax.random.key_data(value) if "key" in str(getattr(value, "dtype", "")) else value
    array = np.asarray(value)
    return f"{array.dtype}{array.shape}{array.tobytes().hex()}"


def _reads(body: Jaxpr, position: int) -> bool:
    """Whether a jaxpr's result depends on that input."""
    return bool(dce_jaxpr(body, [True] * len(body.outvars))[1][position])
