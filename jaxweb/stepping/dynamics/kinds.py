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
from jaxweb.stepping.dynamics.dynamics import Dynamics
from jaxweb.stepping.dynamics.hybrid import HybridFlow
from jaxweb.stepping.dynamics.maps import Map
from jaxweb.stepping.dynamics.smooth import SmoothFlow
from jaxweb.stepping.dynamics.surfaces import Surfaces
from jaxweb.stepping.methods.method import Attempt, Method, StepProblem


@dataclass(frozen=True)
class OwnMethod:
    """Stands for a solver where a kind of dynamics has its own way to step."""

    name: str
    implicit, error_order = False, 1.0

    def attempt(self, problem: StepProblem, size: Array, *, dense: bool) -> Attempt:
        raise NotImplementedError(f"{self.name} is no solver of ordinary differential equations")


def own_method(model: Model) -> OwnMethod | None:
    return OwnMethod("iteration") if model.discrete else None


def dynamics_of(
    model: Model,
    structure: ModelStructure,
    arithmetic: Arithmetic,
    method: Method,
    exponents: int,
    *,
    backward: bool = False,
    prepared: Callable[[Flow, int], Flow] = lambda flow, param_count: flow,
) -> Dynamics:
    """A backward flow runs in the time -t. An engine has the flow `prepared` for its compiler."""
    smooth = without_cancellation(
        frozen(model, structure.switches), structure.cancelling, arithmetic.epsilon
    )
    positive, sign = model.mask(model.positive), -1.0 if backward else 1.0

    def derivative(point: Array, params: Array) -> Array:
        return sign * smooth(sign * point[-1], point[:-1], smooth.named(params))

    nonnegative = model.mask(model.nonnegative)
    if model.discrete:
        flow = Flow(derivative, positive, nonnegative, arithmetic, structure, model.periods)
        return Map(prepared(flow, len(model.params)), derivative, exponents)

    surfaces = None
    if structure.switches or model.events:
        surfaces = Surfaces(model, structure.switches, derivative, sign)

    def rates(point: Array, params: Array) -> Array:
        whole = surfaces.derivative if surfaces else derivative
        return whole(point, params) / jnp.where(positive, point[:-1], 1.0)

    flow = Flow(rates, positive, nonnegative, arithmetic, structure, model.periods)
    flow = prepared(flow, len(model.params) + (surfaces.mode_count if surfaces else 0))
    between_jumps = SmoothFlow(StepController(flow, method, exponents))
    return HybridFlow(between_jumps, surfaces) if surfaces else between_jumps
