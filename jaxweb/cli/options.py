"""The options that several commands share."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

from jaxweb.cli import parsing

ModelName = Annotated[
    str,
    Argument(metavar="MODEL", help="A catalogue name, or a file: web.ode, web.py or web.py:name."),
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        "--params",
        metavar="NAME=VALUE",
        help="Set a parameter, or tie it to another by name. Repeatable.",
    ),
]
Initial = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=VALUE", help="An initial value (repeatable), or all of them: 0.5,0.5,0.1."
    ),
]
RTOL = "Relative error allowed in a step."
ATOL = "Absolute error allowed in a state that is not positive.  [default: scaled to each state]"
MaxStep = Annotated[float | None, Option(help="The longest step.")]
MaxSteps = Annotated[int | None, Option(help="The most steps in a run.")]
Solver = Annotated[
    str | None, Option(help="PD87, DOP853, Rodas5P, or a diffrax solver such as Tsit5 or Kvaerno5.")
]
Engine = Annotated[str, Option(help="auto, cpu, cuda or diffrax.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Variables = Annotated[
    list[str] | None, Option(metavar="STATE", help="The state to draw. Repeatable for a run.")
]
Wrt = Annotated[
    list[str] | None, Option(metavar="NAMES", help="The parameters to take derivatives by.")
]
Observe = Annotated[
    list[str] | None,
    Option(metavar="NAME=FORMULA", help="A quantity of your own, as biomass=R+C. Repeatable."),
]
FirstTimes = Annotated[
    list[str] | None,
    Option(metavar="NAME=TEST", help="When a test first turns true, as collapse=P<0.01."),
]
Positive = Annotated[
    list[str] | None,
    Option(metavar="[STATES]", help="Mark all states, or these, as populations: never below 0."),
]
ForcingPeriod = Annotated[
    str | None, Option(metavar="VALUE", help="The period in t: a number or a parameter's name.")
]
Angles = Annotated[
    list[str] | None,
    Option(metavar="STATES", help="The states that lie on a circle of 2 pi, or as theta=PERIOD."),
]
SetName = Annotated[
    str | None, Option(metavar="NAME", help="Take the values of this set block of an .ode file.")
]
At = Annotated[
    list[str] | None, Option(metavar="NAME=VALUE", help="Hold an axis at a value. Repeatable.")
]


StartBox = Annotated[
    list[str] | None, Option(metavar="STATE=LOW:HIGH", help="The range of the seeded starts.")
]
Seed = Annotated[int, Option(help="The seed of the starts, or of the noise.")]
Plot = Annotated[bool, Option(help="Draw a picture beside the output.")]


class ModelOptions(NamedTuple):
    """What a model is run with."""

    params: Settings = None
    initial: Initial = None
    positive: Positive = None
    forcing_period: ForcingPeriod = None
    angles: Angles = None
    set_name: SetName = None

    def load(self, source: str) -> Any:
        return parsing.model(source, self.positive, self.forcing_period, self.angles, self.set_name)

    def arguments(self) -> dict[str, Any]:
        values = parsing.numbers_or_names("--set", self.params)
        return {"params": values, "initial": parsing.initial(self.initial)}


class SolverOptions(NamedTuple):
    max_step: MaxStep = None
    max_steps: MaxSteps = None
    solver: Solver = None
    engine: Engine = "auto"


class NoiseOptions(NamedTuple):
    replicates: Annotated[int | None, Option(help="Runs of each point of a noisy model.")] = None
    keep: Annotated[str, Option(help="runs, or only their summary.")] = "runs"
    shared_noise: Annotated[bool, Option(help="All points feel the same noise.")] = True
    step: Annotated[
        float | None, Option(help="The longest step under noise.  [default: the model's]")
    ] = None


class RunOptions(NamedTuple):
    """How exactly and where a grid is computed, and where it goes."""

    rtol: Annotated[float | None, Option(help=f"{RTOL}  [default: 1e-8]")] = None
    atol: Annotated[float | None, Option(help=ATOL)] = None
    precision: Annotated[
        str, Option(help="float64; float32, 100 times as loose; or mixed, confirmed in float64.")
    ] = "float64"
    out: Annotated[
        str | None,
        Option(metavar="PATH", help="A .zarr store, .nc or .csv file to write or resume."),
    ] = None
    overwrite: Annotated[bool, Option("--overwrite", help="Replace another scan, or a file.")] = (
        False
    )
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Compute on this Dask cluster.")
    ] = None
    threads: Annotated[int | None, Option(help="By default, every core.")] = None
    chunk_size: Annotated[int | None, Option(help="Points in a chunk.")] = None
    progress: Annotated[bool, Option(help="Show a progress bar.")] = True

    def arguments(self) -> dict[str, Any]:
        return {"client" if n == "scheduler" else n: x for n, x in self._asdict().items()}


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer should see it: each NamedTuple argument as its separate options."""
    groups, options = {}, list[inspect.Parameter]()
    for name, parameter in inspect.signature(command).parameters.items():
        if hasattr(parameter.annotation, "_fields"):
            groups[name] = parameter.annotation
            options += inspect.signature(parameter.annotation).parameters.values()
        else:
            options.append(parameter)

    @wraps(command)
    def run(**given: object) -> None:
        made = {name: group(*map(given.pop, group._fields)) for name, group in groups.items()}
        command(**given, **made)

    options = [option.replace(kind=option.KEYWORD_ONLY) for option in options]
    run.__signature__ = inspect.Signature(options)  # type: ignore[attr-defined]
    run.__annotations__ = {option.name: option.annotation for option in options}
    return run
