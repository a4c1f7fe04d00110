"""`jaxweb equilibria`."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from jaxweb.cli import analyses, options, parsing
from jaxweb.tables import numbers, table

if TYPE_CHECKING:
    import pandas as pd


def equilibria(
    model: options.ModelName,
    params: options.Settings = None,
    positive: options.Positive = None,
    angles: options.Angles = None,
    set_name: options.SetName = None,
    forcing_period: options.ForcingPeriod = None,
    box: analyses.Box = None,
    initial: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="A start whose conserved totals the equilibria have."),
    ] = None,
    unfold: Annotated[
        str | None,
        Option(metavar="NAME", help="Show how multiple equilibria split as this parameter rises."),
    ] = None,
    permanence: Annotated[
        bool, Option("--permanence", help="Say whether all species persist, from invasion rates.")
    ] = False,
    out: analyses.Out = None,
    variable: Annotated[
        list[str] | None, Option(metavar="STATES", help="The two states of the phase portrait.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Find the equilibria, with their eigenvalues and invasion rates."""
    paths = analyses.checked_outputs(out)
    import jaxweb as jw

    loaded = parsing.model(model, positive, forcing_period, angles, set_name)
    where: dict[str, Any] = {
        "params": parsing.numbers_or_names("--set", params),
        "box": parsing.box(box),
    }
    unfold = None if unfold is None else loaded.resolve(unfold, loaded.params)
    with analyses.warnings_as_notices():
        rests = jw.equilibria(loaded, **where, initial=parsing.initial(initial))
        results: dict[str, Any] = {"equilibria": rests}
        texts = [table(_columns(rests), left=True) if rests else "No equilibria."]
        if unfold is not None:
            multiple = [e for e in rests if e.multiplicity not in (1, None)]
            results["splittings"] = [jw.unfold(e, unfold) for e in multiple]
            for e, branches in zip(multiple, results["splittings"], strict=True):
                title = f"For a small rise eps in {unfold}, ({numbers(e.state)}) "
                texts.append(
                    "\n  ".join(
                        [title + ("splits into" if branches else "vanishes"), *map(repr, branches)]
                    )
                )
            texts += [] if multiple else ["No equilibrium is multiple, so none splits."]
        if permanence:
            results["permanence"] = jw.permanence(loaded, **where)
            texts.append(repr(results["permanence"]))
    analyses.deliver(
        results,
        json,
        paths,
        lambda: _frame(loaded, rests),
        lambda path: jw.phase_portrait(loaded, **where, variable=parsing.names(variable), out=path),
        "\n\n".join(texts),
    )


def _columns(rests: list[Any]) -> dict[str, list[Any]]:
    from jaxweb.bifurcations.results import assignments, stability

    columns: dict[str, list[Any]] = {
        name: [float(e.state[i]) for e in rests] for i, name in enumerate(rests[0].model.states)
    }
    counted = {1: "", None: "", 2: " (double)", 3: " (triple)"}
    columns["kind "] = [
        f"{stability(e.stable)} {e.kind}{counted.get(e.multiplicity, f' ({e.multiplicity}-fold)')}"
        for e in rests
    ]
    columns["eigenvalues "] = [numbers(e.eigenvalues) for e in rests]
    if any(e.invasion_rates for e in rests):
        columns["invasion rates"] = [assignments(e.invasion_rates) for e in rests]
    return columns


def _frame(model: Any, rests: list[Any]) -> "pd.DataFrame":
    import numpy as np
    import xarray as xr

    from jaxweb.serialisation import flat_table

    def rows(values: list[Any]) -> Any:
        return np.reshape(values, (len(rests), len(model.states)))

    invasion = [[e.invasion_rates.get(name, np.nan) for name in model.states] for e in rests]
    variables = {
        "state": (("point", "variable"), rows([e.state for e in rests])),
        **{
            name: ("point", [getattr(e, name) for e in rests])
            for name in ("kind", "stable", "multiplicity")
        },
        "eigenvalues": (("point", "mode"), rows([e.eigenvalues for e in rests])),
        "invasion_rate": (("point", "variable"), rows(invasion)),
    }
    return flat_table(xr.Dataset(variables, {"variable": list(model.states)}), "point")
