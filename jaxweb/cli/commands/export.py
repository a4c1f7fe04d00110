"""`jaxweb export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def export(
    store: Annotated[Path, Argument(metavar="STORE", help="A store that scan wrote.")],
    out: Annotated[Path, Option(metavar="FILE", help="A .nc or .csv file.")],
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Write a stored scan as NetCDF or CSV."""
    from jaxweb.exports import export as write
    from jaxweb.notices import notice

    write(store, out, overwrite=overwrite)
    notice(f"wrote {out}")
