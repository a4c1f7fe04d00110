"""What the commands for equilibria, orbits, bifurcations and gradients share."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jaxweb.cli import parsing
from jaxweb.cli.printing import print_json
from jaxweb.errors import ConvergenceError, ConvergenceWarning, InputError
from jaxweb.files import PICTURE_SUFFIXES, checked_file, writing

Over = Annotated[
    list[str] | None,
    Option("--over", "--limits", metavar="NAME=LOW:HIGH", help="A parameter and its range."),
]
Box = Annotated[
    list[str] | None,
    Option(metavar="STATE=LOW:HIGH", help="Where to look for equilibria. Repeatable."),
]
FromOrbit = Annotated[
    bool, Option("--orbit", help="Start from the cycle of --initial, and not from equilibria.")
]
Period = Annotated[
    float | None,
    Option(help="A guess of the period, to find the orbit, stable or not, near --initial."),
]
Out = Annotated[
    list[str] | None,
    Option(metavar="FILE", help="A .csv table, or a .png, .pdf or .svg picture. Repeatable."),
]
Step = Annotated[
    str | None,
    Option(metavar="SHORTEST:LONGEST", help="Limits of a step, in the units of the parameter."),
]
MaxPeriod = Annotated[float | None, Option(help="Stop a curve of cycles at this period.")]
MaxPoints = Annotated[int, Option(help="The most steps each way along a curve.")]


def stepping(max_points: int, step: str | None, max_period: float | None) -> dict[str, Any]:
    limits = parsing.box([f"step={step}"], "--step") if step else None
    return dict(max_points=max_points, step=limits and limits["step"], max_period=max_period)


def checked_outputs(out: Sequence[str] | None) -> list[Path]:
    return [checked_file(path, (".csv", *PICTURE_SUFFIXES)) for path in out or ()]


def ranges(texts: Sequence[str] | None, count: int) -> dict[str, Any]:
    given = parsing.box(texts, "--over") or {}
    if len(given) != count:
        amount = "one range" if count == 1 else "two ranges"
        raise InputError(f"This needs {amount}, as --over NAME=LOW:HIGH, but has {len(given)}.")
    return given


@contextmanager
def warnings_as_notices() -> Iterator[None]:
    from jaxweb.notices import notice

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        try:
            yield
        finally:
            for warning in caught:
                notice(str(warning.message))


def starts(
    model: Any,
    params: Sequence[str] | None,
    initial: Sequence[str] | None,
    box: Sequence[str] | None = None,
    *,
    orbit: bool = False,
    period: float | None = None,
    limits: dict[str, Any] | None = None,
) -> list[Any]:
    """The cycle of --initial, the equilibrium nearest to it, or else all equilibria.

    A parameter whose default is outside its limits starts at their middle. With no --initial,
    equilibria near both ends of the first range are added, as some may exist only there.
    """
    import numpy as np

    from jaxweb.bifurcations.arguments import checked_range, setting_of
    from jaxweb.bifurcations.equilibrium_search import equilibria
    from jaxweb.bifurcations.orbits import periodic_orbit
    from jaxweb.scans.inputs.parameters import named_entries

    values = named_entries(model, "--set", parsing.numbers_or_names("--set", params), model.params)
    spans = named_entries(model, "--over", limits, model.params)
    spans = {name: checked_range(name, span) for name, span in spans.items()}
    for name, (low, high) in spans.items():
        if not low <= model.params[name] <= high:
            values.setdefault(name, (low + high) / 2)
    start = parsing.initial(initial)
    setting = setting_of(model, values, start, at_rest=True)
    if orbit or period is not None or setting.system.timed:
        return [periodic_orbit(model, params=values, initial=start, period=period)]
    rests = equilibria(model, params=values, box=parsing.box(box), initial=start)
    if start and rests:
        aim = np.array([*setting.inputs.initial.values()])
        return [
            min(
                rests, key=lambda e: float(np.linalg.norm((e.state - aim) / setting.system.typical))
            )
        ]
    for name, (low, high) in list(spans.items())[:1]:
        for value in (low + 0.013 * (high - low), high - 0.013 * (high - low)):
            if name not in setting.system.held:
                with suppress(ConvergenceError):
                    rests += equilibria(model, params={**values, name: value}, box=parsing.box(box))
    if not rests:
        raise ConvergenceError(
            "The model has no equilibrium here. To start from a cycle, add --orbit."
        )
    return rests


def deliver(
    results: Any,
    json: bool,
    paths: Sequence[Path] = (),
    table: Callable[[], Any] = list,
    draw: Callable[[Path], Any] = str,
    text: str | None = None,
) -> None:
    from jaxweb.notices import notice
    from jaxweb.serialisation import plain

    if json:
        print_json(plain(results))
    else:
        listed = results if isinstance(results, list) else [results]
        print("\n\n".join(map(repr, listed)) if text is None else text)
    for path in paths:
        if path.suffix.lower() == ".csv":
            with writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                table().to_csv(path, index=False)
        else:
            draw(path)
        notice(f"wrote {path}")
