from pathlib import Path

import pytest

from rtd.errors import UsageError
from rtd.links.address import FileAddress, NtripAddress, SerialAddress, TcpAddress, parse_url

BY_PATH = "/dev/serial/by-path/pci-0000:00:14.0-usb-0:2:1.0"


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("serial:///dev/ttyACM0?baud=460800", SerialAddress("/dev/ttyACM0", 460800)),
        ("serial://ttyACM0:230400", SerialAddress("/dev/ttyACM0", 230400)),
        ("serial://ttyS0:9600:7:e:2:rts#ubx", SerialAddress("/dev/ttyS0", 9600, 7, "E", 2, True)),
        (f"serial://{BY_PATH}", SerialAddress(BY_PATH)),
        ("tcp://pi.local:5015", TcpAddress("pi.local", 5015)),
        ("tcpcli://[::1]:5015#rtcm3", TcpAddress("::1", 5015)),
        ("ntrip://caster", NtripAddress("caster", 2101)),
        ("NTRIP://u:p@caster:80/M", NtripAddress("caster", 80, "M", "u", "p")),
        ("ntrip://c/M?version=1&gga=off", NtripAddress("c", mount="M", version=1, gga=False)),
        ("ntrip+tls://c/M?ca=a.pem", NtripAddress("c", 443, "M", tls=True, ca=Path("a.pem"))),
        ("file://logs/a%20b.ubx?speed=10", FileAddress(Path("logs/a b.ubx"), 10)),
        ("file:///a.ubx::x4", FileAddress(Path("/a.ubx"), 4)),
    ],
)
def test_our_spellings_and_rtklibs_are_understood(url, address):
    assert parse_url(url) == address


@pytest.mark.parametrize(
    ("login", "user", "password"),
    [
        ("me@example.com:none", "me@example.com", "none"),
        ("me:p@ss#w:o!r/d?", "me", "p@ss#w:o!r/d?"),
        ("me%40example.com:50%25", "me@example.com", "50%"),
    ],
)
def test_a_login_may_hold_any_punctuation_and_is_never_shown(login, user, password):
    address = parse_url(f"ntrip://{login}@caster/M")
    assert address == NtripAddress("caster", 2101, "M", user, password)
    assert str(address) == "ntrip://caster:2101/M"
    assert password not in repr(address)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("me:secret@caster/M", "must be a URL"),
        ("ntrp://me:secret@caster/M", "ntrp:// is not a kind"),
        ("ntrip://me:secret/M", "HOST:PORT"),
        ("ntrip://me:secret@/M", "needs a host"),
        ("ntrip://me:secret@a..b/M", "malformed"),
        ("ntrip://me:secret@caster:99999/M", "65535"),
        ("ntrip://caster/M?secret", "takes only version, gga"),
        ("ntrip://caster/M?version=3", "1 or 2"),
        ("tcp://me:secret@host:1", "HOST:PORT"),
        ("tcp://host", "a host and a port"),
        ("serial:///dev/ttyS0?baud=fast", "baud rate"),
        ("serial://", "needs a device"),
        ("file://a.ubx?speed=0", "above 0"),
    ],
)
def test_a_bad_url_is_explained_without_being_quoted(url, cause):
    with pytest.raises(UsageError, match=cause) as raised:
        parse_url(url)
    assert "secret" not in str(raised.value)
