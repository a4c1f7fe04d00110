"""Where runs start: the box, and the equilibria of each cell."""

from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats, Rows
from jaxweb.bifurcations.arguments import setting_of
from jaxweb.bifurcations.equilibria.roots import newton
from jaxweb.errors import InputError
from jaxweb.models import Model
from jaxweb.models.angles import wrapped
from jaxweb.multistability.criteria import criteria
from jaxweb.scans.plans.plan import Plan
from jaxweb.solutions.system import System
from jaxweb.stepping.coordinates.flow import to_position, to_states

_TRIES, _FEWEST_TRIES, _MOST_TRIES = 8192, 12, 512  # of Newton's method: in all, and in a cell
_MOST_EQUILIBRIA = 16


class Box(NamedTuple):
    """The ranges of the states, and the `starts` that are spread over them."""

    low: Floats
    high: Floats
    starts: Floats

    @property
    def sizes(self) -> Floats:
        """Of a state that has none in the box, that of the others."""
        sizes = np.median(np.abs(self.starts), axis=0)
        return np.where(sizes > 0, sizes, sizes.max() or 1.0)

    def invaded(self, model: Model, position: Floats) -> Floats:
        """With a trace of each species that is rarer still, or absent."""
        least = np.log(criteria.trace * self.sizes)
        return np.where(model.mask(model.positive), np.maximum(position, least), position)

    def with_invaders(self, model: Model, position: Floats) -> Floats:
        """With a trace of each absent species. Any other keeps the depth of its trough."""
        return np.where(np.isneginf(position), self.invaded(model, position), position)

    def nudged(self, model: Model, position: Floats, sign: Floats | float = 1.0) -> Floats:
        """Along a direction that no symmetry contains. A nonnegative state stays so."""
        positive = model.mask(model.positive)
        direction = np.random.default_rng(0).normal(size=len(positive))
        sizes = np.where(positive, 1.0, np.where(self.high > self.low, self.sizes, 0.0))
        moved = position + sign * criteria.nudge * sizes * direction
        return np.where(model.mask(model.nonnegative), np.abs(moved), moved)


def system_of(plan: Plan) -> System | None:
    """For the equilibria of a smooth model that does not depend on time, if it is not too large."""
    inputs, model = plan.inputs, plan.model
    typical = np.quantile(plan.sample[0], 0.6, axis=0, method="nearest")
    params = dict(zip(model.params, typical, strict=True)) | inputs.ties
    try:
        return (
            setting_of(model, params, inputs.initial).system if not plan.trace.uses_time else None
        )
    except InputError:
        return None


def beside_equilibria(plan: Plan, box: Box, numbers: Rows, params: Floats) -> tuple[Rows, Floats]:
    """Rows of `params`, and positions on both sides of each equilibrium that is found there.

    A stable one draws both runs in, and from an unstable one they leave in opposite ways. Each cell
    tries other guesses, by its number, since what one cell finds spreads to the rest.
    """
    model = plan.model
    if (system := system_of(plan)) is None:
        return np.zeros(0, np.intp), np.zeros((0, len(model.states)))
    tries = int(np.clip(_TRIES // plan.space.size, _FEWEST_TRIES, _MOST_TRIES))
    guesses = np.concatenate([_guesses(system, box, number, tries) for number in numbers])
    cells, constants = np.arange(len(params)).repeat(tries), np.pad(params, ((0, 0), (0, 1)))
    positions, residuals = newton(system, constants[cells], to_position(system.positive, guesses))
    states, width = (
        wrapped(model.periods, to_states(system.positive, positions)),
        box.high - box.low,
    )
    near = (states >= np.minimum(box.low - width, 0)) & (states <= np.maximum(box.high + width, 0))
    allowed = (states >= -1e-9 * box.sizes) | ~model.mask((*model.positive, *model.nonnegative))
    sound = (residuals < 1e-9) & (near & allowed).all(axis=1)
    cells, states = cells[sound], np.where(plan.positive, np.abs(states), states)[sound]
    keys = np.column_stack([cells, np.round(states / box.sizes, 4) + 0.0])
    distinct = np.unique(keys, axis=0, return_index=True)[1]
    cells, states = cells[distinct], states[distinct]
    few = np.arange(len(cells)) - np.searchsorted(cells, cells) < _MOST_EQUILIBRIA
    roots = box.invaded(model, to_position(plan.positive, states[few]))
    return np.tile(cells[few], 2), np.vstack([box.nudged(model, roots, s) for s in (1, -1)])


def _guesses(system: System, box: Box, number: int, count: int) -> Floats:
    """Over the box and over the orders of magnitude below it, and half of them on faces."""
    uniform, shape = np.random.default_rng(number).uniform, (count, system.size)
    guesses = (box.low + (box.high - box.low) * uniform(size=shape)) * np.where(
        uniform(size=(count, 1)) < 0.5, 1.0, 10 ** uniform(-2, 0, shape)
    )
    absent = (uniform(size=(count, 1)) < 0.5) & (uniform(size=shape) < 0.4)
    return np.where(system.positive & absent, 0.0, guesses)
