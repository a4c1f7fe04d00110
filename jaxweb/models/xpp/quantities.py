"""A formula in the syntax of .ode files as a function of any model's (t, y, p)."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxweb.errors import InputError, brief, unknown_name
from jaxweb.models.definition import Model, Params
from jaxweb.models.entries import plain
from jaxweb.models.xpp.evaluation import BUILT_IN, evaluate
from jaxweb.models.xpp.formulas import NAME, parse_formula

Quantity = Callable[[Any, Any, Params], Any]

_INDEX = r"\[[\d, ]+\]"
_WORD = re.compile(rf"[0-9.]+(?:[eE][-+]?[0-9]+)?|(?P<name>{NAME}(?:{_INDEX})?)(?P<call>\s*\()?")
_LONGEST = 10_000  # characters


def quantity_of(model: Model, text: str) -> Quantity:
    """It may name the states, the parameters, the aux quantities and t."""
    if len(text) > _LONGEST:
        raise InputError(f"a formula may have at most {_LONGEST:,} characters")
    parse_formula(re.sub(_INDEX, "", text))  # so that a fault is told in the user's own words
    known, used = _known(model), dict[str, Quantity]()

    def renamed(word: re.Match[str]) -> str:
        """The grammar ignores case, which a Python model does not."""
        if word["call"] or not word["name"]:
            return word[0]
        used[key := f"v{len(used)}"] = known[_resolved(model, word["name"], known)]
        return key

    operations = parse_formula(_WORD.sub(renamed, text)).operations
    for symbol, arity, _ in operations:
        if arity and BUILT_IN.get(str(symbol), (0,))[0] != arity:
            raise InputError(f"there is no function {brief(symbol)} of {arity} arguments")
    return lambda t, y, p: evaluate(operations, {k: read(t, y, p) for k, read in used.items()}, {})


def _known(model: Model) -> dict[str, Quantity]:
    def state(number: int) -> Quantity:
        return lambda t, y, p: y[number]

    def parameter(name: str) -> Quantity:
        return lambda t, y, p: p[name]

    return {
        "t": lambda t, y, p: t,
        "pi": lambda t, y, p: np.float64(np.pi),
        **model.auxiliary,
        **{name: parameter(name) for name in model.params},
        **{name: state(number) for number, name in enumerate(model.states)},
    }


def _resolved(model: Model, spelling: str, known: dict[str, Quantity]) -> str:
    for fold in (plain, lambda name: plain(name).casefold()):
        names = [n for n in known if fold(spelling) in (fold(n), fold(model.label(n)))]
        if len(names) == 1:
            return names[0]
    raise unknown_name("name in a formula", spelling, known)
