"""`jaxweb fit`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from jaxweb.cli import analyses, options, parsing
from jaxweb.errors import InputError
from jaxweb.files import checked_file, writing


def fit(
    model: options.ModelName,
    data: Annotated[str, Argument(help="A CSV or xlsx file, with a column time.")],
    over: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH", help="A parameter or an initial value to fit. Repeatable."),
    ] = None,
    *,
    given: options.ModelOptions,
    observe: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=FORMULA", help="What a column holds, as total=R+C. Repeatable."),
    ] = None,
    ignore: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A column to leave out. Repeatable.")
    ] = None,
    residuals: Annotated[str, Option(help="plain, or log for noise in proportion.")] = "plain",
    weight: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="A factor on a column's residuals. Repeatable."),
    ] = None,
    start_time: Annotated[float | None, Option(help="The time of the initial values.")] = None,
    starts: Annotated[int, Option(help="Starts of the search.")] = 16,
    segments: Annotated[int | None, Option(help="Segments of multiple shooting.")] = None,
    seed: Annotated[int, Option(help="The seed of the starts and the draws.")] = 0,
    encoding: Annotated[str | None, Option(help="The code page of the file.")] = None,
    rtol: Annotated[float | None, Option(help=f"{options.RTOL}  [default: 1e-8]")] = None,
    atol: Annotated[float | None, Option(help=options.ATOL)] = None,
    solving: options.SolverOptions,
    out: analyses.Out = None,
    draws: Annotated[
        str | None, Option(metavar="FILE.csv", help="Write 1,000 likely values, for scan --points.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Fit parameters and initial values to time series."""
    paths, drawn = analyses.checked_outputs(out), checked_file(draws, (".csv",)) if draws else None
    for path in filter(None, [*paths, drawn]):
        if (
            path.exists()
            and Path(data).expanduser().exists()
            and path.samefile(Path(data).expanduser())
        ):
            raise InputError(f"{path.name} holds the data. Write to another file.")
    if not (ranges := parsing.box(over, "--over")):
        raise InputError("Name what to fit, as --over NAME=LOW:HIGH.")
    weights = parsing.assignments("--weight", weight)
    import jaxweb as jw
    from jaxweb.notices import notice

    with analyses.warnings_as_notices():
        best = jw.fit(
            given.load(model),
            data,
            ranges,
            **given.arguments(),
            observe=parsing.formulas("--observe", observe),
            ignore=ignore or (),
            residuals=residuals,
            weights={name: parsing.number("A weight", text) for name, text in weights.items()},
            start_time=start_time,
            starts=starts,
            segments=segments,
            seed=seed,
            encoding=encoding,
            rtol=rtol,
            atol=atol,
            **solving._asdict(),
        )
        analyses.deliver(
            best, json, paths, lambda: best.table, lambda path: jw.plot(best, out=path)
        )
    if drawn:
        table = best.draws(seed=seed)
        with writing(drawn):
            drawn.parent.mkdir(parents=True, exist_ok=True)
            table.to_csv(drawn, index=False)
        notice(f"wrote {drawn}")
    if not best.converged:
        raise typer.Exit(1)
