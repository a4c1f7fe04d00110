"""Makes a model of an .ode file."""

from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from jaxweb.errors import InputError, brief
from jaxweb.models.definition import Model, Params, model
from jaxweb.models.xpp.equations import Equations, values_of
from jaxweb.models.xpp.lines import joined_lines, written_out
from jaxweb.models.xpp.statements import Declaration, sorted_statements
from jaxweb.notices import notice
from jaxweb.texts import decode, printable, read_limited

MAX_BYTES = 1_000_000


def read_ode(path: Path) -> Model:
    return parse_ode(decode(read_limited(path, MAX_BYTES), path.name).text, path.stem)


def parse_ode(text: str, name: str) -> Model:
    try:
        if len(text) > MAX_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_BYTES / 1e6:g} MB")
        return _model(text, printable(name))
    except InputError as error:
        separator = ", " if str(error).startswith("line ") else ": "
        raise InputError(printable(f"{name}.ode{separator}{str(error).rstrip('.')}.")) from None


def _model(text: str, name: str) -> Model:
    lines = list(joined_lines(text))
    statements = sorted_statements(list(written_out(lines)))
    equations = Equations(statements)
    for key, own in statements.starts.items():
        if key not in equations.states:
            raise InputError(f"line {own.line}: {brief(own.name)} has a start, but no equation")
    starts, defaults = values_of(statements.starts, equations.numbers), values_of(equations.params)
    doubts = {(own.line, doubt) for own, f in equations.formulas.items() for doubt in f.doubts}
    for line, doubt in sorted(doubts)[:5]:
        notice(f"{name}.ode, line {line}: {doubt}. Brackets would leave no doubt.")
    if statements.options.get("t0", "0").strip("0.+-"):
        notice(f"{name}.ode: @ t0 is skipped, and runs start at t = 0")

    def one(own: Declaration, t: Any, y: Any, p: Params) -> Any:
        return equations.computed([own], t, y, p)[0]

    made = model(
        states={own.name: starts.get(key, 0.0) for key, own in equations.states.items()},
        params={own.name: defaults[key] for key, own in equations.params.items()},
        name=name,
    )(partial(equations.computed, list(equations.states.values())))
    heading = takewhile(lambda line: line.startswith("#"), text.lstrip().split("\n"))
    return replace(
        made,
        equations="\n".join(printable(line.text) for line in lines),
        description="\n".join(printable(line).strip("# ") for line in heading).strip(),
        language="ode",
        auxiliary={own.name: partial(one, own) for own in equations.auxiliary},
    )


def invariant_faces(made: Model) -> list[str]:
    """The states that stay at 0 once there, in samples around the defaults."""
    random, size = np.random.default_rng(0), len(made.states)
    start = np.array([*made.states.values()])
    zeroed = np.tile(np.eye(size, dtype=bool), 4)
    states = np.where(start == 0, 1, start)[:, None] * random.lognormal(size=zeroed.shape)
    times = made.duration * random.uniform(size=4 * size) ** 3
    rates = made.rhs(times, np.where(zeroed, 0.0, states), Params(made.params))
    still = [
        not np.broadcast_to(rate, times.shape)[zeroed[i]].any() for i, rate in enumerate(rates)
    ]
    return [state for i, state in enumerate(made.states) if still[i] and start[i] >= 0]
