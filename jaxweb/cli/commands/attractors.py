"""`jaxweb attractors`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from jaxweb.cli import options, parsing
from jaxweb.cli.printing import as_dictionary, print_json, print_table
from jaxweb.files import PICTURE_SUFFIXES, checked_file, picture_beside

if TYPE_CHECKING:
    import xarray as xr

_LISTED = 40  # the most points printed when a store holds them as well


def attractors(
    model: options.ModelName,
    over: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUES", help="An axis, as K=0.5:2:64. Give one or two."),
    ] = None,
    *,
    given: options.ModelOptions,
    starts: Annotated[int, Option(help="Seeded starts at each point, for the shares.")] = 64,
    box: options.StartBox = None,
    seed: options.Seed = 0,
    shock: Annotated[bool, Option(help="Find the smallest push that leaves each basin.")] = True,
    scales: Annotated[
        list[str] | None, Option(metavar="STATE=SIZE", help="The units of a shock.  [default: 1]")
    ] = None,
    transient: Annotated[float | None, Option(help="Time to run before a verdict.")] = None,
    duration: Annotated[float | None, Option(help="Time that a verdict looks at.")] = None,
    max_time: Annotated[
        float | None, Option(help="The longest run; chaos must last so long.")
    ] = None,
    solving: options.SolverOptions,
    running: options.RunOptions,
    plot: options.Plot = True,
    json: options.Json = False,
) -> None:
    """Find every attractor over one or two parameters, with its share and its shock."""
    axes, out = parsing.assignments("--over", over), running.out
    picture = out and plot and axes and checked_file(picture_beside(Path(out)), PICTURE_SUFFIXES)
    from jaxweb.multistability.search import attractors as search
    from jaxweb.notices import notice

    found = search(
        given.load(model),
        {name: parsing.axis(name, text) for name, text in axes.items()},
        **given.arguments(),
        starts=starts,
        box=parsing.box(box),
        seed=seed,
        shock=shock,
        scales=parsing.numbers_or_names("--scales", scales),
        transient=transient,
        duration=duration,
        max_time=max_time,
        **solving._asdict(),
        **running.arguments(),
    )
    if json:
        print_json(as_dictionary(found))
    else:
        if out is None or found.status.size <= _LISTED:
            print_table(_by_point(found))
            print()
        print_table(_by_label(found))
    if picture:
        from jaxweb.plots import plot as draw

        draw(found, out=picture)
    if out is not None:
        notice(f"wrote {out}" + (f" and {picture}" if picture else ""))


def _by_point(found: "xr.Dataset") -> dict[str, list[object]]:
    from jaxweb.scans.storage.formats import attractor_table

    table = attractor_table(found)
    names = [
        *found.status.dims,
        "attractor",
        "regime",
        "period",
        "lyapunov",
        "share",
        "share_error",
    ]
    names += ["shock", *(f"state_mean_{state}" for state in found["variable"].values[:6])]
    return {str(n).removeprefix("state_"): table[n].tolist() for n in names if n in table}


def _by_label(found: "xr.Dataset") -> dict[str, list[object]]:
    from jaxweb.verdicts.regimes import Regime

    columns: dict[str, list[object]] = {}
    for label in found.attractor.values:
        one = found.sel(attractor=label)
        if not (there := one.present.values).any():
            continue
        regimes = sorted({*one.regime.values[there].tolist()})
        alive = found["variable"].values[one.survives.values[there].any(axis=0)]
        row = {"attractor": label, "points": int(there.sum())}
        for axis in found.status.dims:
            row[str(axis)] = f"{one[f'appears_{axis}']:.6g} to {one[f'vanishes_{axis}']:.6g}"
        row["regimes"] = ",".join(Regime(code).name.lower() for code in regimes)
        row |= {"survives": ",".join(alive) or "-", "greatest share": float(one.share.max())}
        for title, cell in row.items():
            columns.setdefault(title, []).append(cell)
    return columns or {"attractor": ["none"]}
