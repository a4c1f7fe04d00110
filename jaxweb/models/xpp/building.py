"""Makes a model of an .ode file."""

import math
import re
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from jax import Array

from jaxweb.errors import InputError, brief
from jaxweb.models.declaration import model
from jaxweb.models.definition import Model, Params
from jaxweb.models.xpp import settings
from jaxweb.models.xpp.delays import name_delayed_states
from jaxweb.models.xpp.equations import Equations, values_of
from jaxweb.models.xpp.events import events_of
from jaxweb.models.xpp.folder import MAX_BYTES, Folder
from jaxweb.models.xpp.lines import Line, evaluated_starts, is_set, joined_lines, written_out
from jaxweb.models.xpp.statements import Declaration, Statements, sorted_statements, unsupported
from jaxweb.notices import notice
from jaxweb.texts import decode, printable, read_limited

_MOST_REMARKS = 20
_LEADING_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)


def read_ode(path: Path, set_name: str | None = None) -> Model:
    text = decode(read_limited(path, MAX_BYTES), path.name).text
    is_map = path.suffix.lower() in (".dis", ".dif")
    return parse_ode(text, path.stem, set_name, folder=path.parent, is_map=is_map)


def parse_ode(
    text: str,
    name: str,
    set_name: str | None = None,
    *,
    folder: Path | None = None,
    is_map: bool = False,
) -> Model:
    """Without a `folder`, the text can open no file. The model's `equations` need none."""
    try:
        return _model(text, printable(name), set_name, Folder(folder, len(text)), is_map)
    except InputError as error:
        separator = ", " if str(error).startswith("line ") else ": "
        raise InputError(printable(f"{name}.ode{separator}{str(error).rstrip('.')}.")) from None


def _model(text: str, name: str, set_name: str | None, folder: Folder, is_map: bool) -> Model:
    everything = [Line("0", "@ meth=discrete")] * is_map + list(joined_lines(text, folder))
    lines = [line for line in everything if not is_set(line)]
    statements = sorted_statements(list(written_out(lines)), name_delayed_states)
    if set_name is not None:
        lines.append(settings.apply_set(statements, list(filter(is_set, everything)), set_name))
    equations = Equations(statements)
    for key, declared in statements.starts.items():
        if key not in equations.states:
            raise InputError(
                f"line {declared.line}: {brief(declared.name)} has a start, but no equation"
            )
    starts = values_of(statements.starts, equations.numbers)
    params = {declared.name: equations.defaults[key] for key, declared in equations.params.items()}
    _remark_on_differences(statements, equations, starts, evaluated_starts(lines))

    start, p = [starts.get(key, 0.0) for key in equations.states], Params(params)
    angles, total = settings.angles(statements), settings.total_time(statements)
    equations.wrapped = _not_periodic(equations, angles, start, p)
    if statements.discrete and statements.flags:
        raise InputError(
            f"line {statements.flags[0].condition.line}: {unsupported('events in maps')}"
        )
    for flag in (flag for flag in statements.flags if equations.reads(flag.condition, "noise")):
        raise InputError(f"line {flag.condition.line}: {unsupported('conditions with noise')}")
    for lag in (lag for lag in statements.lags.values() if equations.varies(lag)):
        raise InputError(f"line {lag.line}: {unsupported('delays that depend on a state or on t')}")
    events, start = events_of(statements, equations, start, p)
    made = model(
        states={
            declared.name: x for declared, x in zip(equations.states.values(), start, strict=True)
        },
        params=params,
        angles={equations.states[key].name: period for key, period in angles.items()},
        events=events,
        name=name,
        discrete=statements.discrete,
        noise=[declared.name for declared in equations.noise.values()],
        delays={
            x.name: partial(equations.one, x, 0.0, np.zeros(len(start)))
            for x in statements.lags.values()
        },
        history=partial(_history, equations, statements.histories) if statements.lags else None,
    )(equations.rates)
    if total := total and (math.ceil(total) if made.discrete else total):
        made = replace(made, transient=total, duration=4 * total, total=total)

    for declared in [x for x in equations.auxiliary if equations.reads(x, "noise", "past")]:
        equations.auxiliary.remove(declared)
        statements.remark(
            declared, f"{declared.name} is left out, as it reads the noise or the past"
        )
    for remark in list(statements.remarks)[:_MOST_REMARKS]:
        notice(printable(f"{name}.ode{remark}"))
    if (more := len(statements.remarks) - _MOST_REMARKS) > 0:
        notice(f"{name}.ode has {more} more such notices")
    heading = takewhile(lambda line: re.match("#(?!include)", line), text.lstrip().split("\n"))
    return replace(
        made,
        equations="\n".join(printable(line.text) for line in lines),
        description="\n".join(printable(line).strip("# ") for line in heading).strip(),
        language="ode",
        auxiliary={
            declared.name: partial(equations.one, declared) for declared in equations.auxiliary
        },
        set_name=set_name,
    )


def _history(equations: Equations, given: dict[str, Declaration], t: Array, p: Params) -> list[Any]:
    """It is 0 unless a line x(0)=f(t) gives it, whatever the start."""
    zeros = np.zeros(len(equations.states))
    return [
        equations.one(given[key], t, zeros, p) if key in given else 0.0 for key in equations.states
    ]


def _remark_on_differences(
    statements: Statements, equations: Equations, starts: dict[str, float], evaluated: set[str]
) -> None:
    """Where XPPAUT would compute something else."""
    for declared, formula in equations.formulas.items():
        for doubt in sorted(formula.doubts):
            statements.remark(declared, f"{doubt}. Brackets would leave no doubt.")
    values = equations.numbers | equations.defaults | starts
    for key, declared in (statements.of_kind("parameter", "number") | statements.starts).items():
        leading = _LEADING_NUMBER.match(declared.text.strip())
        theirs = float(leading[0]) if leading else 0.0
        if values[key] != theirs and declared.line not in evaluated:
            statements.remark(
                declared,
                f"{declared.name}={brief(declared.text.strip())[1:-1]} is read as "
                f"{values[key]:.12g}, but "
                f"XPPAUT stops after the first number and reads {theirs:.12g}",
            )
    if statements.options.get("t0", "0").strip("0.+-"):
        statements.remark(None, "@ t0 is skipped, and runs start at t = 0")
    if statements.options.get("dt", "").startswith("-"):
        statements.remark(
            None, "@ dt is negative, so XPPAUT runs backward in time, but jaxweb's runs go forward"
        )


def _not_periodic(
    equations: Equations, angles: dict[str, float], start: list[float], p: Params
) -> dict[str, float]:
    """The angles in which the equations repeat only because XPPAUT folds them, as a clock's do."""
    random, reasons = np.random.default_rng(0), {}
    states = np.array(start)[:, None] + random.uniform(0.1, 1, (len(start), 16))
    wanted, times = list(equations.states.values()), random.uniform(size=16)
    for key, period in angles.items():
        turn = period * np.array([[other == key] for other in equations.states])
        around = states + turn * random.uniform(-1, 0, 16)
        here, there = (equations.computed(wanted, times, y, p) for y in (around, around + turn))
        pairs = zip(here, there, strict=True)
        if not all(np.allclose(a, b, 0, 1e-9 * np.abs(a).max(), equal_nan=True) for a, b in pairs):
            reasons[key] = period
    return reasons


def invariant_faces(made: Model) -> list[str]:
    """The states that stay at 0 once there, in samples around the defaults."""
    if made.events or made.delays:  # which may take a state anywhere, or feed it from its past
        return []
    random, size = np.random.default_rng(0), len(made.states)
    start = np.array([*made.states.values()])
    zeroed = np.tile(np.eye(size, dtype=bool), 4)
    states = np.where(start == 0, 1, start)[:, None] * random.lognormal(size=zeroed.shape)
    times = made.duration * random.uniform(size=4 * size) ** 3
    noisy = made.driven
    p = Params(dict.fromkeys(noisy.params, 1.0) | dict(made.params))
    with np.errstate(all="ignore"):
        rates = noisy.rhs(times, np.where(zeroed, 0.0, states), p)
    still = [
        not np.broadcast_to(rate, times.shape)[zeroed[i]].any() for i, rate in enumerate(rates)
    ]
    return [
        state
        for i, state in enumerate(made.states)
        if still[i] and start[i] >= 0 and state not in made.angles
    ]
