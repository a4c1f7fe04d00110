"""Users' text: read in the encodings that people save it in, and written so that it stays text."""

import codecs
import unicodedata
from pathlib import Path
from typing import NamedTuple

from jaxweb.errors import InputError, brief

SPELL_OUT = "jaxweb.spell_out"  # an `errors` argument for encoding
_STRAY_BYTE = "jaxweb.stray_byte"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Decoded(NamedTuple):
    """Lines end in \\n. `guessed` says that nothing marked the file's code page."""

    text: str
    guessed: bool


def read_limited(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            large = path.stat().st_size > limit
            content = b"" if large else file.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {str(path)!r}: {reason}.") from None
    if large or len(content) > limit:
        raise InputError(f"{path.name} is larger than the limit of {limit / 1e6:g} MB.")
    return content


def decode(content: bytes, name: str, encoding: str | None = None) -> Decoded:
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    known, guessed = marked or encoding or _unmarked_utf16(content), False
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {brief(encoding)}. Try cp1252 or mac_roman.") from None
    except ValueError as error:
        if known:
            raise InputError(f"{name} is not valid {known}: {brief(error)}.") from None
        text, guessed = _mostly_utf8_or_cp1252(content), True
    if "\0" in text:
        raise InputError(f"{name} is not a text file.")
    text = text.replace("\ufeff", "").rstrip("\x1a")  # DOS ended its files with Ctrl-Z
    return Decoded(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed)


def _mostly_utf8_or_cp1252(content: bytes) -> str:
    """Text in a code page seldom holds valid UTF-8 sequences, so they outvote stray bytes."""
    mixed, valid = content.decode("utf-8", _STRAY_BYTE), content.decode("utf-8", "ignore")
    sequences = len(valid) - len(valid.encode("ascii", "ignore"))
    return (
        mixed if 2 * sequences >= len(mixed) - len(valid) else content.decode("cp1252", "replace")
    )


def _stray_byte(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


def _unmarked_utf16(content: bytes) -> str | None:
    """In mostly ASCII text, every other byte is 0."""
    head = content[:2000]
    for codec, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if zeros.count(0) > len(zeros) / 2:
            return codec
    return None


def printable(text: str) -> str:
    """On one line, and with nothing that a terminal would obey."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """For a code page that lacks a character: λ as lambda, D₂ as D2, and otherwise its number."""
    assert isinstance(error, UnicodeEncodeError)
    character = unicodedata.normalize("NFKC", error.object[error.start])[0]
    kind, _, letter = unicodedata.name(character, "").partition(" LETTER ")
    if kind.startswith("GREEK"):
        name = letter.replace("LAMDA", "LAMBDA")
        character = name.lower() if "SMALL" in kind else name.title()
    elif kind.startswith("BOX DRAWINGS") or kind == "MINUS SIGN":
        character = "-"
    return character.encode("ascii", "backslashreplace").decode(), error.start + 1


codecs.register_error(SPELL_OUT, _spelt_out)
codecs.register_error(_STRAY_BYTE, _stray_byte)


def inert(text: str) -> str:
    """A spreadsheet takes a cell that starts like a formula as text if an apostrophe leads."""
    return f"'{text}" if text.lstrip()[:1] in set("=+-@") or text[:1] in set("\t\r") else text
