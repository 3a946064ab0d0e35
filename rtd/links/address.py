"""Source URLs. No error here quotes the URL, since a mistyped one may hold a password anywhere."""

import ipaddress
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal
from urllib.parse import unquote

from rtd.errors import UsageError

NTRIP_PORT = 2101
TLS_PORT = 443
DEFAULT_BAUD = 115_200
LOOPBACK = "127.0.0.1"
AUTO_DEVICE = "auto"  # the one u-blox on USB

_FORMS = (
    "serial:///dev/ttyACM0?baud=460800, tcp://host:port, ntrip://user:password@host:2101/MOUNT, "
    "ntrip+tls://…, tcp-listen://:port, udp-listen://:port or file://path"
)
_HOST_AND_PORT = re.compile(r"(?:\[([0-9A-Fa-f:.]+(?:%\w+)?)\]|([\w.-]*))(?::([0-9]{1,5}))?")
_FRAMING = re.compile(r"([78]):([neo]):([12])(?::(off|rts))?", re.IGNORECASE)
_SWITCH = {"on": True, "true": True, "off": False, "false": False}


@dataclass(frozen=True, slots=True)
class SerialAddress:
    device: str
    baud: int = DEFAULT_BAUD
    data_bits: int = 8
    parity: str = "N"
    stop_bits: int = 1
    rts_cts: bool = False

    def __str__(self) -> str:
        return f"serial://{self.device}?baud={self.baud}"


@dataclass(frozen=True, slots=True)
class TcpAddress:
    host: str
    port: int

    def __str__(self) -> str:
        return f"tcp://{join_host(self.host, self.port)}"


@dataclass(frozen=True, slots=True)
class ListenAddress:
    """Where a radio or a modem calls in."""

    transport: Literal["tcp", "udp"]
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.transport}-listen://{join_host(self.host, self.port)}"


@dataclass(frozen=True, slots=True)
class NtripAddress:
    host: str
    port: int = NTRIP_PORT
    mount: str = ""  # empty for the source table
    user: str = field(default="", repr=False)  # at some casters the user name is the secret
    password: str = field(default="", repr=False)
    tls: bool = False
    ca: Path | None = None  # certificates to trust instead of the system's
    version: int | None = None  # as the URL states it
    gga: bool = True  # whether the caster is told our position

    def __str__(self) -> str:
        scheme = "ntrip+tls" if self.tls else "ntrip"
        return f"{scheme}://{join_host(self.host, self.port)}/{self.mount}"


@dataclass(frozen=True, slots=True)
class FileAddress:
    path: Path
    speed: float = 1.0  # seconds of data for each second

    def __str__(self) -> str:
        return f"file://{self.path}"


Address = SerialAddress | TcpAddress | ListenAddress | NtripAddress | FileAddress


def parse_url(text: str, folder: Path = Path()) -> Address:
    """The address that a URL names, in our spelling or RTKLIB's. Paths start from `folder`."""
    scheme, separator, rest = text.strip().partition("://")
    match scheme.lower() if separator else "":
        case "serial":
            return _serial(_without_format(rest))
        case "tcp" | "tcpcli":
            return _tcp(_without_format(rest))
        case "tcp-listen" | "tcpsvr":
            return _listen("tcp", _without_format(rest))
        case "udp-listen" | "udpsvr" | "udp":
            return _listen("udp", _without_format(rest))
        case "ntrip" | "ntripcli":
            return _ntrip(rest, folder, tls=False)
        case "ntrip+tls":
            return _ntrip(rest, folder, tls=True)
        case "file":
            return _file(_without_format(rest), folder)
    known = re.fullmatch(r"[A-Za-z+-]{1,12}", scheme) and separator
    fault = f"{scheme}:// is not a kind of source" if known else "A source must be a URL"
    raise UsageError(f"{fault}: write {_FORMS}.")


def split_host(text: str) -> tuple[str, int | None]:
    """The parts of HOST:PORT, either of which may be absent. IPv6 hosts stand in brackets."""
    found = _HOST_AND_PORT.fullmatch(text)
    if found is None or int(found[3] or 0) > 65_535:
        raise UsageError("The address must be HOST:PORT, with a port number up to 65535.")
    host = found[1] or found[2]
    try:
        host.encode("idna")
    except UnicodeError:
        raise UsageError("The host name is malformed: look for a doubled dot.") from None
    return host, int(found[3]) if found[3] else None


def is_loopback(host: str) -> bool:
    """Whether a name or an address, as written, can mean only this computer."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def join_host(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _without_format(text: str) -> str:
    """RTKLIB names the format after a #; we tell it from the bytes."""
    return re.sub(r"#(rtcm3|ubx|sbf|nov|oem4)$", "", text)


def _split_options(text: str, *known: str) -> tuple[str, dict[str, str]]:
    path, _, query = text.partition("?")
    pairs = (pair.partition("=") for pair in query.split("&") if pair)
    options = {name: unquote(value) for name, _, value in pairs}
    if not options.keys() <= set(known):
        takes = f"only {', '.join(known)}" if known else "none"
        raise UsageError(f"The URL has an unknown option after its ?: this kind takes {takes}.")
    return path, options


def _serial(text: str) -> SerialAddress:
    path, options = _split_options(text, "baud")
    # Names under /dev/serial/ hold colons of their own, so RTKLIB's settings are matched whole.
    found = re.fullmatch(r"(.*?)(?::([0-9]{3,8})(?::(\w:\w:\w(?::\w+)?))?)?", path, re.DOTALL)
    assert found  # the pattern takes any text
    device, baud = unquote(found[1]), options.get("baud", found[2] or str(DEFAULT_BAUD))
    framing = _FRAMING.fullmatch(found[3] or "8:n:1")
    if not device or not device.isprintable() or "@" in device:
        raise UsageError("The serial URL needs a device, as in serial:///dev/ttyACM0?baud=460800.")
    if not re.fullmatch(r"[1-9][0-9]{1,7}", baud):
        raise UsageError("The baud rate must be a whole number, such as 115200 or 460800.")
    if framing is None:
        raise UsageError("Serial settings must read like serial://ttyACM0:115200:8:n:1:off.")
    if device != AUTO_DEVICE and not device.startswith("/"):
        device = "/dev/" + device.removeprefix("dev/")
    bits, parity, stop_bits, flow = framing.groups("off")
    return SerialAddress(
        device, int(baud), int(bits), parity.upper(), int(stop_bits), flow.lower() == "rts"
    )


def _tcp(text: str) -> TcpAddress:
    host, port = split_host(_split_options(text)[0].removesuffix("/"))
    if not host or not port:
        raise UsageError("A TCP source needs a host and a port, as in tcp://192.168.1.5:5015.")
    return TcpAddress(host, port)


def _listen(transport: Literal["tcp", "udp"], text: str) -> ListenAddress:
    """A port alone means loopback, so that nobody can feed us positions by accident."""
    place = _split_options(text)[0].removesuffix("/")
    host, port = split_host(f":{place}" if place.isdigit() else place)
    if not port:
        raise UsageError(f"A listening source needs a port, as in {transport}-listen://:5015.")
    return ListenAddress(transport, host or LOOPBACK, port)


def _ntrip(text: str, folder: Path, tls: bool) -> NtripAddress:
    login, _, location = text.rpartition("@")  # user and password may both hold an @
    user, _, password = login.partition(":")
    known = ("version", "gga", "ca") if tls else ("version", "gga")
    location, options = _split_options(_without_format(location), *known)
    server, _, mount = location.partition("/")
    host, port = split_host(server)
    version, gga = options.get("version"), options.get("gga", "on").lower()
    if not host or port == 0:
        raise UsageError("An NTRIP URL needs a host, as in ntrip://user:password@host:2101/MOUNT.")
    if version not in (None, "1", "2"):
        raise UsageError("The NTRIP version must be 1 or 2.")
    if gga not in _SWITCH:
        raise UsageError("The option gga must be on or off.")
    return NtripAddress(
        host,
        port or (TLS_PORT if tls else NTRIP_PORT),
        unquote(mount.removesuffix("/")),
        unquote(user),
        unquote(password),
        tls,
        folder / options["ca"] if "ca" in options else None,
        int(version) if version else None,
        _SWITCH[gga],
    )


def _file(text: str, folder: Path) -> FileAddress:
    path, options = _split_options(text, "speed")
    path, _, rtklib_speed = path.partition("::x")
    try:
        speed = float(options.get("speed", rtklib_speed or 1))
    except ValueError:
        speed = math.nan
    if not speed > 0:
        raise UsageError("The speed must be a number above 0, as in file://rover.ubx?speed=10.")
    if not path:
        raise UsageError("The file URL needs a path, as in file://rover.ubx.")
    return FileAddress(folder / unquote(path), speed)
