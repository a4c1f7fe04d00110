"""`jaxweb simulate`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from jaxweb.cli import options, parsing
from jaxweb.cli.printing import as_dictionary, print_json, print_table
from jaxweb.errors import IntegrationWarning, unknown_name
from jaxweb.files import PICTURE_SUFFIXES, checked_file, writing

if TYPE_CHECKING:
    import xarray as xr


def simulate(
    model: options.ModelName,
    duration: Annotated[
        float | None,
        Option(help="How long to run; negative runs backward.  [default: the model's]"),
    ] = None,
    *,
    given: options.ModelOptions,
    times: Annotated[
        str | None, Option(metavar="VALUES", help="The times to report: 0:100:11 or 1,5,20.")
    ] = None,
    over: Annotated[
        list[str] | None, Option(metavar="NAME=VALUES", help="A run for each value. Repeatable.")
    ] = None,
    points: Annotated[
        Path | None, Option(metavar="FILE", help="A run for each row of this CSV or xlsx file.")
    ] = None,
    rtol: Annotated[float | None, Option(help=f"{options.RTOL}  [default: 1e-10]")] = None,
    atol: Annotated[float | None, Option(help=options.ATOL)] = None,
    seed: options.Seed = 0,
    noise: options.NoiseOptions,
    solving: options.SolverOptions,
    out: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="A .csv table, or a .png, .pdf or .svg picture. Repeatable."),
    ] = None,
    store: Annotated[
        str | None, Option(metavar="PATH", help="A .zarr store or .nc file to write or resume.")
    ] = None,
    kind: Annotated[str, Option(help="The picture: series or phase.")] = "series",
    variable: options.Variables = None,
    json: options.Json = False,
) -> None:
    """Integrate one trajectory, or many. Prints their states, unless they go to a file."""
    paths = [checked_file(path, (".csv", *PICTURE_SUFFIXES)) for path in out or ()]
    if kind not in ("series", "phase"):
        raise unknown_name("kind of picture", kind, ("series", "phase"))
    from jaxweb.notices import notice
    from jaxweb.scans.simulation import simulate as run_once
    from jaxweb.stepping.status import Status

    loaded = given.load(model)
    shown = [loaded.resolve(name, loaded.states) for name in parsing.names(variable) or ()]
    wanted = None if times is None else parsing.axis("times", times)
    if duration is None:
        duration = loaded.duration if wanted is None else max(wanted, key=abs, default=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", IntegrationWarning)
        run = run_once(
            loaded,
            duration,
            **given.arguments(),
            times=wanted,
            rtol=rtol,
            atol=atol,
            seed=seed,
            **noise._asdict(),
            **solving._asdict(),
            over={
                n: parsing.axis(n, text) for n, text in parsing.assignments("--over", over).items()
            }
            or None,
            points=points,
            out=store,
        )
    if json:
        print_json(as_dictionary(run))
    elif not (paths or store):
        print_table({name: values.tolist() for name, values in _columns(run).items()})
    for path in paths:
        _save(run, path, kind, shown)
        notice(f"wrote {path}")
    for warning in caught:
        notice(str(warning.message))
    if store:
        notice(f"wrote {store}")
    if not run.status.isin([Status.OK, Status.STOPPED]).all():
        raise typer.Exit(1)


def _columns(run: "xr.Dataset") -> dict[str, Any]:
    """A row for each time of each run."""
    bands = ["quantile"] * ("quantile" in run.dims)
    places = [*map(str, run.status.coords), *bands]
    run = run.stack(row=[*run.status.dims, *bands, "time"]).reset_index("row")
    states = {name: run.state.sel(variable=name).values for name in run["variable"].values}
    logs = {f"ln({name})": run.log_state.sel(variable=name).values for name in run.positive.split()}
    columns = {f"{name}(0)" if name in states else name: run[name].values for name in places}
    columns |= {"time" if "time" not in states else "(time)": run.time.values, **states, **logs}
    for name in run["quantity"].values if "auxiliary" in run else ():
        columns[f"aux({name})" if name in columns else name] = run.auxiliary.sel(
            quantity=name
        ).values
    return columns


def _save(run: "xr.Dataset", path: Path, kind: str, shown: list[str]) -> None:
    if path.suffix.lower() == ".csv":
        import pandas as pd

        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            pd.DataFrame(_columns(run)).to_csv(path, index=False)
    else:
        from jaxweb.plots import plot

        plot(run, kind, out=path, variable=shown or None)
