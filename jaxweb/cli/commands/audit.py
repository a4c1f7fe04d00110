"""`jaxweb audit`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxweb.cli import options
from jaxweb.cli.printing import print_json


def audit(
    store: Annotated[Path, Argument(metavar="STORE", help="A store that scan wrote.")],
    model: Annotated[
        str | None, Option(metavar="FILE", help="Its model, if that is a Python file.")
    ] = None,
    points: Annotated[int, Option(help="How many points to rerun.")] = 256,
    seed: Annotated[int, Option(help="The seed of the sample.")] = 0,
    threads: Annotated[int | None, Option(help="By default, every core.")] = None,
    progress: Annotated[bool, Option(help="Show a progress bar.")] = True,
    json: options.Json = False,
) -> None:
    """Rerun a sample of a scan longer and finer, and count what changes."""
    from jaxweb.scans.audit import audit as rerun

    outcome = rerun(store, model, points, seed=seed, threads=threads, progress=progress)
    if not json:
        print(outcome)
        return
    shares = {"changed": outcome.changed, "outside": outcome.outside}
    print_json(
        {
            "model": outcome.model,
            "points": outcome.points,
            **{name: share and share._asdict() for name, share in shares.items()},
            "sample": outcome.table.to_dict("records"),
        }
    )
