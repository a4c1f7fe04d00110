"""`jaxweb search`."""

from typing import Annotated, Any

import typer
from typer import Argument, Option

from jaxweb.cli import analyses, options, parsing
from jaxweb.errors import ConvergenceError, InputError

_FUNCTION = "FILE.py:FUNCTION"


def search(
    model: Annotated[
        str | None,
        Argument(metavar="[MODEL]", help="A catalogue name or a file. An objective needs none."),
    ] = None,
    nearest: Annotated[
        str | None,
        Option(
            metavar="KIND", help="The nearest hopf, fold, period_doubling, torus or invasion point."
        ),
    ] = None,
    chaos: Annotated[bool, Option("--chaos", help="A chaotic point within --over.")] = False,
    minimise: Annotated[
        str | None, Option(metavar=_FUNCTION, help="The least of a JAX function of the parameters.")
    ] = None,
    maximise: Annotated[str | None, Option(metavar=_FUNCTION, help="Its greatest.")] = None,
    over: analyses.Over = None,
    wrt: Annotated[
        list[str] | None,
        Option(
            metavar="NAMES",
            help="For --nearest: parameters to vary with no bounds.  [default: all]",
        ),
    ] = None,
    *,
    given: options.ModelOptions,
    box: analyses.Box = None,
    orbit: analyses.FromOrbit = False,
    period: analyses.Period = None,
    invader: Annotated[str | None, Option(help="The absent species, if there are several.")] = None,
    starts: Annotated[int, Option(help="Starts of an objective.")] = 16,
    steps: Annotated[int, Option(help="Steps from each start.")] = 100,
    rounds: Annotated[int, Option(help="Rounds of the search for chaos.")] = 20,
    seed: Annotated[int, Option(help="The seed of the starts.")] = 0,
    json: options.Json = False,
) -> None:
    """Find the nearest bifurcation, chaos, or the best value of an objective."""
    objective = minimise or maximise
    if sum(map(bool, (nearest, chaos, minimise, maximise))) != 1:
        raise InputError("Give one of --nearest, --chaos, --minimise and --maximise.")
    if objective and ".py:" not in objective:
        raise InputError(f"An objective is given as {_FUNCTION}, not {objective!r}.")
    if (model is None) != bool(objective) or (objective and (given.params or given.initial)):
        raise InputError("--nearest and --chaos need a model. An objective loads and sets its own.")
    limits = parsing.box(over, "--over") or {}
    if not (limits or nearest):
        raise InputError("This search needs ranges, as --over NAME=LOW:HIGH.")
    import jaxweb as jw
    from jaxweb.models.loading import load_function

    result: Any
    with analyses.warnings_as_notices():
        if objective:
            function = load_function(*objective.rsplit(":", 1))
            result = jw.optimise(
                function, limits, maximise=bool(maximise), starts=starts, steps=steps, seed=seed
            )
        elif nearest:
            cyclic = orbit or nearest in ("period_doubling", "torus")
            origins = analyses.starts(
                given.load(model or ""),
                given.params,
                given.initial,
                box,
                orbit=cyclic,
                period=period,
            )
            varied = {**dict.fromkeys(parsing.names(wrt) or ()), **limits}
            result = _nearest_of(origins, nearest, varied or None, invader)
        else:
            values, start = (
                parsing.numbers_or_names("--set", given.params),
                parsing.initial(given.initial),
            )
            loaded = given.load(model or "")
            result = jw.find_chaos(
                loaded, limits, params=values, initial=start, rounds=rounds, seed=seed
            )
        analyses.deliver(result, json)
    if not getattr(result, "converged", True):
        raise typer.Exit(1)


def _nearest_of(origins: list[Any], kind: str, over: Any, invader: str | None) -> Any:
    """From those that have the most species, or for an invasion that lack the fewest."""
    import jaxweb as jw

    if kind in ("invasion", "transcritical"):
        lacking = [
            o
            for o in origins
            if o.absent
            and (invader is None or o.model.resolve(invader, o.model.states) in o.absent)
        ]
        origins = lacking or origins
    fewest = min(len(origin.absent) for origin in origins)
    crossings, failures = [], []
    for origin in (origin for origin in origins if len(origin.absent) == fewest):
        try:
            crossings.append(jw.nearest(origin, kind, over, invader=invader))
        except ConvergenceError as error:
            failures.append(error)
    if not crossings:
        raise failures[0]
    return min(crossings, key=lambda point: point.distance)
