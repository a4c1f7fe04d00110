"""The options that several commands share."""

from typing import Annotated

from typer import Argument, Option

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
    str | None, Option(help="PD87, DOP853, or a diffrax solver such as Tsit5 or Kvaerno5.")
]
Engine = Annotated[str, Option(help="auto, cpu, cuda or diffrax.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Variables = Annotated[
    list[str] | None, Option(metavar="STATE", help="The state to draw. Repeatable for a run.")
]
Wrt = Annotated[
    list[str] | None, Option(metavar="NAMES", help="The parameters to take derivatives by.")
]
Positive = Annotated[
    list[str] | None,
    Option(metavar="[STATES]", help="Mark all states, or these, as populations: never below 0."),
]
ForcingPeriod = Annotated[
    str | None, Option(metavar="VALUE", help="The period in t: a number or a parameter's name.")
]
At = Annotated[
    list[str] | None, Option(metavar="NAME=VALUE", help="Hold an axis at a value. Repeatable.")
]
