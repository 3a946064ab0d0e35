"""TOML text to tables, within limits that keep the parser's time and memory small."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rtd.errors import UsageError

MAX_NESTING = 32  # brackets within brackets, or parts of a dotted key; a configuration needs 3
MAX_WORD_LENGTH = 200  # characters of a bare key or a number
MAX_WORDS = 50_000  # keys and values

_TOKEN = re.compile(
    r"(?P<comment>#[^\n]*)"
    r'|(?P<text>"""(?:[^"\\]++|\\.|"(?!""))*+(?:"{3,5})?'
    r"|'''(?:[^']++|'(?!''))*+(?:'{3,5})?"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?)"
    r"|(?P<word>[A-Za-z0-9_+:-]+)"
    r"|(?P<blank>[ \t]+)"
    r"|\n\s*|.",
    re.DOTALL | re.ASCII,
)


def parse_toml(text: str, file: Path) -> dict[str, Any]:
    """Raises UsageError, which never quotes a value: it may be a password."""
    try:
        return tomllib.loads("".join(_checked_tokens(text, file)))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(
            f"{file} is not valid TOML: {error}. Text goes in straight quotes, each key and "
            "[table] appears once, and a backslash needs 'single quotes'."
        ) from None


def _checked_tokens(text: str, file: Path) -> Iterator[str]:
    """The text, with the blanks and invisible marks that come from a web page made plain."""
    depth = dots = words = 0
    for found in _TOKEN.finditer(text):
        token, kind, fault = found[0], found.lastgroup, ""
        if kind in ("word", "text"):
            words += 1
            if words > MAX_WORDS:
                fault = f"it is beyond the limit of {MAX_WORDS:,} keys and values"
            elif kind == "word" and len(token) > MAX_WORD_LENGTH:
                fault = f"a key or number is longer than the limit of {MAX_WORD_LENGTH} characters"
        elif kind == "comment":
            token = ""
        elif kind is None and not token.isascii():
            category = unicodedata.category(token)
            if category not in ("Zs", "Cf"):
                fault = _foreign(token)
            token = " " if category == "Zs" else ""
        elif token == "`":
            fault = "a backtick has no meaning: remove the ``` lines around a copied example"
        elif kind is None:
            depth += (token in "[{") - (token in "]}")
            dots = dots + 1 if token == "." else 0
            if max(depth, dots) > MAX_NESTING:
                fault = f"it is nested deeper than the limit of {MAX_NESTING} levels"
        if fault:
            line = text.count("\n", 0, found.start()) + 1
            raise UsageError(f"{file} is not valid TOML: in line {line}, {fault}.")
        yield token


def _foreign(character: str) -> str:
    name = unicodedata.name(character, "character").lower()
    return (
        f"the {name} (U+{ord(character):04X}) has no meaning: "
        'write plain signs such as - and =, and put text in straight quotes, "like this"'
    )
