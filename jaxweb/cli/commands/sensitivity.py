"""`jaxweb sensitivity`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jaxweb.cli import analyses, options, parsing
from jaxweb.errors import ConvergenceError, InputError, unknown_name
from jaxweb.tables import table

_OF_ORBITS = ("period", "exponents", "multipliers")
_QUANTITIES = (
    "mean",
    "state",
    "eigenvalues",
    *_OF_ORBITS,
    "invasion_rates",
    "invasion",
    "location",
)


def sensitivity(
    model: options.ModelName,
    quantity: Annotated[
        str | None,
        Option(
            help="mean (of the attractor), state or eigenvalues (of an equilibrium), period, "
            "exponents or multipliers (of the cycle), invasion_rates, or location (of the "
            "bifurcations along --over).  [default: mean]"
        ),
    ] = None,
    *,
    given: options.ModelOptions,
    wrt: options.Wrt = None,
    box: analyses.Box = None,
    orbit: analyses.FromOrbit = False,
    period: analyses.Period = None,
    over: analyses.Over = None,
    duration: Annotated[
        float | None,
        Option(help="How long runs are measured. With state, that of a run this long, over time."),
    ] = None,
    sobol: Annotated[
        bool,
        Option(
            "--sobol",
            help="Sobol indices of a scan's variable or a regime, over the ranges of --over.",
        ),
    ] = False,
    n: Annotated[int, Option(help="The size of each Sobol sample, a power of 2.")] = 1024,
    seed: Annotated[int, Option(help="The seed of an ensemble.")] = 0,
    out: analyses.Out = None,
    variable: options.Variables = None,
    observe: options.Observe = None,
    first_time: options.FirstTimes = None,
    json: options.Json = False,
) -> None:
    """Rank the parameters by their effect on a quantity."""
    paths, quantity = analyses.checked_outputs(out), quantity or "mean"
    if not sobol and quantity not in _QUANTITIES:
        raise unknown_name("quantity", quantity, _QUANTITIES)
    if over and not sobol and quantity != "location":
        raise InputError("--over goes with --sobol, or with --quantity location.")
    if (observe or first_time) and not sobol:
        raise InputError(
            "--observe and --first-time go with --sobol. For derivatives, scan with --wrt."
        )
    import pandas as pd

    import jaxweb as jw

    loaded, names, shown = (
        given.load(model),
        parsing.names(wrt),
        parsing.names(variable),
    )
    where: dict[str, Any] = given.arguments()
    with analyses.warnings_as_notices():
        if sobol:
            limits = parsing.box(over, "--over") or {}
            indices = jw.sobol_indices(
                loaded,
                limits,
                quantity,
                n=n,
                seed=seed,
                duration=duration,
                observe=parsing.observed(observe, first_time, None),
                **where,
            )
            return _deliver_indices(indices, json, paths, shown)
        cyclic = orbit or period is not None or quantity in _OF_ORBITS
        subjects: list[Any] = []
        if quantity == "mean" and not cyclic:
            results = [
                jw.mean_sensitivity(loaded, wrt=names, duration=duration, seed=seed, **where)
            ]
        elif quantity == "state" and duration is not None:
            results = [jw.sensitivity(jw.simulate(loaded, duration, **where), wrt=names)]
        else:
            limits = analyses.ranges(over, 1) if quantity == "location" else {}
            starts = analyses.starts(
                loaded, given.params, given.initial, box, orbit=cyclic, period=period, limits=limits
            )
            subjects = _subjects(starts, quantity, limits)
            results = [jw.sensitivity(subject, quantity, wrt=names) for subject in subjects]
        texts = [f"{subject!r}\n" for subject in subjects] or [""]
        analyses.deliver(
            results,
            json,
            paths,
            lambda: pd.concat(
                [result.ranked().assign(result=i) for i, result in enumerate(results)]
            ),
            lambda path: jw.plot(results[0], out=path, variable=shown),
            "\n\n".join(text + repr(result) for text, result in zip(texts, results, strict=True)),
        )


def _subjects(starts: list[Any], quantity: str, limits: dict[str, Any]) -> list[Any]:
    """What has this quantity, with the most species first. Stable equilibria, if there are any."""
    import jaxweb as jw

    if limits:
        ((name, span),) = limits.items()
        subjects = [
            b for branch in jw.diagram(starts, name, span, switch=0) for b in branch.bifurcations
        ]
        starts = list({(b.kind, b.invader, round(b.value, 8)): b for b in subjects}.values())
        if not starts:
            raise ConvergenceError(f"No bifurcation was met along {name}.")
    elif quantity.startswith("invasion"):
        starts = [start for start in starts if start.absent] or starts
    else:
        starts = [start for start in starts if start.stable] or starts
    return sorted(starts, key=lambda start: len(start.absent))


def _deliver_indices(indices: Any, json: bool, paths: list[Path], shown: list[str] | None) -> None:
    import jaxweb as jw

    frame = indices.drop_vars(["label", "mean", "variance"]).to_dataframe().reset_index()
    columns = {str(dim): frame[dim].tolist() for dim in indices.total_order.dims}
    for order in ("first_order", "total_order"):
        rows = frame[[order, f"{order}_low", f"{order}_high"]].to_numpy()
        columns[f"{order} (95% interval)"] = [
            "{:.3f} ({:.3f} to {:.3f})".format(*row) for row in rows
        ]
    analyses.deliver(
        indices,
        json,
        paths,
        lambda: frame,
        lambda path: jw.plot(indices, out=path, variable=shown),
        table(columns, left=True),
    )
