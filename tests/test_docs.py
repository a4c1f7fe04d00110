"""The examples in the manual run."""

import re
import shlex
from pathlib import Path

import pytest

from jaxweb.cli.app import run

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.parametrize(
    "page",
    [
        "../README.md",
        "models.md",
        "files.md",
        "scans.md",
        "results.md",
        "bifurcations.md",
        "gradients.md",
    ],
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(
        r"```(python|sh|ode|csv)\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL
    )
    assert blocks
    namespace = {}
    for language, code in blocks:
        if language == "python":
            exec(code, namespace)
        elif language != "sh":  # a file, which its first line names
            Path(re.match(r"# ([\w.]+)", code)[1]).write_text(code, "utf-8")
        else:
            for line in re.findall("^jaxweb .*", code, re.MULTILINE):
                assert run(shlex.split(line)[1:]) == 0, line
