"""`jaxweb models`."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from jaxweb.cli import options
from jaxweb.cli.printing import print_json, print_table

if TYPE_CHECKING:
    from jaxweb.models import Model


def models(
    name: Annotated[
        str | None, Argument(metavar="[MODEL]", help="A catalogue name or a file.")
    ] = None,
    set_name: options.SetName = None,
    json: options.Json = False,
) -> None:
    """List the catalogue, or show a model and its equations."""
    from jaxweb.models import load_model
    from jaxweb.models.catalogue import CATALOGUE

    if name is not None:
        model = load_model(name, set_name=set_name)
        print_json(_facts(model)) if json else _describe(model)
    elif json:
        print_json([_facts(model) for model in CATALOGUE.values()])
    else:
        listed = CATALOGUE.values()
        columns = {
            "model": list(CATALOGUE),
            "states": [" ".join(model.states) for model in listed],
            "about": [model.description.partition("\n")[0] for model in listed],
        }
        print_table(columns, left=True)
        print("\nFor parameters and equations: jaxweb models MODEL")


def _facts(model: "Model") -> dict[str, Any]:
    return {
        "name": model.name,
        "description": model.description,
        "states": dict(model.states),
        "params": dict(model.params),
        "positive": model.positive,
        "nonnegative": model.nonnegative,
        "angles": dict(model.angles),
        "equations": model.equations,
        "transient": model.transient,
        "duration": model.duration,
    }


def _describe(model: "Model") -> None:
    def listed(values: Mapping[str, float]) -> str:
        return "  ".join(f"{name}={value:.12g}" for name, value in values.items())

    print(f"{model.name}: {model.description}" if model.description else model.name)
    print(f"\n{textwrap.indent(model.equations, '  ')}\n")
    lines = {
        "states": listed(model.states),
        "positive": " ".join(model.positive),
        "nonnegative": " ".join(model.nonnegative),
        "angles": listed(model.angles),
        "parameters": listed(model.params),
        "spellings": "  ".join(f"{label} for {name}" for name, label in model.labels.items()),
        "run": listed({"transient": model.transient, "duration": model.duration}),
    }
    for title, text in lines.items():
        if text:
            print(
                textwrap.fill(text, 100, initial_indent=f"{title:<13}", subsequent_indent=" " * 13)
            )
