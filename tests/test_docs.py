"""The examples in the manual run."""

import re
import shlex
from pathlib import Path

import pytest

import jaxweb as jw
from jaxweb.cli.app import app, run

DOCS = Path(__file__).parents[1] / "docs"
PAGES = ["../README.md", *sorted(path.name for path in DOCS.glob("*.md"))]
NEED_HARDWARE = {"clusters.md", "gpus.md"}


def blocks_of(page):
    text = (DOCS / page).read_text("utf-8")
    return re.findall(r"```(python|sh|ode|csv)\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks_of(p) and p not in NEED_HARDWARE])
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, code in blocks_of(page):
        if language == "python":
            exec(code, namespace)
        elif language != "sh":  # a file, which its first line names
            Path(re.match(r"# ([\w.]+)", code)[1]).write_text(code, "utf-8")
        else:
            for line in re.findall("^jaxweb .*", code, re.MULTILINE):
                assert run(shlex.split(line)[1:]) == 0, line


def test_the_reference_lists_every_name_and_command():
    listed = set(re.findall(r"`(\w+)`", (DOCS / "reference.md").read_text("utf-8")))
    commands = {command.callback.__name__ for command in app.registered_commands}
    assert {*jw.__all__, *commands} - listed == {"__version__"}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    path = DOCS / page
    for target in re.findall(r'(?:\]\(|src=")([^)"]+)', path.read_text("utf-8")):
        name, _, anchor = target.partition("#")
        linked = path.parent / name if name else path
        assert linked.exists(), target
        if anchor:
            titles = re.findall("^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles}
