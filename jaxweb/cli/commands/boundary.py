"""`jaxweb boundary`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxweb.cli import analyses, options, parsing
from jaxweb.errors import ConvergenceError, InputError, unknown_name
from jaxweb.files import picture_beside

_KINDS = ("fold", "transcritical", "pitchfork", "hopf", "period_doubling", "torus", "homoclinic")


def boundary(
    model: Annotated[
        str | None,
        Argument(
            metavar="[MODEL]",
            help="A catalogue name or a file. A store names a catalogue model itself.",
        ),
    ] = None,
    store: Annotated[
        Path | None,
        Option(
            "--from", metavar="STORE", help="Trace the borders of this map, and draw them over it."
        ),
    ] = None,
    over: analyses.Over = None,
    *,
    given: options.ModelOptions,
    box: analyses.Box = None,
    orbit: analyses.FromOrbit = False,
    period: analyses.Period = None,
    kind: Annotated[
        list[str] | None, Option(metavar="KINDS", help=f"Only these of {', '.join(_KINDS)}.")
    ] = None,
    switch: Annotated[int, Option(help="Generations of further branches to search.")] = 0,
    max_points: analyses.MaxPoints = 1000,
    step: analyses.Step = None,
    max_period: analyses.MaxPeriod = None,
    max_curves: Annotated[int, Option(help="The most curves from a store.")] = 12,
    background: Annotated[
        str | None, Option(metavar="KIND", help="The map to draw, as for plot --kind.")
    ] = None,
    out: analyses.Out = None,
    json: options.Json = False,
) -> None:
    """Trace bifurcations in two parameters.

    With two ranges, it follows branches along the first, and traces each bifurcation on them.
    """
    kinds = parsing.names(kind) or _KINDS
    for unknown in (name for name in kinds if name not in _KINDS):
        raise unknown_name("kind of bifurcation", unknown, _KINDS)
    if store is not None and any((over, *given, box, orbit, period, switch, step, max_period)):
        raise InputError("With --from, the ranges, parameters and starts come from the store.")
    if store is None and model is None:
        raise InputError("Name a model and two ranges, or a map with --from.")
    paths = analyses.checked_outputs(
        out or ([str(picture_beside(store, "boundaries"))] if store else [])
    )
    stepping = analyses.stepping(max_points, step, max_period)
    limits = {} if store else analyses.ranges(over, 2)
    import jaxweb as jw
    from jaxweb.serialisation import curves_table

    with analyses.warnings_as_notices():
        if store is not None:
            scan = jw.open_scan(store)
            curves = [
                c for c in jw.boundaries(scan, model, max_curves=max_curves) if c.kind in kinds
            ]
            background = background or ("regime" if "regime" in scan else None)
        else:
            loaded = given.load(model or "")
            starts = analyses.starts(
                loaded, given.params, given.initial, box, orbit=orbit, period=period, limits=limits
            )
            curves = _traced(starts, limits, kinds, switch, stepping)
        analyses.deliver(
            curves,
            json,
            paths,
            lambda: curves_table(curves),
            lambda path: (
                jw.plot(scan, background, curves=curves, out=path)
                if store
                else jw.plot(curves, out=path)
            ),
            "\n\n".join(map(_described, curves))
            or "No border of this map is a bifurcation that can be traced.",
        )


def _traced(
    starts: list[Any], limits: dict[str, Any], kinds: Any, switch: int, stepping: dict[str, Any]
) -> list[Any]:
    import jaxweb as jw
    from jaxweb.bifurcations.boundaries import passes_through
    from jaxweb.notices import notice

    name, span = next(iter(limits.items()))
    branches = jw.diagram(starts, name, span, switch=switch, **stepping)
    curves: list[Any] = []
    points = [bifurcation for branch in branches for bifurcation in branch.bifurcations]
    for branch in (branch for branch in branches if "homoclinic" in " ".join(branch.ends)):
        with suppress(ConvergenceError):
            points.append(jw.homoclinic(branch))
    for bifurcation in (point for point in points if point.kind in kinds):
        try:
            if not any(passes_through(curve, bifurcation) for curve in curves):
                curves.append(jw.boundary(bifurcation, limits, **stepping))
        except ConvergenceError as error:
            notice(
                f"no curve through the {bifurcation.kind} at {name} = "
                f"{bifurcation.value:.7g}. {error}"
            )
    if not curves:
        raise ConvergenceError(
            f"No bifurcation to trace was met along {name}. Swap the two ranges, move the other "
            "parameter with --set, or add --switch 1 or --orbit."
        )
    return curves


def _described(curve: Any) -> str:
    from jaxweb.bifurcations.continuation.records import own_variable
    from jaxweb.bifurcations.results import assignments

    what = "equilibria" if curve.solution == "equilibrium" else "orbits"
    without = f" without {', '.join(curve.absent.split())}" if curve.absent else ""
    invader = f", invasion by {curve.invader}" if curve.invader else ""
    lines = [f"{curve.kind} of {what}{without}{invader}: {curve.sizes['point']} points"]
    lines += [f"begins {curve.begins}"]
    for i, special in enumerate(own_variable(curve, "special").values):
        if special:
            lines.append(
                f"{special} at {assignments({n: curve[n].values[i] for n in curve.varied.split()})}"
            )
    return "\n  ".join([*lines, f"ends {curve.ends}"])
