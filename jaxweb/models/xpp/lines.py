"""From a file's text to its statements: without comments, joined up, with arrays written out."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

from jaxweb.errors import InputError, brief
from jaxweb.models.xpp.evaluation import constant
from jaxweb.models.xpp.folder import Folder
from jaxweb.models.xpp.tables import pasted

MAX_STATEMENTS = 20_000
MAX_CHARACTERS = 500_000
MAX_INCLUDE_DEPTH = 10

_RANGE = re.compile(r"\[\s*([-+]?\d+)\s*\.\.\s*([-+]?\d+)\s*\]")
_INDEX = re.compile(r"(\w?)\[([^\[\]]*)\]")
_SET = re.compile(r"set?\s+[^\s=('/{][^={]*(\{|$)", re.IGNORECASE)
_TABLE_FILE = re.compile(
    r"(ta(?:b(?:le?|ular)?)?\s+[^\W\d]\w*)\s+([^\s%{=@]+|\".+\")", re.IGNORECASE
)
_PASTED = re.compile(r"\{[^{}\[=]*\}$")
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019\u2032\u201c\u200b", "--''\" ")


class Line(NamedTuple):
    """`number` is as in "3", or "3 of rates.inc"."""

    number: str
    text: str


@contextmanager
def at_line(number: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"line {number}: {error}") from None


def is_set(line: Line) -> bool:
    return bool(_SET.match(line.text)) and "{" in line.text


def joined_lines(text: str, folder: Folder, within: tuple[str, ...] = ()) -> Iterator[Line]:
    """Up to `done`, with the files that they name pasted in. A set block is one line.

    A statement has the number of its first line. `within` are the open includes.
    """
    parts: list[str] = []
    first, lines = "", [*text.translate(_TYPOGRAPHY).split("\n"), ""]
    in_set = False
    for count, line in enumerate(lines, start=1):
        line, number = line.strip(), f"{count} of {within[-1]}" if within else str(count)
        if named := re.fullmatch(r"#include\s+(\".+\"|\S+)(\s+#.*)?", line, re.IGNORECASE):
            with at_line(number):
                if named[1] in within or len(within) >= MAX_INCLUDE_DEPTH:
                    raise InputError(
                        f"includes go in a circle, or deeper than the limit of {MAX_INCLUDE_DEPTH}"
                    )
                included = folder.read(named[1])
            yield from joined_lines(included, folder, (*within, named[1]))
        if within and line.casefold() == "#done":
            break
        if line.startswith(("#", '"')) or re.match(r"%(?!\s*(\[|$))", line):
            continue
        line, first = line.partition("#")[0].rstrip(), first if parts else number
        if not parts and _SET.match(line):
            following = next((later for later in islice(lines, count, None) if later.strip()), "")
            in_set = "{" in line or line.endswith("\\") or following.lstrip().startswith("{")
        in_set &= "}" not in line
        parts.append(line[:-1] if line.endswith("\\") else line + " ")
        if line.endswith("\\") or in_set:
            continue
        line, parts = "".join(parts).strip(), []
        if line.casefold() in ("d", "do", "don", "done"):
            break
        if table := _TABLE_FILE.fullmatch(line):
            with at_line(first):
                line = f"{table[1]} {pasted(folder.read(table[2]))}"
        if line:
            yield Line(first, line)
    if in_set:
        raise InputError(f"line {first}: a set block is not closed with }}")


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
        characters += (array.high - array.low + 1) * sum(map(_length, array.lines))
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


def evaluated_starts(lines: list[Line]) -> set[str]:
    """The numbers of the lines like x[1..3](0)=[j]/2: the only starts that XPPAUT computes."""
    return {line.number for line in lines if re.match(rf"\w+{_RANGE.pattern}\s*\(0\)", line.text)}


def _length(line: Line) -> int:
    """A table's values are data, and count only if a range repeats them."""
    return len(line.text if "[" in line.text else _PASTED.sub("", line.text))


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
        return f"{match[1]}{index + 0:.0f}"  # as text, as in XPPAUT: [j-3]^2 can be -2^2

    return _INDEX.sub(written, text)
