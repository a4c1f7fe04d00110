"""`jaxweb scan`."""

import os
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from jaxweb.cli import options, parsing
from jaxweb.cli.painter import painter
from jaxweb.cli.printing import as_dictionary, point_columns, print_json, print_table
from jaxweb.errors import InputError
from jaxweb.files import PICTURE_SUFFIXES, check_writable, checked_file, picture_beside, writing

if TYPE_CHECKING:
    import xarray as xr

_LISTED = 40  # the most points printed when a store holds them as well


def scan(
    model: options.ModelName,
    over: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUES",
            help="An axis over a parameter or an initial value: eps=0:5:512, K=0.1:10:64:log or "
            "b=0.5,0.6. Repeatable.",
        ),
    ] = None,
    points: Annotated[
        Path | None,
        Option(metavar="FILE", help="A CSV, TSV or xlsx file with a row for each point."),
    ] = None,
    label: Annotated[
        list[str] | None,
        Option(
            "--label", "--labels", metavar="COLUMN", help="A column of numbers that is a label."
        ),
    ] = None,
    encoding: Annotated[
        str | None, Option(help="The code page of the points, if not Unicode.  [default: cp1252]")
    ] = None,
    *,
    given: options.ModelOptions,
    measure: Annotated[
        list[str] | None,
        Option(
            metavar="NAMES",
            help="Any of lyapunov, regime, floquet, sensitivity, statistics, kaplan_yorke, sali, "
            "maxima, spikes, section, stroboscopic, attractor.  [default: lyapunov,regime]",
        ),
    ] = None,
    observe: options.Observe = None,
    first_time: options.FirstTimes = None,
    stop_at: Annotated[
        list[str] | None, Option(metavar="NAMES", help="The first times at which a run ends.")
    ] = None,
    exponents: Annotated[str, Option(metavar="COUNT", help="How many exponents, or all.")] = "1",
    transient: Annotated[
        str | None, Option(metavar="TIME", help="Time to run before measuring, or a parameter.")
    ] = None,
    duration: Annotated[
        str | None, Option(metavar="TIME", help="Time to measure for, or a parameter.")
    ] = None,
    max_time: Annotated[
        float | None, Option(help="Undecided points run on until this time; 0 turns that off.")
    ] = None,
    early_stop: Annotated[
        bool, Option(help="Skip to the end from a proved cycle or equilibrium.")
    ] = True,
    average: Annotated[
        str, Option(help="weighted where that converges, as on cycles; or plain everywhere.")
    ] = "weighted",
    section: Annotated[
        str | None, Option(metavar="STATE=LEVEL", help="A Poincaré section, or FILE.py:FUNCTION.")
    ] = None,
    samples: Annotated[int, Option(help="Maxima or crossings to keep for each point.")] = 64,
    prominence: Annotated[
        float | None, Option(help="A spike's least share of its state's range.  [default: 0.1]")
    ] = None,
    wrt: options.Wrt = None,
    sweep: Annotated[
        str | None, Option(metavar="NAME", help="Walk this axis up and down, to show hysteresis.")
    ] = None,
    starts: Annotated[
        int | None, Option(help="Seeded starts per point, to count attractors.")
    ] = None,
    seed: options.Seed = 0,
    box: options.StartBox = None,
    noise: options.NoiseOptions,
    solving: options.SolverOptions,
    running: options.RunOptions,
    plot: options.Plot = True,
    shard: Annotated[
        str | None, Option(metavar="I/N", help="Compute one of N shares of the store.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Measure a model at every point of a grid or a list."""
    axes, out = parsing.assignments("--over", over), running.out
    values, start = parsing.numbers_or_names("--set", given.params), parsing.initial(given.initial)
    if not (exponents == "all" or exponents.isdecimal()):
        raise InputError(f"--exponents must be a whole number or all, not {exponents!r}.")
    if points is None and (label or encoding):
        raise InputError("--label and --encoding go with --points.")
    if points and out and os.path.realpath(points) == os.path.realpath(out):
        raise InputError(f"--out would replace the points in {points}. Choose another path.")
    picture = paint = None
    with ExitStack() as stack:
        if out is not None and plot and (axes or points):
            with writing(Path(out)):
                check_writable(Path(out).expanduser().resolve().parent)
            picture = checked_file(picture_beside(Path(out)), PICTURE_SUFFIXES)
            if shard is None and not out.lower().endswith(".csv"):
                paint = stack.enter_context(painter(Path(out), picture))
        from jaxweb.notices import notice
        from jaxweb.scans.inputs.point_lists import read_points
        from jaxweb.scans.scan import scan as run_scan
        from jaxweb.scans.storage.formats import is_unfinished

        loaded = given.load(model)
        table = points and read_points(points, loaded, labels=label or (), encoding=encoding)
        result = run_scan(
            loaded,
            {name: parsing.axis(name, text) for name, text in axes.items()},
            points=table,
            params=values,
            initial=start,
            measure=parsing.names(measure),
            observe=parsing.observed(observe, first_time, stop_at),
            exponents=exponents if exponents == "all" else int(exponents),
            transient=parsing.number_or_name("--transient", transient),
            duration=parsing.number_or_name("--duration", duration),
            max_time=max_time,
            early_stop=early_stop,
            average=average,
            section=parsing.section(section),
            samples=samples,
            prominence=prominence,
            wrt=parsing.names(wrt),
            sweep=sweep,
            starts=starts,
            seed=seed,
            box=parsing.box(box),
            **noise._asdict(),
            **solving._asdict(),
            **running.arguments(),
            shard=shard,
        )
        if shard is not None and is_unfinished(result):
            return  # the last shard to finish sums up and draws
        _report(result, stored=out is not None, json=json)
        if paint:
            paint()
        elif picture:
            from jaxweb.plots import plot as draw

            draw(result, out=picture)
    if out is not None:
        notice(f"wrote {out}" + (f" and {picture}" if picture else ""))


def _report(result: "xr.Dataset", *, stored: bool, json: bool) -> None:
    from jaxweb.scans.summary import summarise

    summary = summarise(result)
    if "replicate" in result.dims and not json:
        from jaxweb.scans.replicates.summaries import over_replicates

        result = over_replicates(result)
    listed = not stored or result.status.size <= _LISTED
    if json:
        print_json({"summary": asdict(summary), **(as_dictionary(result) if listed else {})})
        return
    if listed:
        print_table(point_columns(result))
        print()
    print(summary)
