"""What the studies share: their options, their folder of figures, and the table that they print."""

import argparse
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import jaxweb as jw


@dataclass
class Report:
    """`values` holds our side of every line, and `differences` names the lines that disagree."""

    folder: Path
    coarse: bool = False
    values: dict[str, Any] = field(default_factory=dict)
    differences: list[str] = field(default_factory=list)

    def axis(self, low: float, high: float, count: int, coarse: int = 6) -> np.ndarray:
        return np.linspace(low, high, coarse if self.coarse else count)

    def path(self, name: str) -> Path:
        self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder / f"{name}.png"

    def plot(self, name: str, result: Any, kind: str | None = None, **options: Any) -> None:
        jw.plot(result, kind, out=self.path(name), dpi=30 if self.coarse else 150, **options)

    def compare(
        self, what: str, published: Any, ours: Any, within: float = 0, why: str = ""
    ) -> None:
        """Words must be equal, and numbers `within` so much. `why` explains a difference."""
        if isinstance(published, str):
            agrees = published == ours
        else:
            same_shape = np.shape(published) == np.shape(ours)
            agrees = same_shape and np.allclose(published, ours, rtol=0, atol=within)
        self._line(what, _text(published), ours, "agrees" if agrees else "DIFFERS")
        if not agrees:
            self.differences.append(what.strip())
            print(textwrap.indent(textwrap.fill(why, 96), "    "), end="\n" * bool(why))

    def find(self, what: str, ours: Any) -> None:
        """A result for which the source has no value."""
        self._line(what, "", ours, "")

    def _line(self, what: str, published: str, ours: Any, verdict: str) -> None:
        self.values[what] = ours
        print(f"{what:52}  {published:24}  {_text(ours):24}  {verdict}".rstrip(), flush=True)


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    return ", ".join(f"{number:.8g}" for number in np.ravel(value) + 0.0) or "none"


def regime(point: Any) -> str:
    return jw.Regime(int(point.regime)).name.lower()


def survivors(point: Any) -> str:
    return " ".join(point["variable"].values[point.survives.values]) or "none"


def shares(scan: Any) -> str:
    """Of each regime, among all the points."""
    found = {kind.name.lower(): float((scan.regime == kind).mean()) for kind in jw.Regime}
    return ", ".join(f"{name} {share:.0%}" for name, share in found.items() if share >= 0.005)


def interior(model: Any, **params: float) -> jw.Equilibrium:
    return next(found for found in jw.equilibria(model, params=params) if not found.absent)


def first(branch: jw.Branch, kind: str) -> jw.Bifurcation:
    return next(found for found in branch.bifurcations if found.kind == kind)


def main(title: str, *parts: Callable[[Report], None]) -> None:
    parser = argparse.ArgumentParser(description=title)
    parser.add_argument("--coarse", action="store_true", help="few points, for a quick check")
    parser.add_argument("--out", type=Path, default=Path("figures"), help="the figures' folder")
    arguments = parser.parse_args()
    report = Report(arguments.out, arguments.coarse)
    print(f"\n{title}\n\n{'':52}  {'published':24}  ours")
    for part in parts:
        part(report)
    print(f"Differences: {'; '.join(report.differences) or 'none'}. Figures: {report.folder}")
