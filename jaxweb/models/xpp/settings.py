"""What a file's @ options and set blocks ask for."""

import math
import re

from jaxweb.errors import InputError, brief, unknown_name
from jaxweb.models.xpp.evaluation import constant
from jaxweb.models.xpp.lines import Line, at_line
from jaxweb.models.xpp.statements import Statements, entries


def apply_set(statements: Statements, sets: list[Line], wanted: str) -> Line:
    """Its values replace the file's. Returns its line."""
    blocks = {" ".join(line.text.partition("{")[0].split()[1:]): line for line in sets}
    folded = " ".join(str(wanted).casefold().split())
    line = next((line for name, line in blocks.items() if name.casefold() == folded), None)
    if line is None:
        raise unknown_name("set", wanted, blocks) if blocks else InputError("it has no set blocks")
    with at_line(line.number):
        for name, value in entries(line.text.partition("{")[2].partition("}")[0]):
            declared = statements.declared.get(key := name.casefold())
            if declared is None:
                if key not in _OPTIONS and key not in statements.options:
                    statements.remark(
                        line, f"{brief(name)} is no parameter or state, so is skipped"
                    )
                statements.set_option(key, value.casefold())
            elif declared.kind == "state":
                statements.starts[key] = declared._replace(
                    kind="start", line=line.number, text=value
                )
            elif declared.kind in ("parameter", "number"):
                statements.declared[key] = declared._replace(line=line.number, text=value)
            else:
                raise InputError(f"a set cannot give a value to {brief(name)}, which is computed")
    return line


_OPTIONS = re.findall(
    r"\w+",
    """total dt t0 trans transient njmp nout meth method tol toler atol atoler dtmin dtmax bound
    bounds maxstor xp yp zp xplot yplot zplot xlo xhi ylo yhi xmin xmax ymin ymax zmin zmax axes
    nplot nmesh fold tor_per ntst nmax npr ds dsmin dsmax parmin parmax""",
)


def total_time(statements: Statements) -> float | None:
    """XPPAUT takes a negative total by its size."""
    return abs(_number(statements, "total") or 0.0) or None


def angles(statements: Statements) -> dict[str, float]:
    """The period of each state that `@ fold` names. Files write 2π to a few digits."""
    states, period = statements.of_kind("state"), abs(_number(statements, "tor_per") or math.tau)
    for name in statements.folded:
        if name not in states:
            statements.remark(None, f"@ fold={brief(name)[1:-1]} names no state, so is skipped")
    period = math.tau if math.isclose(period, math.tau, rel_tol=1e-3) else period
    return {key: period for key in states if key in statements.folded}


def _number(statements: Statements, option: str) -> float | None:
    if (text := statements.options.get(option)) is None:
        return None
    try:
        return constant(text)
    except InputError:
        statements.remark(None, f"@ {option}={brief(text)[1:-1]} is no number, so is skipped")
        return None
