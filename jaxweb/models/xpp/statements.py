"""Sorts a file's statements into what they declare, and refuses what jaxweb cannot solve."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxweb.errors import InputError, brief
from jaxweb.models.definition import MAX_STATES
from jaxweb.models.xpp.evaluation import constant
from jaxweb.models.xpp.formulas import NAME
from jaxweb.models.xpp.lines import Line, at_line
from jaxweb.models.xpp.prose import is_prose
from jaxweb.models.xpp.tables import Table, read_table

_VOLTERRA, _ALGEBRAIC = "Volterra equations", "algebraic equations"
_REFUSED_KEYWORDS = {
    "markov": "noise (markov) processes",
    "volterra": _VOLTERRA,
    "solve": f"{_ALGEBRAIC} (solve)",
    "special": "special functions on networks",
    "export": "exports to compiled code",
    "mksol": f"{_ALGEBRAIC} (mksol, of the pHtools module)",
}
_KEYWORDS = {
    **dict.fromkeys(("parameters", "params", "pars", "parms"), "parameter"),
    **dict.fromkeys(("initialize", "initialise", "initials", "inits"), "start"),
    **dict.fromkeys(("numbers", "nums"), "number"),
    "auxiliary": "aux",
    "global": "event",
    "wiener": "noise",
    **dict.fromkeys(("table", "tabular"), "table"),
    **dict.fromkeys(("boundary", "bdry", "bndry", "only", "options"), "skipped"),
    **dict.fromkeys(_REFUSED_KEYWORDS, "refused"),
}
_DRAW = "random_draw_"  # begins the name of the source that a call of ran or normal is given
_REFUSED_CALLS = {
    r"\b(delay|del_shft)\s*\(": "delays outside a flow's equations, or with del_shft,",
    r"\b(poisson)\s*\(": "noise (poisson) terms",
    rf"\b(ran|normal)\s*\((?!{_DRAW})": "noise (ran, normal) terms in a flow or in a function",
    r"\b(int)\s*[\[{]": _VOLTERRA,
    r"\b(ishift)\s*\(": "addresses (ishift)",
}
_HEADS = {
    "state": rf"({NAME})\s*'|d({NAME})\s*/\s*dt",
    "start": rf"({NAME})\s*\(\s*0\s*\)",
    "derived": rf"!\s*({NAME})",
    "function": rf"({NAME})\s*\(\s*({NAME}(?:\s*,\s*{NAME})*)\s*\)",
    "fixed": f"({NAME})",
    "next": rf"({NAME})\s*\(\s*t\s*\+\s*1\s*\)",
    _ALGEBRAIC: "(0)",
}


class Declaration(NamedTuple):
    """`text` is its formula or number. `name` is spelt as in the file."""

    kind: str
    name: str
    line: str
    text: str
    arguments: tuple[str, ...] = ()
    table: Table | None = None


class Flag(NamedTuple):
    """A `global` line. Each assignment is named after the state that it sets.

    `period` is the T of a line global 0 mod(t,T), which is how files ask for regular times.
    """

    sign: int
    condition: Declaration
    assignments: list[Declaration]
    period: Declaration | None
    stops: bool


class _Unreadable(InputError):
    """A line that is no statement, and so may be a title."""


def unsupported(what: str) -> InputError:
    return InputError(f"{what} are not supported")


@dataclass
class Statements:
    """Keys are in lower case, and a function's ends in a bracket. `options` are the @ lines'.

    `remarks` are for the user, once the whole file has proved readable.
    """

    declared: dict[str, Declaration] = field(default_factory=dict)
    starts: dict[str, Declaration] = field(default_factory=dict)
    auxiliary: dict[str, Declaration] = field(default_factory=dict)
    flags: list[Flag] = field(default_factory=list)
    options: dict[str, str] = field(default_factory=dict)
    folded: list[str] = field(default_factory=list)
    reset_parameters: set[str] = field(default_factory=set)
    remarks: dict[str, None] = field(default_factory=dict)
    lags: dict[str, Declaration] = field(default_factory=dict)
    histories: dict[str, Declaration] = field(default_factory=dict)  # lines like x(0)=1-t
    discrete: bool = False

    def of_kind(self, *kinds: str) -> dict[str, Declaration]:
        return {key: declared for key, declared in self.declared.items() if declared.kind in kinds}

    @property
    def of_events(self) -> list[Declaration]:
        parts = ((flag.condition, flag.period, *flag.assignments) for flag in self.flags)
        return [declared for part in parts for declared in part if declared]

    def remark(self, where: Line | Declaration | None, text: str) -> None:
        number = where.number if isinstance(where, Line) else where and where.line
        self.remarks[f", line {number}: {text}" if number else f": {text}"] = None

    def set_option(self, name: str, value: str) -> None:
        if name.startswith("meth"):
            self.discrete = value.startswith("d") and not value.startswith("do")
        self.options[name] = value
        self.folded += [value] * (name == "fold")

    def add(self, declared: Declaration) -> None:
        if declared.kind == "next":
            self.discrete, declared = True, declared._replace(kind="state")
        key = declared.name.casefold() + "(" * (declared.kind == "function")
        if declared.kind == "aux":
            return self._add_output(key, declared)
        group = self.starts if declared.kind == "start" else self.declared
        if key == "t":
            raise InputError(f"'{declared.name}' is the time, since case does not count. Rename it")
        if (earlier := group.get(key)) and declared.kind != "start":
            numbers = earlier.kind == declared.kind and declared.kind in ("parameter", "number")
            if not (numbers and constant(earlier.text) == constant(declared.text)):
                raise InputError(
                    f"{brief(declared.name)} is already defined on line {earlier.line}"
                )
        group[key] = declared

    def _add_output(self, key: str, declared: Declaration) -> None:
        """XPPAUT gives each aux line a column, whatever its name."""
        if earlier := self.auxiliary.get(key):
            if earlier.text.casefold().split() == declared.text.casefold().split():
                return
            suffix = f"_{len(self.auxiliary) + 1}"
            while key + suffix in self.auxiliary:
                suffix += "_"
            self.remark(
                declared, f"aux {declared.name} is taken, so this one is {declared.name}{suffix}"
            )
            key, declared = key + suffix, declared._replace(name=declared.name + suffix)
        self.auxiliary[key] = declared


def sorted_statements(lines: list[Line], name_delays: Callable[[Statements], None]) -> Statements:
    statements, unread = Statements(), []
    for line in lines:
        try:
            with at_line(line.number):
                _read(statements, line)
        except _Unreadable as error:
            unread.append((line, error))
    formulas = (
        *statements.declared.values(),
        *statements.auxiliary.values(),
        *statements.of_events,
    )
    names = {
        name for declared in formulas for name in _names_in(f"{declared.name} {declared.text}")
    } - {"t"}
    for line, reason in unread:
        if not is_prose(line.text, names):
            raise InputError(str(reason))
        statements.remark(line, f"{brief(line.text)} is skipped, as it is no statement")
    name_delays(statements)
    _give_sources_to_draws(statements)
    _drop_unsupported_outputs(statements)
    _make_states_of_targets(statements)
    count = len(statements.of_kind("state"))
    for declared in statements.declared.values():
        if declared.arguments == ("t",) and not count:
            raise InputError(f"line {declared.line}: {unsupported(_VOLTERRA)}")
    if not count:
        raise InputError("it has no differential equation, such as x'=-x")
    if count > MAX_STATES:
        raise InputError(f"it has {count:,} states, and the limit is {MAX_STATES:,}")
    return statements


def _names_in(text: str) -> list[str]:
    return re.findall(rf"(?<![\w.]){NAME}", text.casefold())


def _give_sources_to_draws(statements: Statements) -> None:
    """XPPAUT draws at every evaluation, which has a meaning only in maps and in events."""

    def with_sources(declared: Declaration) -> Declaration:
        def with_source(call: re.Match[str]) -> str:
            if f"{call[1].casefold()}(" in statements.declared:
                return call[0]
            name = f"{_DRAW}{len(statements.of_kind('noise')) + 1}"
            statements.add(Declaration("noise", name, declared.line, "0"))
            return f"{call[0]}{name},"

        return declared._replace(
            text=re.sub(r"(?i)\b(ran|normal)\s*\(", with_source, declared.text)
        )

    with_draws = statements.of_kind("state", "fixed") if statements.discrete else {}
    statements.declared |= {key: with_sources(declared) for key, declared in with_draws.items()}
    for flag in statements.flags:
        flag.assignments[:] = map(with_sources, flag.assignments)


def _drop_unsupported_outputs(statements: Statements) -> None:
    """An integral, say, is refused only if a state's equation or an event needs it."""
    everything = [
        *statements.declared.values(),
        *statements.auxiliary.values(),
        *statements.of_events,
    ]
    users: dict[str, list[Declaration]] = {}
    pending = []
    for declared in everything:
        for name in set(_names_in(declared.text)) - {*declared.arguments}:
            users.setdefault(name, []).append(declared)
        for pattern, what in _REFUSED_CALLS.items():
            match = re.search(pattern, declared.text.casefold())
            if match and f"{match[1]}(" not in statements.declared:
                pending.append((declared, declared.line, what))
    dropped: dict[Declaration, str] = {}
    for declared, line, what in pending:  # which grows meanwhile
        if declared.kind not in ("aux", "fixed", "derived", "function") or (
            declared.arguments == ("t",) and what == _VOLTERRA
        ):
            raise InputError(f"line {line}: {unsupported(what)}")
        if declared not in dropped and declared.kind != "aux":
            pending += [(user, line, what) for user in users.get(declared.name.casefold(), ())]
        dropped.setdefault(declared, what)
    for group in (statements.declared, statements.auxiliary):
        for key, declared in list(group.items()):
            if declared in dropped:
                del group[key]
                statements.remark(
                    declared,
                    f"{declared.name} is left out, as {dropped[declared]} are not supported",
                )


def _make_states_of_targets(statements: Statements) -> None:
    """A parameter that an event sets is a state that changes only then."""
    for declared in statements.of_events:
        target = statements.declared.get(key := declared.name.casefold())
        if declared.kind != "assignment" or (target and target.kind == "state"):
            continue
        if target is None or target.kind != "parameter":
            raise InputError(
                f"line {declared.line}: an event sets states and parameters, "
                f"not {brief(declared.name)}"
            )
        statements.reset_parameters.add(key)
        del statements.declared[key]
        statements.declared[key] = target._replace(kind="state", text="0")
        statements.starts[key] = target._replace(kind="start")
        statements.remark(
            declared, f"an event sets {target.name}, so it is a state and no parameter"
        )


def entries(text: str) -> list[tuple[str, str]]:
    """Of a list such as a=1, b=2. A name alone has the value 0."""
    pairs = []
    for entry in filter(None, re.split("[ ,;]", re.sub(" ?= ?", "=", " ".join(text.split())))):
        if not (pair := re.fullmatch(rf"({NAME})(?:\(0\))?(?:=(.+))?", entry)):
            raise _Unreadable(f"expected name=number, with a decimal point, not {brief(entry)}")
        pairs.append((pair[1], pair[2] or "0"))
    return pairs


def _read(statements: Statements, line: Line) -> None:
    text = " ".join(line.text.split())
    if text.startswith("@"):
        for name, value in re.findall(r"\b(\w+) ?= ?([^ ,]*)", text.casefold()):
            statements.set_option(name, value)
        return
    # A word that a formula's sign or bracket follows is a name, whatever it spells.
    follower = "[=('/]" if "=" in text else "[=]"
    if not (worded := re.fullmatch(rf"([a-zA-Z]+) (?!{follower})(.*)", text)):
        if (declared := _definition(line.number, text)).kind == "start":
            statements.histories[declared.name.casefold()] = declared
        return statements.add(declared)
    word, rest = worded.groups()
    keyword = next((full for full in _KEYWORDS if full.startswith(word.casefold())), None)
    if keyword is None:
        raise _Unreadable(f"{brief(word)} is not a keyword, such as par, init or aux")
    if (kind := _KEYWORDS[keyword]) == "refused":
        refusal = unsupported(_REFUSED_KEYWORDS[keyword])
        needs_formula = keyword in ("volterra", "solve", "special")
        raise _Unreadable(refusal) if needs_formula else refusal
    if kind == "aux":
        name, equals, formula = rest.partition("=")
        if not (equals and re.fullmatch(rf"{NAME}\S* ?", name)):
            raise _Unreadable("write an aux line as aux name=formula")
        statements.add(Declaration(kind, name.strip(), line.number, formula))
    elif kind == "event":
        statements.flags.append(_flag(line, rest))
    elif kind == "table":
        if not (named := re.fullmatch(rf"({NAME}) ?([%{{].*)", rest)):
            raise _Unreadable("write table name file, or table name % size low high formula")
        table, formula = read_table(named[2])
        statements.add(Declaration("function", named[1], line.number, formula, ("t",), table))
    elif (
        kind == "start" and "=" not in rest and rest.casefold() in ("conditions", "values", "data")
    ):
        raise _Unreadable(f"{brief(rest)} is no state")
    elif kind != "skipped":
        for name, value in entries(rest):
            statements.add(Declaration(kind, name, line.number, value))


def _flag(line: Line, text: str) -> Flag:
    parts = re.fullmatch(r"([-+]?1|0) ?(\{[^{}]+\}|[^{}]+?) ?\{([^{}]+)\}", text)
    if not parts:
        raise _Unreadable("write an event as global 1 x-1 {x=0;y=y+1}, with the sign 1, -1 or 0")
    assignments, stops = [], False
    for assignment in filter(str.strip, parts[3].split(";")):
        name, equals, formula = (part.strip() for part in assignment.partition("="))
        if not (equals and re.fullmatch(NAME, name)):
            raise InputError(f"expected name=formula in the event, not {brief(assignment)}")
        if name.casefold() == "arret":
            stops = constant(formula) > 0
        elif name.casefold() not in ("out_put", "no_interp"):
            assignments.append(Declaration("assignment", name, line.number, formula))
    condition = Declaration("condition", "", line.number, parts[2].strip("{}"))
    regular = re.fullmatch(
        r"mod\(t,((?:[^()]|\([^()]*\))+)\)", condition.text.lower().replace(" ", "")
    )
    period = condition._replace(text=regular[1]) if regular and parts[1] == "0" else None
    return Flag(int(parts[1]), condition, assignments, period, stops)


def _definition(number: str, text: str) -> Declaration:
    head, equals, formula = text.partition("=")
    for kind, pattern in _HEADS.items():
        if equals and (match := re.fullmatch(pattern, head.strip(), re.IGNORECASE)):
            if kind == _ALGEBRAIC:
                raise unsupported(kind)
            name, *listed = filter(None, match.groups())
            arguments = tuple(re.findall(NAME, "".join(listed).casefold()))
            if len(set(arguments)) < len(arguments):
                raise InputError(f"{brief(name)} has two arguments with one name")
            return Declaration(kind, name, number, formula, arguments)
    raise _Unreadable(f"cannot read {brief(text)}. An equation is x'=... or dx/dt=...")
