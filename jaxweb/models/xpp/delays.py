"""XPPAUT's `delay(x, tau)`, and its rules for the history."""

import re

from jaxweb.errors import InputError
from jaxweb.models.xpp.formulas import NAME
from jaxweb.models.xpp.statements import Declaration, Statements, unsupported

_CALL = re.compile(
    rf"\bdelay\s*\(\s*({NAME})\s*,((?:[^()]|\((?:[^()]|\([^()]*\))*\))+)\)", re.IGNORECASE
)
_LEADING_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)


def name_delayed_states(statements: Statements) -> None:
    """Each call becomes a name of the kind "past". A `lag` is the formula of one delay."""
    if "delay(" in statements.declared or statements.discrete:
        return statements.histories.clear()
    states, allowed = (
        list(statements.of_kind("state")),
        statements.options.get("delay", "0").strip("0."),
    )

    def renamed(declared: Declaration) -> Declaration:
        def name_of(call: re.Match[str]) -> str:
            if (state := call[1].casefold()) not in states or "delay" in call[2].casefold():
                raise InputError(
                    f"line {declared.line}: {unsupported('delays of anything but a state')}"
                )
            if not allowed:
                statements.remark(
                    None, "it has no @ delay, so delay(x,tau) is the present x, as in XPPAUT"
                )
                return call[1]
            text = "".join(call[2].casefold().split())
            lag = statements.lags.setdefault(
                text, Declaration("lag", f"delayed_{len(statements.lags) + 1}", declared.line, text)
            )
            place = str(states.index(state))
            name = f"{lag.name}_{place}"
            statements.declared[name] = Declaration("past", name, declared.line, place, (lag.name,))
            return name

        return declared._replace(text=_CALL.sub(name_of, declared.text))

    statements.declared |= {
        key: renamed(x) for key, x in statements.of_kind("state", "fixed").items()
    }
    if not statements.lags:
        statements.histories.clear()
    for key, declared in statements.histories.items():
        if statements.starts[key] == declared:  # XPPAUT starts from the formula's first number
            leading = _LEADING_NUMBER.match(declared.text)
            statements.starts[key] = declared._replace(text=leading[0] if leading else "0")
    return None
