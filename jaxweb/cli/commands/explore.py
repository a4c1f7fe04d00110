"""`jaxweb explore`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxweb.cli import options, parsing


def explore(
    store: Annotated[Path, Argument(metavar="STORE", help="A map that scan wrote.")],
    model: Annotated[
        str | None, Option(metavar="FILE", help="Its model, if that is a Python file.")
    ] = None,
    at: options.At = None,
    port: Annotated[
        int, Option(help="On this machine alone.  [default: a free one]", show_default=False)
    ] = 0,
    browser: Annotated[bool, Option(help="Open the page in a browser.")] = True,
) -> None:
    """Look at a map in the browser: hover, click a point, or drag a box to zoom."""
    held = parsing.numbers_or_names("--at", at)
    from jaxweb.explorer.server import explore as serve

    serve(store, model, at=held, port=port, browser=browser)
