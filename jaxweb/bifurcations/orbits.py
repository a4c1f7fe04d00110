"""`periodic_orbit`: the cycle that a run settles on, or the one near a guess."""

import numpy as np

from jaxweb.bifurcations.arguments import Setting, setting_of
from jaxweb.bifurcations.results import Orbit, assignments, orbit_of
from jaxweb.errors import ConvergenceError, InputError, positive_number
from jaxweb.models.loading import ModelLike
from jaxweb.notices import notice
from jaxweb.scans.attractors import Fate, settle
from jaxweb.scans.inputs.parameters import InitialLike, ParamsLike
from jaxweb.solutions.cycles import cycle_through, one_turn
from jaxweb.solutions.newton import solve
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.solution import Solution
from jaxweb.solutions.spectra import spectrum
from jaxweb.solutions.system import System
from jaxweb.stepping.flow import Floats, to_states
from jaxweb.verdicts.regimes import Regime


def periodic_orbit(
    model: ModelLike,
    *,
    params: ParamsLike | None = None,
    initial: InitialLike | None = None,
    period: float | None = None,
) -> Orbit:
    """A periodic orbit, with its Floquet multipliers and invasion rates.

    Parameters
    ----------
    params, initial
        Overrides of the model's defaults, as for `scan`. A positive state that starts at 0 stays
        absent, which gives an orbit on that face.
    period
        Without it, the orbit is the cycle that `initial` settles on. With it, Newton's method
        starts from the run of about that length from `initial`, and finds unstable orbits too.
        For a forced model it is a multiple of the forcing period.

    Raises
    ------
    ConvergenceError
        If there is no cycle there. The message says what the run does instead.
    """
    setting = setting_of(model, params, initial, troughs=True)
    if period is None:
        (fate,) = settle(setting.inputs, setting.params[None], setting.position[None])
        solution = settled_cycle(setting.system, setting.params, fate)
    else:
        solution = _near_guess(setting, positive_number("period", period))
    orbit = orbit_of(solution)
    if orbit.turns > 1:
        least = orbit.period / orbit.turns
        notice(f"this orbit is {orbit.turns} turns of a cycle whose period is {least:.10g}")
    if np.abs(spectrum(solution).inner).min(initial=1) < 1e-8:
        notice("this orbit is neutral, and may be one of a family")
    return orbit


def _near_guess(setting: Setting, period: float) -> Solution:
    if setting.system.forced:
        unit = setting.system.period(np.append(setting.params, 0.0))
        if abs(period / unit - max(round(period / unit), 1)) > 0.1:
            raise InputError(
                f"period must be a multiple of the forcing period, {unit:.9g}, not {period:g}."
            )
    try:
        return cycle_through(setting.system, setting.position, setting.params, period)
    except ConvergenceError as error:
        raise ConvergenceError(
            f"No cycle was found near this start and a period of {period:g}: {error}. Start nearer "
            "to it, or leave out the period to find the cycle that the run settles on."
        ) from None


def settled_cycle(system: System, params: Floats, fate: Fate) -> Solution:
    if fate.status or fate.regime != Regime.PERIODIC:
        raise ConvergenceError(f"No cycle was found: {_instead(system, fate)}")
    try:
        return one_turn(cycle_through(system, fate.position, params, fate.period, fate.time))
    except ConvergenceError as error:
        raise ConvergenceError(
            f"The run seems to have the period {fate.period:.6g}, but no cycle was found: {error}."
        ) from None


def settled(system: System, params: Floats, fate: Fate) -> Solution:
    """The equilibrium or the cycle that a run has reached."""
    if fate.regime != Regime.EQUILIBRIUM:
        return settled_cycle(system, params, fate)
    guess = Solution.of(system, fate.position, np.append(params, 0.0))
    try:
        return solve(Problem(), guess, patient=True)
    except ConvergenceError as error:
        raise ConvergenceError(f"The run comes to rest, but at no equilibrium: {error}.") from None


def _instead(system: System, fate: Fate) -> str:
    advice = "To find an unstable cycle, give a period and a start near it."
    if fate.status:
        return f"the run stopped at t = {fate.time:.6g}, as {fate.status.explanation}."
    if fate.regime == Regime.EQUILIBRIUM:
        states = to_states(system.positive, fate.position)
        place = assignments(dict(zip(system.model.states, states, strict=True)))
        return f"the run settles on the equilibrium {place}. {advice}"
    if fate.regime == Regime.CHAOTIC:
        return f"the run is chaotic, with a Lyapunov exponent of {fate.lyapunov:.3g}. {advice}"
    if fate.regime == Regime.UNDECIDED:
        return f"the run has not settled by t = {fate.time:g}. Give a period and a start near it."
    return f"the run is {fate.regime.name.lower()}. {advice}"
