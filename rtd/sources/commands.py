"""Lines that set up a receiver of any make. `!WAIT` and `!HEX` mean what they do in RTKLIB."""

import asyncio
import re
from collections.abc import Sequence
from typing import NamedTuple

from rtd.errors import UsageError
from rtd.links.streams import Port

LINE_PAUSE = 0.1  # s: a receiver drops commands that come while it is busy with one
MAX_WAIT = 5.0  # s in all, well within the time after which a silent port is opened again


class Command(NamedTuple):
    data: bytes
    pause: float  # s, afterwards


def parse_commands(lines: Sequence[str]) -> list[Command]:
    """Raises UsageError, which quotes no line: one may hold the receiver's password."""
    commands = []
    for number, line in enumerate(lines, 1):
        if wait := re.fullmatch(r"(?i)!WAIT +([0-9]{1,9}) *", line):
            commands.append(Command(b"", int(wait[1]) / 1000))
        elif digits := re.fullmatch(r"(?i)!HEX((?: *[0-9A-F]{2})+) *", line):
            commands.append(Command(bytes.fromhex(digits[1]), LINE_PAUSE))
        elif line.startswith("!"):
            raise UsageError(f"line {number} must read like !WAIT 500 or !HEX B5 62 0A 04")
        elif not line.isascii():
            raise UsageError(f"line {number} holds a character that is not ASCII: type it again")
        else:
            commands.append(Command(line.rstrip("\r\n").encode() + b"\r\n", LINE_PAUSE))
    if sum(command.pause for command in commands if not command.data) > MAX_WAIT:
        raise UsageError(f"the waits may add up to {1000 * MAX_WAIT:g} ms at most")
    return commands


async def send_commands(commands: Sequence[Command], port: Port) -> None:
    for data, pause in commands:
        port.write(data)
        await asyncio.sleep(pause)
