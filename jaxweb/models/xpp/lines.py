"""From a file's text to its statements: without comments, joined up, with arrays written out."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from jaxweb.errors import InputError, brief
from jaxweb.models.xpp.evaluation import constant

MAX_STATEMENTS = 20_000
MAX_CHARACTERS = 500_000

_RANGE = re.compile(r"\[\s*([-+]?\d+)\s*\.\.\s*([-+]?\d+)\s*\]")
_INDEX = re.compile(r"(\w?)\[([^\[\]]*)\]")
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019\u2032\u201c\u200b", "--''\" ")


class Line(NamedTuple):
    number: int
    text: str


@contextmanager
def at_line(number: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"line {number}: {error}") from None


def joined_lines(text: str) -> Iterator[Line]:
    """Up to `done`. A statement has the number of its first line."""
    parts: list[str] = []
    first, in_set = 0, False
    for number, line in enumerate([*text.translate(_TYPOGRAPHY).split("\n"), ""], start=1):
        line = line.strip()
        if re.match(r"#include\s+\S+$", line, re.IGNORECASE):
            raise InputError(f"line {number}: #include is not supported. Paste that file in")
        if line.startswith(("#", '"')) or re.match(r"%(?!\s*(\[|$))", line):
            continue
        line, first = line.partition("#")[0].rstrip(), first if parts else number
        parts.append(line.removesuffix("\\"))
        if line.endswith("\\"):
            continue
        line, parts = "".join(parts).strip(), []
        if in_set or re.match(r"set?\s+[\w.-]+\s*(\{|$)", line, re.IGNORECASE):
            in_set = "}" not in line
        elif line.casefold() in ("d", "do", "don", "done"):
            break
        elif line:
            yield Line(first, line)
    if in_set:
        raise InputError("a set block is not closed with }")


class _Array(NamedTuple):
    lines: list[Line]
    low: int = 0
    high: int = 0
    indexed: bool = False


def written_out(lines: list[Line]) -> Iterator[Line]:
    """The limits are checked before any array is expanded."""
    arrays, statements, characters = list(_arrays(lines)), 0, 0
    for array in arrays:
        statements += (array.high - array.low + 1) * max(len(array.lines), 1)
        characters += (array.high - array.low + 1) * sum(len(line.text) for line in array.lines)
        if statements > MAX_STATEMENTS or characters > MAX_CHARACTERS:
            raise InputError(
                f"line {array.lines[0].number}: with its arrays written out, the file passes the "
                f"limit of {MAX_STATEMENTS:,} statements or {MAX_CHARACTERS:,} characters"
            )
    for array in arrays:
        for j in range(array.low, array.high + 1):
            for number, text in array.lines:
                with at_line(number):
                    yield Line(number, _indexed(text, {"j": j} if array.indexed else {}))


def _arrays(lines: list[Line]) -> Iterator[_Array]:
    """A line with a range repeats, and so do the lines between %[1..5] and %."""
    remaining = iter(lines)
    for number, text in remaining:
        if not (span := _RANGE.search(text)):
            if text != "%":
                yield _Array([Line(number, text)])
            continue
        if max(map(len, span.groups())) > 9:
            raise InputError(f"line {number}: the range {brief(span[0])} is beyond the limit")
        low, high = map(int, span.groups())
        if high < low:
            raise InputError(f"line {number}: the range {span[0]} runs backward")
        if text.startswith("%"):
            body = list(iter(lambda: _unless_end(next(remaining, None)), None))
        else:
            body = [Line(number, text.replace(span[0], "[j]"))]
        if body:
            yield _Array(body, low, high, indexed=True)


def _unless_end(line: Line | None) -> Line | None:
    return None if line is None or line.text == "%" else line


def _indexed(text: str, known: dict[str, int]) -> str:
    def written(match: re.Match[str]) -> str:
        if ".." in match[2]:
            raise InputError("a line can have only one range")
        if match[1] and re.search(r"\bint$", text[max(match.start() - 3, 0) : match.start(2) - 1]):
            return match[0]  # a Volterra integral, which is refused by name later
        index = constant(match[2], known)
        if not index.is_integer() or (index < 0 and match[1]):
            raise InputError(f"the index {brief(match[2])} is {index:g}")
        return f"{match[1]}{index:.0f}" if index >= 0 else f"({index:.0f})"

    return _INDEX.sub(written, text)
