"""Keeps a URL with a login out of every argument that is not for one, and so out of messages."""

import os
import re
from collections.abc import Sequence
from typing import Any

from rtd.errors import UsageError

_STAND_IN = "URL with a login"


def has_login(text: str) -> bool:
    """Also without a scheme, as RTKLIB writes its paths: user:password@host/MOUNT."""
    return ":" in text.rpartition("@")[0] and not os.path.lexists(text)


def check_logins(command: Any, context: Any, arguments: Sequence[str]) -> None:
    """Parses with a stand-in for each such URL, as the parser's own errors quote what they find."""
    masked = [_masked(argument) for argument in arguments]
    if masked == list(arguments):
        return
    values, surplus, _ = command.make_parser(context).parse_args(masked)
    if any(_STAND_IN in each for each in surplus):
        raise UsageError(
            "a URL stands where no argument is expected: "
            f"`rtd {command.name} --help` shows the option that takes it"
        )
    for parameter in command.params:
        given = str(values.get(parameter.name))
        if _STAND_IN not in given:
            continue
        name = parameter.opts[0] if parameter.opts[0][0] == "-" else parameter.name.upper()
        if not re.search("URL|://", parameter.metavar or ""):
            raise UsageError(
                f"{name} takes no URL: live sources go to `rtd run` and `rtd inspect`, "
                "and a file's name must not look like user:password@host"
            )
        if f"bare {_STAND_IN}" in given and "FILE" in parameter.metavar:
            raise UsageError(f"{name} needs a whole URL, as in ntrip://user:password@host/MOUNT")


def check_command_name(arguments: Sequence[str]) -> None:
    for argument in arguments:
        if has_login(argument):
            raise UsageError("the command comes first, as in `rtd run --base URL`")
        if not argument.startswith("-"):
            return


def _masked(argument: str) -> str:
    found = re.fullmatch(r"(--[a-z-]+=)?(.*)", argument, re.DOTALL)
    assert found  # the pattern takes any text
    option, value = found.groups("")
    if not has_login(value):
        return argument
    is_whole = re.match(r"\s*[A-Za-z+]+://", value)
    return option + (_STAND_IN if is_whole else f"bare {_STAND_IN}")
