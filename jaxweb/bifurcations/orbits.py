"""`periodic_orbit`: the cycle that a run settles on, or the one near a guess."""

from contextlib import suppress

import numpy as np
import xarray as xr

from jaxweb.arrays import Floats
from jaxweb.bifurcations.arguments import Setting, setting_of
from jaxweb.bifurcations.results import Orbit, assignments, orbit_of
from jaxweb.errors import ConvergenceError, InputError, positive_number
from jaxweb.jax_setup import standard_jax
from jaxweb.models.loading import ModelLike
from jaxweb.notices import notice, signs_of_life
from jaxweb.scans.attractors import Fate, settle
from jaxweb.scans.inputs.parameters import InitialLike, ParamsLike
from jaxweb.scans.inputs.provenance import repeated_inputs
from jaxweb.solutions.cycles import cycle_through, last_return, one_turn, resting_orbit, trajectory
from jaxweb.solutions.map_cycles import iterates
from jaxweb.solutions.newton import solve
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.solution import Solution
from jaxweb.solutions.spectra import spectrum
from jaxweb.solutions.system import System
from jaxweb.stepping.coordinates.flow import to_states
from jaxweb.verdicts.regimes import Regime


@standard_jax()
@signs_of_life("periodic_orbit")
def periodic_orbit(
    model: ModelLike | xr.Dataset,
    *,
    params: ParamsLike | None = None,
    initial: InitialLike | xr.Dataset | None = None,
    period: float | None = None,
) -> Orbit:
    """A periodic orbit, with its Floquet multipliers and invasion rates.

    Parameters
    ----------
    model
        A model, or a result of `simulate`, which stands for its model and for `initial`.
    params, initial
        Overrides of the model's defaults, as for `scan`. A positive state that starts at 0 stays
        absent, which gives an orbit on that face. From a result of `simulate`, the search starts
        at the run's end and with its parameters.
    period
        Without it, the orbit is the cycle that `initial` settles on. With it, Newton's method
        starts from the run of about that length from `initial`, and finds unstable orbits too.
        For a forced model it is a multiple of the forcing period. For a map it counts iterations,
        and the run's nearest returns are tried too, until a cycle has that least period.

    Returns
    -------
    Orbit
        The rest state of a forced model counts as its orbit with one forcing period.

    Raises
    ------
    ConvergenceError
        If there is no cycle there. The message says what the run does instead.

    Examples
    --------
    >>> orbit = jw.periodic_orbit("lorenz", params={"rho": 350})
    >>> round(orbit.period, 5), orbit.stable
    (0.38849, True)
    """
    run = next((x for x in (model, initial) if isinstance(x, xr.Dataset)), None)
    if run is not None:
        solution = _from_run(run, None if model is run else model, params, period)  # type: ignore[arg-type]
    elif period is None:
        setting = setting_of(model, params, initial, troughs=True)  # type: ignore[arg-type]
        solution = _settled_from(setting, setting.position)
    else:
        setting = setting_of(model, params, initial, troughs=True)  # type: ignore[arg-type]
        solution = _near_guess(setting, positive_number("period", period))
    orbit = orbit_of(solution)
    if orbit.turns > 1:
        least = orbit.period / orbit.turns
        notice(f"this orbit is {orbit.turns} turns of a cycle whose period is {least:.10g}")
    if np.abs(spectrum(solution).inner).min(initial=1) < 1e-8:
        notice("this orbit is neutral, and may be one of a family")
    return orbit


def _from_run(
    run: xr.Dataset, model: ModelLike | None, params: ParamsLike | None, period: float | None
) -> Solution:
    """Near the run's last turn, if it has all but closed. Otherwise the run goes on."""
    if "state" not in run or run.state.dims != ("time", "variable"):
        raise InputError("An orbit can start from a result of simulate, and this is not one.")
    loaded, given, initial = repeated_inputs(run, model, params)
    setting = setting_of(loaded, given, initial, troughs=True)
    system, run = setting.system, run.sortby("time").dropna("time", subset=["state"])
    if not run.sizes["time"]:
        raise InputError("This run has no state to start from.")
    positions = np.where(system.positive, run.get("log_state", run.state), run.state)
    setting, time = setting._replace(position=positions[-1]), float(run.time[-1])
    if period is not None:
        return _near_guess(setting, positive_number("period", period), time)
    if system.discrete:
        lead = -round(time) % round(system.period(np.append(setting.params, 0.0)))
        position = iterates(system, setting.position, setting.params, lead, time)[-1]
        return _settled_from(setting, position)
    if lag := last_return(
        Solution.of(system, positions[-1], setting.params), run.time.values, positions
    ):
        with suppress(ConvergenceError, InputError):
            return one_turn(_near_guess(setting, lag, time))
    position = setting.position
    if system.forced:  # a run starts at phase 0
        template = Solution.of(system, position, np.append(setting.params, 0.0))
        span = time / template.period % 1, 1.0
        position = template.with_absent(trajectory(system, position, template.constants, span)[1])[
            -1
        ]
    return _settled_from(setting, position)


def _settled_from(setting: Setting, position: Floats) -> Solution:
    (fate,) = settle(setting.inputs, setting.params[None], position[None])
    return settled_cycle(setting.system, setting.params, fate)


def _near_guess(setting: Setting, period: float, time: float = 0.0) -> Solution:
    setting.system.model.check_times("period", period)
    if setting.system.forced:
        unit = setting.system.period(np.append(setting.params, 0.0))
        if abs(period / unit - max(round(period / unit), 1)) > 0.1:
            raise InputError(
                f"period must be a multiple of the forcing period, {unit:.9g}, not {period:g}."
            )
    try:
        return cycle_through(setting.system, setting.position, setting.params, period, time)
    except ConvergenceError as error:
        raise ConvergenceError(
            f"No cycle was found near this start and a period of {period:g}: {error}. Start nearer "
            "to it, or leave out the period to find the cycle that the run settles on."
        ) from None


def settled_cycle(system: System, params: Floats, fate: Fate) -> Solution:
    if system.forced and not fate.status and fate.regime == Regime.EQUILIBRIUM:
        return resting_orbit(system, fate.position, params)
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
    if fate.regime != Regime.EQUILIBRIUM or system.forced:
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
