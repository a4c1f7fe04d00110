"""`trajectory` and `lyapunov`: differentiable runs, on the fused kernels wherever they can be."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.engines import ENGINES
from jaxweb.errors import InputError, brief, unknown_name
from jaxweb.jax_setup import standard_jax
from jaxweb.models import Model, load_model
from jaxweb.models.loading import ModelLike
from jaxweb.models.tracing import trace
from jaxweb.pure import kernel_runs
from jaxweb.pure.guards import Run, differentiable_if
from jaxweb.pure.host_runs import Call
from jaxweb.pure.map_runs import run_of_map
from jaxweb.pure.tangent_flow import tangent_start, with_unit_tangent
from jaxweb.scans.inputs.parameters import named_entries
from jaxweb.scans.inputs.tolerances import Tolerances

_OF_THE_KERNEL = {"rtol", "atol", "max_step", "max_steps", "solver", "engine"}
_FUSED_SOLVERS = ("PD87", "DOP853", "RODAS5P")


def trajectory(
    model: ModelLike,
    params: Mapping[str, Any] | None,
    times: Any,
    *,
    initial: Any = None,
    **options: Any,
) -> Array:
    """The run that starts at time 0.

    Parameters
    ----------
    model
        A model, a catalogue name or a file.
    params
        The parameters that differ from the model's defaults. Their values may be traced.
    times
        The times at which to give the states. At the time of a reset, they are those before it.
    initial
        The start, which may be traced too.
    **options
        rtol (1e-8), atol, max_step, max_steps, solver and engine, as for `scan`. With
        `engine="diffrax"`, a diffrax solver or any other option of `diffrax.diffeqsolve`, the run
        is made by diffrax. There `jax.jacfwd` needs `adjoint=diffrax.ForwardMode()`.

    Returns
    -------
    jax.Array
        A row of states for each time. Once chaos has amplified the solver's error to a hundredth,
        the gradient is NaN.

    Examples
    --------
    >>> decay = jw.model(states={"x": 1.0}, params={"k": 1.0})(lambda t, y, p: -p.k * y)
    >>> round(float(jw.pure.trajectory(decay, {"k": 2.0}, [1.0])[0, 0]), 6)
    0.135335
    """
    loaded, end = load_model(model), _known_end(times)
    loaded.refuse_noise("jaxweb.pure")
    loaded.refuse_delays("jaxweb.pure")
    if loaded.discrete:
        run = _of_map(loaded, params, initial, times, options)
        return differentiable_if(run.predictable[:, None], run.states)
    given, times = _Given.of(loaded, params, initial), jnp.atleast_1d(_floats("times", times))
    if times.ndim != 1 or not times.size:
        raise InputError(f"times must be a list of times, but has the shape {times.shape}.")
    names = given.with_leaves([None] * len(given.leaves))

    def by_diffrax(*leaves: Array) -> Array:
        run = _on_diffrax(loaded, names.with_leaves(leaves), leaves[-1], options)
        return differentiable_if(run.predictable[:, None], run.states)

    if call := _on_the_kernel(loaded, given, end, options):
        return kernel_runs.states(call, by_diffrax, *given.leaves, times)
    return by_diffrax(*given.leaves, times)


def lyapunov(
    model: ModelLike,
    params: Mapping[str, Any] | None,
    duration: Any,
    *,
    transient: Any = 0.0,
    initial: Any = None,
    **options: Any,
) -> Array:
    """The largest finite-time Lyapunov exponent.

    Parameters
    ----------
    model
        A model, a catalogue name or a file.
    params
        The parameters that differ from the model's defaults. Their values may be traced.
    duration, transient
        It is measured over `duration`, after `transient`.
    initial
        The start, which may be traced too.
    **options
        As for `trajectory`.

    Returns
    -------
    jax.Array
        One number. In chaos its gradient is NaN, as that of `trajectory` is.

    Examples
    --------
    >>> decay = jw.model(states={"x": 1.0}, params={"k": 1.0})(lambda t, y, p: -p.k * y)
    >>> round(float(jw.pure.lyapunov(decay, {"k": 2.0}, 5.0)), 6)
    -2.0
    """
    loaded, end = load_model(model), _known_end([transient, transient + duration])
    loaded.refuse_noise("jaxweb.pure")
    loaded.refuse_delays("jaxweb.pure")
    if loaded.discrete:
        run = _of_map(loaded, params, initial, [transient, transient + duration], options)
        return differentiable_if(run.predictable[1], (run.growth[1] - run.growth[0]) / duration)
    given, times = (
        _Given.of(loaded, params, initial),
        _floats("duration", [transient, transient + duration]),
    )
    names = given.with_leaves([None] * len(given.leaves))

    def by_diffrax(*leaves: Array) -> Array:
        run = _on_diffrax(loaded, names.with_leaves(leaves), leaves[-1], options)
        return differentiable_if(run.predictable[1], _slope(run.growth, leaves[-1]))

    if not (call := _on_the_kernel(loaded, given, end, options, exponents=1)):
        return by_diffrax(*given.leaves, times)

    def smooth(*leaves: Array) -> Array:
        (values, start), larger = (
            names.with_leaves(leaves),
            with_unit_tangent(loaded, call.fingerprint),
        )
        tangent = tangent_start(loaded, jax.lax.stop_gradient(_start(loaded, start)))
        run = trajectory(larger, values, leaves[-1], initial=start | tangent, **options)
        return _slope(run[:, -1], leaves[-1])

    return kernel_runs.exponent(call, None if loaded.events else smooth, *given.leaves, times)


def _of_map(model: Model, params: Any, initial: Any, times: Any, options: Mapping[str, Any]) -> Run:
    for name in options.keys() - {"engine"}:
        raise InputError(f"Model '{model.name}' is a map, and has no use for {name}.")
    given = _Given.of(model, params, initial)
    given.sources(model)  # which checks them
    return run_of_map(model, given.params, _start(model, given.initial), times)


def _slope(growth: Array, times: Array) -> Array:
    return (growth[1] - growth[0]) / (times[1] - times[0])


class _Given(NamedTuple):
    """The caller's values by their own names. An array stays whole."""

    params: dict[str, Array]
    initial: dict[str, Array]

    @staticmethod
    def of(model: Model, params: Any, initial: Any) -> "_Given":
        if not (initial is None or hasattr(initial, "items")):
            flat = isinstance(initial, list | tuple) and not any(map(np.ndim, initial))
            values = initial if flat else jnp.atleast_1d(_floats("initial", initial))
            if (shape := (len(values),) if flat else values.shape) != (len(model.states),):
                raise InputError(
                    f"A state needs {len(model.states)} values, but has the shape {shape}."
                )
            initial = dict(zip(model.states, values, strict=True))
        for what, given in (("params", params), ("initial", initial)):
            if not (given is None or hasattr(given, "items")):
                raise InputError(f"{what} must map names to values, but is {brief(given)}.")
        params, initial = (
            {name: _floats(f"'{name}'", value) for name, value in (each or {}).items()}
            for each in (params, initial)
        )
        return _Given(params, initial)

    @property
    def leaves(self) -> list[Array]:
        return [*self.params.values(), *self.initial.values()]

    def with_leaves(self, leaves: Any) -> "_Given":
        each = iter(leaves)
        return _Given(*({name: next(each) for name in names} for names in self))

    def sources(self, model: Model) -> tuple[tuple[int, int], ...]:
        """See `Call`."""
        firsts = np.cumsum([0, *(leaf.size for leaf in self.leaves)])
        numbers = self.with_leaves(
            np.arange(first, first + leaf.size).reshape(leaf.shape)
            for first, leaf in zip(firsts, self.leaves, strict=False)
        )
        entries = named_entries(model, "params", numbers.params, model.params)
        entries |= named_entries(model, "initial", numbers.initial, model.states)
        for name in (name for name, number in entries.items() if np.size(number) != 1):
            raise InputError(f"'{name}' is one number. For a batch of values, use jax.vmap.")
        names = enumerate([*model.params, *model.states])
        return tuple((i, int(np.ravel(entries[name])[0])) for i, name in names if name in entries)


def _floats(what: str, value: Any) -> Array:
    try:
        return jnp.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be real numbers, not {brief(value)}.") from None


def _known_end(times: Any) -> float | None:
    """The time that is furthest from 0, or None if the times are traced."""
    try:
        known = np.ravel(np.asarray(times, float))
    except (TypeError, ValueError):
        return None
    return float(max(known[np.isfinite(known)], key=abs, default=1.0))


def _start(model: Model, initial: Mapping[str, Array]) -> Array:
    values = {**model.states, **named_entries(model, "initial", initial, model.states)}
    return jnp.hstack([*values.values()])


def _on_the_kernel(
    model: Model, given: _Given, end: float | None, options: Mapping[str, Any], exponents: int = 0
) -> Call | None:
    """None if the options ask for diffrax, or if the kernel cannot hold the model."""
    engine, solver, rtol = (
        options.get("engine", "auto"),
        options.get("solver"),
        options.get("rtol", 1e-8),
    )
    if engine not in ENGINES:
        raise unknown_name("engine", engine, ENGINES)
    fused = solver is None or (isinstance(solver, str) and solver.upper() in _FUSED_SOLVERS)
    fused &= options.keys() <= _OF_THE_KERNEL and (end is None or end >= 0)
    fused &= not any(isinstance(value, jax.core.Tracer) for value in options.values())
    if engine == "diffrax" or not (fused and 1e-15 <= rtol <= 1e-2):
        if engine in ("cpu", "cuda"):
            raise InputError(f"The {engine} engine cannot take these options, or run backward.")
        return None
    limits = (options.get(name) for name in ("atol", "max_step", "max_steps"))
    longest = 2.0 ** math.ceil(math.log2(end or model.duration))  # so that few are examined
    with jax.core.eval_context(), standard_jax():
        inputs = given.sources(model), sum(leaf.size for leaf in given.leaves)
        tolerances = Tolerances.checked(rtol, *limits)
        call = Call(model, trace(model).fingerprint, *inputs, longest, tolerances, engine, solver)
        runs = kernel_runs.prepared(call).runs
        integrator = runs.integrator(replace(runs.job(), exponents=exponents))
    return None if integrator.engine == "diffrax" else call


def _on_diffrax(model: Model, given: _Given, times: Array, options: Mapping[str, Any]) -> Run:
    from jaxweb.pure.diffrax_runs import run_on_diffrax  # diffrax takes a second to import

    theirs = {name: value for name, value in options.items() if name != "engine"}
    return run_on_diffrax(model, given.params, _start(model, given.initial), times, **theirs)
