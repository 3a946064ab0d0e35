"""The kinds of value that a configuration holds, each with its reader."""

import os
import re
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    FiniteFloat,
    PlainValidator,
    ValidationInfo,
)

from decoders.files import FileError
from decoders.files.opening import Content
from decoders.files.text import text_blocks
from decoders.records import System, Vector
from rtd.errors import UsageError
from rtd.links.address import AUTO_DEVICE, Address, SerialAddress, parse_url
from rtd.links.server import Endpoint

MAX_SIZE = 2**20  # bytes in a configuration or password file

T = TypeVar("T")


def _parsed(parse: Callable[[str, Path], T], done: Any) -> PlainValidator:
    """Reads text with `parse`, which gets the folder that paths start from. `done` types pass."""

    def validate(value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, done):
            return value
        if not isinstance(value, str | int):
            raise ValueError("must be text in quotes")
        try:
            return parse(str(value).strip(), info.context or Path())
        except UsageError as error:
            raise ValueError(str(error)) from None

    return PlainValidator(validate)


def parse_path(text: str, folder: Path = Path()) -> Path:
    """Refuses a URL unquoted: an error about a missing file would show its password."""
    if "://" in text or ":" in text.rpartition("@")[0]:
        raise UsageError("A file's name is expected here, not a URL.")
    if odd := next((each for each in text if not each.isprintable()), None):
        raise UsageError(f"The file's name holds the character U+{ord(odd):04X}: remove it.")
    return folder / text


def read_text(path: Path) -> str:
    """A small text file, however an editor saved it. Raises UsageError."""
    data = b""
    try:
        with closing(Content(path)) as content:
            for block in text_blocks(content):
                data += block
                if content.delivered > MAX_SIZE:  # not len(data): zeros are dropped
                    raise UsageError(f"{path} is over {MAX_SIZE >> 20} MB: is it the right file?")
    except FileError as error:
        raise UsageError(str(error)) from None
    # An old code page is harmless in a comment, and cannot be guessed anywhere else.
    lines = re.sub(rb"(?m)^[ \t]*#.*", b"", data).split(b"\n")
    for number, line in enumerate(lines, 1):
        try:
            line.decode()
        except UnicodeDecodeError:
            raise UsageError(f"{path}, line {number} is not UTF-8: save the file so.") from None
    return data.decode(errors="replace")


def read_password(path: Path) -> str:
    """Without the blanks and line ends that an editor leaves around it. Raises UsageError."""
    password = read_text(path).strip()
    if "\n" in password:
        raise UsageError(f"{path} must hold the password alone, on one line.")
    return password


def _credential(text: str, folder: Path) -> Path:
    """systemd copies credentials/NAME, which only root may read, to credentials_NAME."""
    path = parse_path(text, folder)
    if (handed := os.environ.get("CREDENTIALS_DIRECTORY")) and not text.startswith("/"):
        copy = Path(handed) / text.replace("/", "_")
        return copy if copy.is_file() else path
    return path


def _serial_port(text: str, _: Path) -> SerialAddress:
    address = parse_url(text if "://" in text else f"serial://{text}")
    if not isinstance(address, SerialAddress) or address.device == AUTO_DEVICE:
        raise UsageError("name a port, as in /dev/ttyUSB0?baud=115200")
    return address


def _udp_target(text: str, _: Path) -> Endpoint:
    target = Endpoint.parse(text.removeprefix("udp://"))
    if not target.port:
        raise UsageError("name the port that the datagrams go to")
    return target


def _system(name: object) -> System:
    if not isinstance(name, str) or name.upper() not in System.__members__:
        raise ValueError("choose from gps, glonass, galileo, beidou and qzss")
    return System[name.upper()]


def _geodetic(position: Vector) -> Vector:
    latitude, longitude, height = position
    if abs(latitude) > 90 or abs(longitude) > 360 or abs(height) > 20_000:
        raise ValueError("give latitude and longitude in degrees, then height in metres")
    return position


def _three(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 3:
        raise ValueError("must be three numbers in square brackets")
    return value


Url = Annotated[Address, _parsed(parse_url, Address)]
File = Annotated[Path, _parsed(parse_path, Path)]
Listen = Annotated[Endpoint, _parsed(lambda text, _: Endpoint.parse(text), Endpoint)]
Triple = Annotated[tuple[FiniteFloat, FiniteFloat, FiniteFloat], BeforeValidator(_three)]


Credential = Annotated[Path, _parsed(_credential, Path)]
SerialPort = Annotated[SerialAddress, _parsed(_serial_port, SerialAddress)]
UdpTarget = Annotated[Endpoint, _parsed(_udp_target, Endpoint)]
Place = Annotated[Triple, AfterValidator(_geodetic)]
SystemName = Annotated[System, PlainValidator(_system)]
