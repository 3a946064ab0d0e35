"""An option that takes one value, given twice: the parser would drop the first in silence."""

import sys
from collections import Counter
from typing import Any

from rtd.errors import UsageError

_DESTINATIONS = "--out", "--report"  # a file that was asked for would not be written


def check_repeats(command: Any, ctx: Any, args: list[str]) -> None:
    """Other options may be repeated, as a script's caller does to override it, with a notice."""
    _, _, given = command.make_parser(ctx).parse_args(args=list(args))
    for option, count in Counter(given).items():
        if count == 1 or option.multiple or option.is_flag:
            continue
        name = option.opts[0]
        if name in _DESTINATIONS:
            raise UsageError(f"{name} is given {count} times, but `rtd {command.name}` takes one")
        print(f"rtd: {name} is given {count} times: only the last has an effect", file=sys.stderr)
