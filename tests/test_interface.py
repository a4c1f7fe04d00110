"""What was released stays: names, arguments, attributes and flags.

`python tests/test_interface.py` prints today's interface. At a release, add it to `released/`.
"""

import dataclasses
import enum
import inspect
import json
from pathlib import Path

import pytest
import typer

import jaxweb as jw
import jaxweb_kernels
from jaxweb.cli.app import app

RELEASED = sorted(Path(__file__).with_name("released").glob("*.json"))


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return {
        "in_order": [p.name for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD],
        "names": [p.name for p in parameters],
        "required": [p.name for p in parameters if p.default is p.empty],
    }


def described(name, value):
    if inspect.isfunction(value):
        yield name, arguments(value)
    elif inspect.ismodule(value):
        for inner in value.__all__:
            yield from described(f"{name}.{inner}", getattr(value, inner))
    elif isinstance(value, enum.EnumType):
        yield name, {"names": [f"{member.name}={member.value}" for member in value]}
    elif inspect.isclass(value):
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        own = {*dir(value), *(field.name for field in fields)} - {*dir(Exception)}
        yield name, {"names": sorted(member for member in own if not member.startswith("_"))}
        for member, method in inspect.getmembers(value, inspect.isfunction):
            if not member.startswith("_"):
                yield f"{name}.{member}", arguments(method)
    else:
        yield name, {"names": []}


def interface():
    found = dict(described("jaxweb", jw))
    found["jaxweb_kernels"] = {"names": list(jaxweb_kernels.__all__)}
    for name, command in typer.main.get_command(app).commands.items():
        found[f"jaxweb {name}"] = {
            "in_order": [p.name for p in command.params if p.param_type_name == "argument"],
            "names": [flag for p in command.params for flag in (*p.opts, *p.secondary_opts)],
            "required": [p.name for p in command.params if p.required],
        }
    return found


@pytest.mark.parametrize("release", RELEASED, ids=lambda path: path.stem)
def test_nothing_released_has_vanished(release):
    today = interface()
    for name, then in json.loads(release.read_text(encoding="utf-8")).items():
        now, order = today[name], then.get("in_order", [])
        assert set(then["names"]) <= set(now["names"]), name
        assert now.get("in_order", [])[: len(order)] == order, name
        assert set(now.get("required", ())) <= set(then.get("required", ())), name
    assert all(hasattr(jaxweb_kernels, name) for name in jaxweb_kernels.__all__)


if __name__ == "__main__":
    entries = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in interface().items()]
    print("{\n" + ",\n".join(entries) + "\n}")
