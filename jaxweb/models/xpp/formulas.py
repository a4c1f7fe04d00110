"""The grammar of a formula, which becomes a list of operations in postfix order."""

import math
import re
from functools import cache
from itertools import accumulate
from typing import Any, NamedTuple

from lark import Lark, Token, Transformer, UnexpectedInput, v_args

from jaxweb.errors import InputError, brief

MAX_NESTING = 200

NAME = r"[^\W\d]\w*"

# Symbols that no name can spell.
SUM, SHIFT, INDEX = "sum of", "shift by", "i'"

_BEFORE = "the {} is done before the {} that follows it, and XPPAUT does it after"

_GRAMMAR = rf"""
?either: both | either OR both -> logic
?both: test | both AND test -> logic
?test: sum | test COMPARISON sum -> logic
?sum: product | sum SIGN product -> arithmetic
?product: signed | product TIMES signed -> arithmetic
?signed: power | SIGN signed -> sign
?power: atom | power POWER exponent -> power
?exponent: atom | SIGN exponent -> sign
?atom: NUMBER -> number
    | NAME -> name
    | NAME "(" either ("," either)* ")" -> call
    | _IF "(" either ")" "then"i "(" either ")" "else"i "(" either ")" -> choice
    | NAME "(" either ("," either)* ")" _OF "(" either ")" -> total
    | _INDEX -> index
    | "(" either ")" -> group

OR: /\|\|?/
AND: /&&?/
COMPARISON: /[<>]=?|[=!]=/
SIGN: /[-+]/
POWER.2: /\^|\*\*/
TIMES: /[*\/]/
_IF.2: /if(?=\s*\()/i
_OF.2: /of(?=\s*\()/i
_INDEX.2: /i'/i
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
NAME: /{NAME}/
%ignore /\s+/
"""


class Operation(NamedTuple):
    """A number, a name, or a function or operator that takes `arity` values off the stack.

    A sum takes its two limits, and holds its term as `body`.
    """

    symbol: float | str
    arity: int = 0
    body: tuple["Operation", ...] = ()


class Formula(NamedTuple):
    """`outermost` is the last operator, unless brackets enclose it.

    `doubts` says where XPPAUT's order of operations is not the usual one.
    """

    operations: list[Operation]
    outermost: str = ""
    doubts: frozenset[str] = frozenset()


def _joined(symbol: str, *parts: Formula, outermost: str = "", doubt: str = "") -> Formula:
    operations = parts[0].operations
    for part in parts[1:]:
        operations += part.operations
    operations.append(Operation(symbol, len(parts)))
    doubts = frozenset(filter(None, [doubt])).union(*(part.doubts for part in parts))
    return Formula(operations, outermost, doubts)


@v_args(inline=True)
class _Postfix(Transformer[Token, Formula]):
    def number(self, token: Token) -> Formula:
        if not math.isfinite(float(token)):
            raise InputError(f"the number {brief(str(token))} is too large")
        return Formula([Operation(float(token))])

    def name(self, token: Token) -> Formula:
        return Formula([Operation(token.casefold())])

    def group(self, inner: Formula) -> Formula:
        return inner._replace(outermost="")

    def call(self, name: Token, *arguments: Formula) -> Formula:
        shifts = name.casefold() == "shift" and len(arguments) == 2
        negation = "not" * (name.casefold() == "not")
        return _joined(SHIFT if shifts else name.casefold(), *arguments, outermost=negation)

    def total(self, name: Token, *parts: Formula) -> Formula:
        if name.casefold() != "sum" or len(parts) != 3:
            raise InputError("write a sum as sum(first,last)of(term)")
        made = _joined(SUM, *parts[:2])
        made.operations[-1] = Operation(SUM, 2, tuple(parts[2].operations))
        return made._replace(doubts=made.doubts | parts[2].doubts)

    def index(self) -> Formula:
        return Formula([Operation(INDEX)])

    def choice(self, *parts: Formula) -> Formula:
        return _joined("?", *parts)

    def sign(self, sign: Token, operand: Formula) -> Formula:
        return _joined("~", operand, outermost="minus") if sign == "-" else operand

    def arithmetic(self, left: Formula, operator: Token, right: Formula) -> Formula:
        return _joined(str(operator), left, right, outermost="arithmetic")

    def power(self, base: Formula, _: Token, exponent: Formula) -> Formula:
        doubt = "a^b^c is read as (a^b)^c, as in XPPAUT" * (base.outermost == "power")
        doubt = doubt or _BEFORE.format("not", "^") * (base.outermost == "not")
        return _joined("^", base, exponent, outermost="power", doubt=doubt)

    def logic(self, left: Formula, operator: Token, right: Formula) -> Formula:
        mixed = "arithmetic" in (left.outermost, right.outermost) or right.outermost == "power"
        mixed |= right.outermost == "minus" and right.operations[-2].symbol == "^"
        doubt = f"the arithmetic beside {operator} is done first, which XPPAUT does not do" * mixed
        if left.outermost in ("minus", "not") and operator[0] not in "&|":
            doubt = _BEFORE.format(left.outermost, operator)
        symbol = operator[0] if operator[0] in "&|" else str(operator)
        return _joined(symbol, left, right, doubt=doubt)


@cache
def _parser() -> Any:
    """It builds the list as it goes, so no length of formula can exhaust Python's stack."""
    return Lark(_GRAMMAR, start="either", parser="lalr", transformer=_Postfix())


def parse_formula(text: str) -> Formula:
    depths = list(accumulate(1 if b == "(" else -1 for b in re.findall("[()]", text)))
    if max(depths, default=0) > MAX_NESTING:
        raise InputError(f"brackets are nested deeper than the limit of {MAX_NESTING}")
    if depths and depths[-1]:
        raise InputError(f"a bracket is not {'closed' if depths[-1] > 0 else 'opened'}")
    try:
        return _parser().parse(text)
    except UnexpectedInput as error:
        if getattr(getattr(error, "token", None), "type", None) == "$END":
            raise InputError(f"the formula {brief(text.strip())} ends too soon") from None
        raise InputError(f"cannot read on from {brief(text[error.pos_in_stream :])}") from None
