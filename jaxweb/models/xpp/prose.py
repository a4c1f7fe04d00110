"""Tells a title or a rule, which is safe to skip, from what may be a mistyped statement."""

import re
from collections.abc import Container

from jaxweb.models.xpp.formulas import NAME

_RULE = re.compile(r"([^\w\s]|_)(?: ?\1){2,}")
_NUMBER = r"[-+]?\.?\d[\d.]*(?:e[-+]?\d+)?"
_STATEMENT = re.compile(
    rf"""[={{}}\[\]^]|->|<-
    | ^\s*[-+*/!(),]                           # the rest of a formula
    | ^{NAME}(?:\s*['`"](?!s\b)|\(|\s*/\s*d)   # the head of an equation
    | ^(?:\S+\s+)?{NAME}\s*[:\s]\s*{_NUMBER}\s*(?:[,;].*)?$
    | ^\W*{_NUMBER}\W*$""",
    re.VERBOSE,
)
_HEADINGS = re.compile(r"(?:fig\w*\.?|model|section|chapter|example|part|version|table)\s")


def is_prose(text: str, names: Container[str]) -> bool:
    """`names` are all that the model declares or uses, in lower case."""
    text = _RULE.sub(" ", text.casefold()).strip()
    if not re.search(r"\w", text):
        return True
    if heading := _HEADINGS.match(text):
        text = re.sub(r"^\s*\d[\d.]*", "heading", text[heading.end() :])
    if _STATEMENT.search(text):
        return False
    words = list(re.finditer(NAME, text))
    known = [word for word in words if word[0] in names]
    computed = any(
        re.search(r"[-+*/]\s*$", text[max(word.start() - 3, 0) : word.start()])
        or re.match(r"\s*(?:[-+*/':]|\.?\d)|\(", text[word.end() : word.end() + 4])
        for word in known
    )
    return not computed and (len(words) - len(known) > 1 or not known)
