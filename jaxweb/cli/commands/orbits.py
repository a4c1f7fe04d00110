"""`jaxweb orbit`, `jaxweb homoclinic` and `jaxweb heteroclinic`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jaxweb.cli import analyses, options, parsing
from jaxweb.errors import ConvergenceError, unknown_name


def orbit(
    model: options.ModelName,
    *,
    given: options.ModelOptions,
    period: analyses.Period = None,
    out: analyses.Out = None,
    kind: Annotated[str | None, Option(help="The picture: phase, series or multipliers.")] = None,
    variable: options.Variables = None,
    json: options.Json = False,
) -> None:
    """Find a periodic orbit, with its Floquet multipliers and invasion rates."""
    paths = _checked(out, kind, ("phase", "series", "multipliers"))

    (cycle,) = analyses.starts(
        given.load(model), given.params, given.initial, orbit=True, period=period
    )
    _deliver(cycle, cycle, json, paths, kind, variable)


def homoclinic(
    model: options.ModelName,
    over: analyses.Over = None,
    params: options.Settings = None,
    initial: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="A state near the saddle.  [default: try each saddle]"),
    ] = None,
    positive: options.Positive = None,
    angles: options.Angles = None,
    set_name: options.SetName = None,
    forcing_period: options.ForcingPeriod = None,
    box: analyses.Box = None,
    orbit: analyses.FromOrbit = False,
    out: analyses.Out = None,
    kind: Annotated[str | None, Option(help="The picture: phase or series.")] = None,
    variable: options.Variables = None,
    json: options.Json = False,
) -> None:
    """Find where an orbit leaves a saddle and returns to it."""
    paths, limits = _checked(out, kind, ("phase", "series")), analyses.ranges(over, 1)
    import jaxweb as jw

    ((name, span),) = limits.items()
    failures = []
    with analyses.warnings_as_notices():
        saddles = analyses.starts(
            parsing.model(model, positive, forcing_period, angles, set_name),
            params,
            initial,
            box,
            orbit=orbit,
            limits=limits,
        )
        saddles = [e for e in saddles if e.params == saddles[0].params]
        for saddle in sorted(
            saddles, key=lambda e: (len(e.absent), "saddle" not in getattr(e, "kind", ""))
        ):
            try:
                connection = jw.homoclinic(saddle, name, span)
            except ConvergenceError as error:
                failures.append(error)
            else:
                return _deliver(connection, connection.orbit, json, paths, kind, variable)
    raise failures[0]


def heteroclinic(
    model: options.ModelName,
    source: Annotated[
        list[str], Option(metavar="NAME=VALUE", help="A state near the saddle that it leaves.")
    ],
    target: Annotated[
        list[str], Option(metavar="NAME=VALUE", help="A state near the saddle that it reaches.")
    ],
    over: analyses.Over = None,
    params: options.Settings = None,
    positive: options.Positive = None,
    angles: options.Angles = None,
    set_name: options.SetName = None,
    box: analyses.Box = None,
    out: analyses.Out = None,
    kind: Annotated[str | None, Option(help="The picture: phase or series.")] = None,
    variable: options.Variables = None,
    json: options.Json = False,
) -> None:
    """Find where an orbit leads from one saddle to another."""
    paths, limits = _checked(out, kind, ("phase", "series")), analyses.ranges(over, 1)
    import jaxweb as jw

    ((name, span),) = limits.items()
    loaded = parsing.model(model, positive, None, angles, set_name)
    with analyses.warnings_as_notices():
        first, second = (
            analyses.starts(loaded, params, near, box, limits=limits)[0]
            for near in (source, target)
        )
        connection = jw.heteroclinic(first, second, name, span)
        _deliver(connection, connection.orbit, json, paths, kind, variable)


def _checked(out: list[str] | None, kind: str | None, kinds: tuple[str, ...]) -> list[Path]:
    if kind not in (None, *kinds):
        raise unknown_name("kind of picture", kind, kinds)
    return analyses.checked_outputs(out)


def _deliver(
    result: Any,
    path: Any,
    json: bool,
    paths: list[Path],
    kind: str | None,
    variable: list[str] | None,
) -> None:
    import jaxweb as jw
    from jaxweb.serialisation import flat_table

    analyses.deliver(
        result,
        json,
        paths,
        lambda: flat_table(path.trajectory(), "time"),
        lambda out: jw.plot(path, kind, out=out, variable=parsing.names(variable)),
    )
