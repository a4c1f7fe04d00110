"""`jaxweb branch`."""

from typing import Annotated, Any

from typer import Option

from jaxweb.cli import analyses, options, parsing
from jaxweb.errors import unknown_name


def branch(
    model: options.ModelName,
    over: analyses.Over = None,
    *,
    given: options.ModelOptions,
    box: analyses.Box = None,
    orbit: analyses.FromOrbit = False,
    period: analyses.Period = None,
    switch: Annotated[
        int, Option(help="Generations of the branches born at bifurcations to follow too.")
    ] = 0,
    doublings: Annotated[
        int | None,
        Option(help="Follow the cycle's cascade for so many doublings, and estimate its end."),
    ] = None,
    max_points: analyses.MaxPoints = 1000,
    step: analyses.Step = None,
    max_period: analyses.MaxPeriod = None,
    out: analyses.Out = None,
    kind: Annotated[str, Option(help="The picture: states or period.")] = "states",
    variable: options.Variables = None,
    json: options.Json = False,
) -> None:
    """Follow equilibria or a cycle along one parameter, and locate the bifurcations.

    It starts from every equilibrium, or from the one nearest to --initial.
    """
    paths, limits = analyses.checked_outputs(out), analyses.ranges(over, 1)
    stepping = analyses.stepping(max_points, step, max_period)
    if kind not in ("states", "period"):
        raise unknown_name("kind of picture", kind, ("states", "period"))
    import jaxweb as jw
    from jaxweb.serialisation import curves_table

    ((name, span),) = limits.items()
    loaded, cyclic = given.load(model), orbit or doublings is not None
    shown = [loaded.resolve(state, loaded.states) for state in parsing.names(variable) or ()]
    with analyses.warnings_as_notices():
        starts = analyses.starts(
            loaded, given.params, given.initial, box, orbit=cyclic, period=period, limits=limits
        )
        result: Any
        if doublings is None:
            result = branches = jw.diagram(starts, name, span, switch=switch, **stepping)
        else:
            result = jw.cascade(starts[0], name, span, doublings=doublings)
            branches = result.branches
        analyses.deliver(
            result,
            json,
            paths,
            lambda: curves_table([b.points for b in branches]),
            lambda path: jw.plot(result, kind, out=path, variable=shown or None),
        )
