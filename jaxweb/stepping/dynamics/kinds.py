"""Chooses a model's kind of dynamics."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxweb.models import Model
from jaxweb.models.cancellation import without_cancellation
from jaxweb.models.structure import ModelStructure
from jaxweb.models.switches import frozen
from jaxweb.stepping.coordinates.flow import Arithmetic, Flow
from jaxweb.stepping.dynamics.controller import StepController
from jaxweb.stepping.dynamics.dde import DelayedFlow
from jaxweb.stepping.dynamics.dynamics import Dynamics
from jaxweb.stepping.dynamics.hybrid import HybridFlow
from jaxweb.stepping.dynamics.iteration import Function
from jaxweb.stepping.dynamics.maps import Map
from jaxweb.stepping.dynamics.sde import NoisyFlow
from jaxweb.stepping.dynamics.sde_model import NoisyModel
from jaxweb.stepping.dynamics.sde_schemes import Scheme
from jaxweb.stepping.dynamics.smooth import SmoothFlow
from jaxweb.stepping.dynamics.surfaces import Surfaces
from jaxweb.stepping.history.rows import Ring
from jaxweb.stepping.methods.method import Attempt, Method, StepProblem


@dataclass(frozen=True)
class OwnMethod:
    """Stands for a solver where a kind of dynamics has its own way to step."""

    name: str
    implicit, error_order = False, 1.0

    def attempt(self, problem: StepProblem, size: Array, *, dense: bool) -> Attempt:
        raise NotImplementedError(f"{self.name} is no solver of ordinary differential equations")


def own_method(model: Model, structure: ModelStructure) -> OwnMethod | None:
    if model.discrete:
        return OwnMethod("iteration")
    if model.delays:
        return OwnMethod("Dormand-Prince 5")
    return OwnMethod("stochastic Runge-Kutta") if structure.noise else None


def dynamics_of(
    model: Model,
    structure: ModelStructure,
    arithmetic: Arithmetic,
    method: Method,
    exponents: int,
    *,
    backward: bool = False,
    history: tuple[int, bool] = (0, False),
    prepared: Callable[[Flow, int], Flow] = lambda flow, param_count: flow,
) -> Dynamics:
    """A backward flow runs in the time -t. An engine has the flow `prepared` for its compiler."""
    positive, nonnegative = model.mask(model.positive), model.mask(model.nonnegative)

    def flow_of(rates: Function, param_count: int) -> Flow:
        flow = Flow(rates, positive, nonnegative, arithmetic, structure, model.periods)
        return prepared(flow, param_count)

    if model.delays:
        ring = Ring(history[0], len(positive), exponents, bool(model.positive), history[1])
        return DelayedFlow(flow_of(_with_pasts(model, structure), len(model.params)), model, ring)
    if structure.noise:
        noisy, count = NoisyModel(model, structure), len(model.driven.params)
        if model.discrete:
            return Map(flow_of(noisy.whole, count), noisy.whole, exponents, noisy)
        drift = noisy.stratonovich if Scheme.holds_noise(noisy) else noisy.drift
        return NoisyFlow(flow_of(drift, count), noisy, exponents)

    smooth = without_cancellation(
        frozen(model, structure.switches), structure.cancelling, arithmetic.epsilon
    )
    sign = -1.0 if backward else 1.0

    def derivative(point: Array, params: Array) -> Array:
        return sign * smooth(sign * point[-1], point[:-1], smooth.named(params))

    if model.discrete:
        return Map(flow_of(derivative, len(model.params)), derivative, exponents)

    surfaces = None
    if structure.switches or model.events:
        surfaces = Surfaces(model, structure.switches, derivative, sign)

    def rates(point: Array, params: Array) -> Array:
        whole = surfaces.derivative if surfaces else derivative
        return whole(point, params) / jnp.where(positive, point[:-1], 1.0)

    flow = flow_of(rates, len(model.params) + (surfaces.mode_count if surfaces else 0))
    between_jumps = SmoothFlow(StepController(flow, method, exponents))
    return HybridFlow(between_jumps, surfaces) if surfaces else between_jumps


def _with_pasts(model: Model, structure: ModelStructure) -> Function:
    """The rates, from a point that has the delayed states between the states and the time."""
    exact, count = without_cancellation(model.driven, structure.cancelling), len(model.states)
    positive = model.mask(model.positive)

    def rates(point: Array, params: Array) -> Array:
        p = exact.named(jnp.concatenate([params, point[count:-1]]))
        return exact(point[-1], point[:count], p) / jnp.where(positive, point[:count], 1.0)

    return rates
