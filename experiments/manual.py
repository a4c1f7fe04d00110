"""Runs the examples in the manual. As a script, it redraws the pictures that they make."""

import contextlib
import re
import shlex
import sys
import tempfile
from pathlib import Path

from PIL import Image

from jaxweb.cli.app import run

DOCS = Path(__file__).resolve().parents[1] / "docs"


def blocks_of(page: str) -> list[tuple[str, str]]:
    text = (DOCS / page).read_text("utf-8")
    return re.findall(r"```(python|sh|ode|csv)\n(.*?)```", text, re.DOTALL)


def pictures_of(page: str) -> list[str]:
    return re.findall(r'src="pictures/(.*?)"', (DOCS / page).read_text("utf-8"))


def run_examples(page: str) -> None:
    """In the working directory."""
    namespace: dict[str, object] = {}
    for language, code in blocks_of(page):
        if language == "python":
            exec(code, namespace)
        elif language != "sh":  # a file, which its first line names
            Path(code.split()[1].rstrip(":")).write_text(code, "utf-8")
        else:
            for line in re.findall("^jaxweb .*", code, re.MULTILINE):
                if run(shlex.split(line)[1:]):
                    raise RuntimeError(f"{line} failed")


def shrink(picture: Path, into: Path) -> None:
    image = Image.open(picture).convert("RGB")
    image.thumbnail((960, 960), Image.Resampling.LANCZOS)
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        into, optimize=True
    )


if __name__ == "__main__":
    for page in sys.argv[1:] or filter(pictures_of, sorted(p.name for p in DOCS.glob("*.md"))):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            run_examples(page)
            for name in pictures_of(page):
                shrink(Path(name), DOCS / "pictures" / name)
