"""The commands, and what becomes of an error."""

import gc
import io
import os
import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from jaxweb._version import __version__
from jaxweb.cli import parsing
from jaxweb.cli.commands import (
    attractors,
    audit,
    boundary,
    branch,
    doctor,
    equilibria,
    explore,
    export,
    fit,
    models,
    orbits,
    plot,
    scan,
    search,
    sensitivity,
    simulate,
)
from jaxweb.cli.options import with_groups
from jaxweb.errors import ConvergenceError, EngineError, InputError
from jaxweb.texts import SPELL_OUT

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    models.models,
    scan.scan,
    attractors.attractors,
    audit.audit,
    simulate.simulate,
    plot.plot,
    explore.explore,
    equilibria.equilibria,
    orbits.orbit,
    branch.branch,
    boundary.boundary,
    orbits.homoclinic,
    orbits.heteroclinic,
    sensitivity.sensitivity,
    search.search,
    fit.fit,
    export.export,
    doctor.doctor,
):
    app.command()(with_groups(command))


@app.callback(invoke_without_command=True)
def jaxweb(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Scan an ODE model across parameter space: where does it settle, cycle or turn chaotic?"""
    if version:
        print(f"jaxweb {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def run(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 2 for a user's mistake, 1 for a run, search or machine that failed."""
    arguments = parsing.with_bare_options(sys.argv[1:] if arguments is None else arguments)
    try:
        return app(arguments, prog_name="jaxweb", standalone_mode=False) or 0
    except (InputError, typer.TyperException) as error:
        message = str(error) if isinstance(error, InputError) else error.format_message()
        print("jaxweb:", " ".join(message.splitlines()), file=sys.stderr)
        return 2
    except ConvergenceError as error:
        print("jaxweb:", error, file=sys.stderr)
        return 1
    except EngineError as error:
        print("jaxweb:", error, "With --out, the same command resumes the scan.", file=sys.stderr)
        return 1
    except (KeyboardInterrupt, typer.Abort):
        return 130


def main() -> NoReturn:
    # Imports and tracing make millions of objects that live on, and searching them costs a second.
    gc.set_threshold(200_000)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows pipe has no ε or λ
            stream.reconfigure(errors=SPELL_OUT)
    status = run()
    gc.freeze()
    if status == 130:
        print("jaxweb: interrupted", file=sys.stderr, flush=True)
        os._exit(status)  # does not wait for a compiler that is at work on another thread
    sys.exit(status)
