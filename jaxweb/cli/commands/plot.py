"""`jaxweb plot`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxweb.cli import options, parsing
from jaxweb.files import picture_beside


def plot(
    store: Annotated[Path, Argument(metavar="STORE", help="A store that scan wrote.")],
    kind: Annotated[
        str | None,
        Option(
            help="lyapunov, skeleton, regime, survivors, period, loops, spikes, rotation, "
            "tongues, orbit, basins, attractors, or the name of any variable.  "
            "[default: what suits the scan]"
        ),
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="A .png, .pdf or .svg file.  [default: beside the store]"),
    ] = None,
    at: options.At = None,
    variable: options.Variables = None,
    title: Annotated[str | None, Option(help="The picture's title.")] = None,
    dpi: Annotated[int | None, Option(help="The file's resolution.")] = None,
) -> None:
    """Draw a stored scan."""
    held = parsing.numbers_or_names("--at", at)
    from jaxweb.notices import notice
    from jaxweb.plots import plot as draw
    from jaxweb.scans.storage.reading import open_scan

    scan = open_scan(store)
    out = out or picture_beside(store, kind if kind and kind.isidentifier() else None)
    draw(scan, kind, out=out, at=held, variable=parsing.names(variable), title=title, dpi=dpi)
    notice(f"wrote {out}")
