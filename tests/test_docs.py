"""The examples in the manual run."""

import re
from pathlib import Path

import pytest

import jaxweb as jw
from jaxweb.cli.app import app
from manual import DOCS, blocks_of, pictures_of, run_examples

PAGES = ["../README.md", "../CHANGELOG.md", "../CONTRIBUTING.md"]
PAGES += sorted(path.name for path in DOCS.glob("*.md"))
NEED_HARDWARE = {"clusters.md", "gpus.md"}


@pytest.mark.parametrize("page", [p for p in PAGES if blocks_of(p) and p not in NEED_HARDWARE])
@pytest.mark.slow
def test_examples_run_and_draw_their_pictures(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page)
    assert [name for name in pictures_of(page) if not Path(name).exists()] == []


def test_the_api_page_has_every_name():
    listed = set(re.findall(r"::: jaxweb\.(\w+)", (DOCS / "api.md").read_text("utf-8")))
    assert set(jw.__all__) - listed == {"__version__"}


def test_the_changelog_begins_with_this_version():
    assert re.search("## (.*)", (DOCS / "../CHANGELOG.md").read_text("utf-8"))[1] == jw.__version__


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
