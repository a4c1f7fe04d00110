"""Sorts a file's statements into what they declare, and refuses what jaxweb cannot solve."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxweb.errors import InputError, brief
from jaxweb.models.definition import MAX_STATES
from jaxweb.models.xpp.evaluation import constant
from jaxweb.models.xpp.formulas import NAME
from jaxweb.models.xpp.lines import Line, at_line

_VOLTERRA, _MAPS, _ALGEBRAIC = "Volterra equations", "discrete maps", "algebraic equations"
_REFUSED_KEYWORDS = {
    "global": "global events",
    "wiener": "noise (wiener) terms",
    "markov": "noise (markov) processes",
    "table": "tables",
    "tabular": "tables",
    "volterra": _VOLTERRA,
    "solve": f"{_ALGEBRAIC} (solve)",
    "special": "special functions on networks",
    "export": "exports to compiled code",
}
_KEYWORDS = {
    **dict.fromkeys(("parameters", "params", "pars", "parms"), "parameter"),
    **dict.fromkeys(("initialize", "initialise", "initials", "inits"), "start"),
    **dict.fromkeys(("numbers", "nums"), "number"),
    "auxiliary": "aux",
    **dict.fromkeys(("boundary", "bdry", "bndry", "only", "options"), "skipped"),
    **dict.fromkeys(_REFUSED_KEYWORDS, "refused"),
}
_REFUSED_CALLS = {
    r"\b(delay|del_shft)\s*\(": "delays",
    r"\b(ran|normal|poisson)\s*\(": "noise (ran, normal, poisson) terms",
    r"\b(int)\s*[\[{]": _VOLTERRA,
    r"\b(i?shift)\s*\(|\)\s*of\s*\(": "sum and shift",
}
_HEADS = {
    "state": rf"({NAME})\s*'|d({NAME})\s*/\s*dt",
    "start": rf"({NAME})\s*\(\s*0\s*\)",
    "derived": rf"!\s*({NAME})",
    "function": rf"({NAME})\s*\(\s*({NAME}(?:\s*,\s*{NAME})*)\s*\)",
    "fixed": f"({NAME})",
    _MAPS: rf"({NAME})\s*\(\s*t\s*\+\s*1\s*\)",
    _ALGEBRAIC: "(0)",
}


class Declaration(NamedTuple):
    """`text` is its formula or number. `name` is spelt as in the file."""

    kind: str
    name: str
    line: int
    text: str
    arguments: tuple[str, ...] = ()


def unsupported(what: str) -> InputError:
    return InputError(f"{what} are not supported; jaxweb solves ordinary differential equations")


@dataclass
class Statements:
    """Keys are in lower case, and a function's ends in a bracket. `options` are the @ lines'."""

    declared: dict[str, Declaration] = field(default_factory=dict)
    starts: dict[str, Declaration] = field(default_factory=dict)
    auxiliary: dict[str, Declaration] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)

    def of_kind(self, *kinds: str) -> dict[str, Declaration]:
        return {key: own for key, own in self.declared.items() if own.kind in kinds}

    def add(self, own: Declaration) -> None:
        key = own.name.casefold() + "(" * (own.kind == "function")
        group = {"start": self.starts, "aux": self.auxiliary}.get(own.kind, self.declared)
        if key == "t" and own.kind != "aux":
            raise InputError(f"'{own.name}' is the time, since case does not count. Rename it")
        if (earlier := group.get(key)) and own.kind != "start":
            numbers = earlier.kind == own.kind and own.kind in ("parameter", "number")
            if not (numbers and constant(earlier.text) == constant(own.text)):
                raise InputError(f"{brief(own.name)} is already defined on line {earlier.line}")
        group[key] = own


def sorted_statements(lines: list[Line]) -> Statements:
    found = Statements()
    for line in lines:
        with at_line(line.number):
            _read(found, line)
    count = len(found.of_kind("state"))
    for own in (*found.declared.values(), *found.auxiliary.values()):
        for pattern, what in _REFUSED_CALLS.items():
            match = re.search(pattern, own.text.casefold())
            if match and f"{match[1]}(" not in found.declared:
                raise InputError(f"line {own.line}: {unsupported(what)}")
        if own.arguments == ("t",) and not count:
            raise InputError(f"line {own.line}: {unsupported(_VOLTERRA)}")
    if not count:
        raise InputError("it has no differential equation, such as x'=-x")
    if count > MAX_STATES:
        raise InputError(f"it has {count:,} states, and the limit is {MAX_STATES:,}")
    return found


def _read(found: Statements, line: Line) -> None:
    text = " ".join(line.text.split())
    if text.startswith("@"):
        for name, value in re.findall(r"\b(\w+) ?= ?([^ ,]*)", text.casefold()):
            if name.startswith("meth") and value.startswith("d") and not value.startswith("do"):
                raise unsupported(f"{_MAPS} (@ meth=discrete)")
            found.options[name] = value
        return
    # A word that a formula's sign or bracket follows is a name, whatever it spells.
    if not (worded := re.fullmatch(r"([a-zA-Z]+) (?![=('/])(.*)", text)):
        return found.add(_definition(line.number, text))
    word, rest = worded.groups()
    keyword = next((full for full in _KEYWORDS if full.startswith(word.casefold())), None)
    if keyword is None:
        raise InputError(f"{brief(word)} is not a keyword, such as par, init or aux")
    if (kind := _KEYWORDS[keyword]) == "refused":
        raise unsupported(_REFUSED_KEYWORDS[keyword])
    if kind == "aux":
        name, equals, formula = rest.partition("=")
        if not (equals and re.fullmatch(rf"{NAME}[\w.]* ?", name)):
            raise InputError("write an aux line as aux name=formula")
        found.add(Declaration(kind, name.strip(), line.number, formula))
    elif kind != "skipped":
        for entry in filter(None, re.split("[ ,;]", re.sub(" ?= ?", "=", rest))):
            if not (pair := re.fullmatch(rf"({NAME})(?:\(0\))?(?:=(.+))?", entry)):
                raise InputError(f"expected name=number, with a decimal point, not {brief(entry)}")
            found.add(Declaration(kind, pair[1], line.number, pair[2] or "0"))


def _definition(number: int, text: str) -> Declaration:
    head, equals, formula = text.partition("=")
    for kind, pattern in _HEADS.items():
        if equals and (match := re.fullmatch(pattern, head.strip(), re.IGNORECASE)):
            if kind in (_MAPS, _ALGEBRAIC):
                raise unsupported(kind)
            name, *listed = filter(None, match.groups())
            arguments = tuple(re.findall(NAME, "".join(listed).casefold()))
            if len(set(arguments)) < len(arguments):
                raise InputError(f"{brief(name)} has two arguments with one name")
            return Declaration(kind, name, number, formula, arguments)
    raise InputError(f"cannot read {brief(text)}. An equation is x'=... or dx/dt=...")
