"""The examples in the manual run."""

import re
import shlex
from pathlib import Path

import pytest

from jaxweb.cli.app import run

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.parametrize(
    "page",
    ["../README.md", "models.md", "scans.md", "results.md", "bifurcations.md", "gradients.md"],
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(python|sh)\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)
    assert blocks
    namespace = {}
    for language, code in blocks:
        if language == "python":
            exec(code, namespace)
        else:
            for line in re.findall("^jaxweb .*", code, re.MULTILINE):
                assert run(shlex.split(line)[1:]) == 0, line
