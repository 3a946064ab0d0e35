"""Text from outside, made fit to show: nothing in it steers a terminal or gives a login away."""

import re

_EXAMPLE_LOGIN = "user:password@"  # as our own advice writes it
# Up to a word's last @, if a colon comes before it. A Path keeps one slash of a scheme's two.
_LOGIN = re.compile(r"(?<!\S)(\S*?[A-Za-z]:/+|(?=[^\s@]*:))(\S*@)")
_MAX_WORD_LENGTH = 2000  # characters; no path or URL in use is longer


def printable(text: str) -> str:
    """One line of the same length: a blank for any kind of space, and ? for other controls."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else " " if each.isspace() else "?" for each in text)


def without_logins(text: str) -> str:
    if "@" not in text:
        return text
    text = re.sub(rf"(?<!\S)\S{{{_MAX_WORD_LENGTH},}}", "…", text)
    return _LOGIN.sub(lambda m: m[0] if m[2] == _EXAMPLE_LOGIN else f"{m[1]}***@", text)


def harmless(message: str) -> str:
    """A message that may quote any input."""
    return printable(without_logins(message))
