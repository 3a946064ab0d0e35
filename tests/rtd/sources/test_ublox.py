"""Receiver set-up, against a scripted u-blox whose commands pyubx2 reads."""

import asyncio
import contextlib
import termios

import pytest
from pyubx2 import POLL, SET, UBXReader
from structlog.testing import capture_logs

from decoders.streams.framing import Framer, nmea_frame, ubx_frame
from rtd.links import serial_port
from rtd.sources import source, ublox
from rtd.sources.ublox import UbloxSetup
from tests.rtd.live import FRAME, Receiver, following, running, until

F9P = "FWVER=HPG 1.32", "PROTVER=27.31", "MOD=ZED-F9P"
X20P = "FWVER=HPG 2.00", "PROTVER=50.02", "MOD=ZED-X20P"
M8T = "FWVER=TIM 1.10", "PROTVER=22.00", "MOD=NEO-M8T-0"
OLD_M8 = ("PROTVER 15.00",)
TEXT = nmea_frame("GNGGA,,,,,,0,00,99.99,,,,,,")


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(ublox, "ANSWER_TIMEOUT", 0.25)
    monkeypatch.setattr(ublox, "PROBE_TIMEOUT", 0.2)


class Ublox:
    """`settings` collects what it was told. At another baud rate it hears and says only noise."""

    def __init__(self, version=F9P, port=3, baud=460800, refuses="", muted=False, loses=0):
        self.version, self.port, self.speed = version, port, getattr(termios, f"B{baud}")
        self.refuses, self.muted, self.loses, self.settings = refuses, muted, loses, {}

    async def run(self, receiver):
        framer = Framer()
        while True:
            await asyncio.sleep(0.01)
            data = receiver.received()
            if receiver.speed != self.speed:
                await receiver.send(b"\x80\xf8\x00")
                continue
            replies = b"".join(map(self.answer, framer.feed(data)))
            await receiver.send(TEXT + (b"" if self.muted else replies))

    def answer(self, frame):
        message = UBXReader.parse(frame.data, msgmode=SET if frame.payload else POLL)
        if message.identity == "MON-VER":
            extensions = b"".join(text.encode().ljust(30, b"\0") for text in self.version)
            return ubx_frame(0x0A, 0x04, bytes(40) + extensions)
        if message.identity == "CFG-PRT":
            return b"" if self.port is None else ubx_frame(6, 0, bytes([self.port]) + bytes(19))
        values = {name: value for name, value in vars(message).items() if name[:4] == "CFG_"}
        if message.identity == "CFG-VALSET":
            assert (message.ram, message.bbr, message.flash) == (1, 0, 0)
        elif message.identity == "CFG-MSG":
            values = {tuple(frame.payload[:2]): frame.payload[2]}
        else:
            assert message.identity == "CFG-RATE"  # and never CFG-CFG, which would save
            values = {"RATE": (message.measRate, message.navRate, message.timeRef)}
        if self.loses:
            self.loses -= 1
            return b""
        understood = (message.identity == "CFG-VALSET") == (self.version in (F9P, X20P))
        accepted = understood and not (self.refuses and self.refuses in str(values))
        if accepted:
            self.settings |= values
            self.muted &= "CFG_UART1OUTPROT_UBX" not in values
        return ubx_frame(0x05, accepted, frame.data[2:4])


@contextlib.asynccontextmanager
async def plugged(receiver, device):
    with receiver:
        async with running(device.run(receiver)):
            yield


def set_up(folder, device, rate=None):
    receiver, setup = Receiver(folder / "gnss"), UbloxSetup(rate)

    async def scenario():
        async with plugged(receiver, device), following(receiver.url, setup=setup) as (_, frames):
            await until(lambda: setup.state.ready or setup.state.warning)
            assert TEXT in [frame.data for frame in frames]

    asyncio.run(scenario())
    return setup.state


@pytest.mark.parametrize(
    ("version", "port", "name"),
    [(F9P, 3, "USB"), (F9P, 1, "UART1"), (F9P, 2, "UART2"), (X20P, None, "UART1")],
)
def test_a_modern_receiver_gets_raw_output_on_our_port_only(version, port, name, tmp_path):
    device = Ublox(version, port)
    state = set_up(tmp_path, device, rate=5)
    assert (state.ready, state.warning) == (True, "")
    assert version[2].removeprefix("MOD=") in state.model
    assert {key: value for key, value in device.settings.items() if "OUTPROT" not in key} == {
        f"CFG_MSGOUT_UBX_RXM_RAWX_{name}": 1,
        f"CFG_MSGOUT_UBX_RXM_SFRBX_{name}": 1,
        "CFG_RATE_MEAS": 200,
        "CFG_RATE_NAV": 1,
    }


@pytest.mark.parametrize("version", [M8T, OLD_M8])
def test_an_m8_gets_the_older_commands(version, tmp_path):
    device = Ublox(version)
    assert set_up(tmp_path, device, rate=2).ready
    assert device.settings == {(2, 0x15): 1, (2, 0x13): 1, "RATE": (500, 1, 1)}


def test_the_baud_rate_is_found_and_named_if_too_slow(tmp_path):
    state = set_up(tmp_path, Ublox(port=1, baud=115200), rate=10)
    assert state.ready
    assert "115200 baud is too slow" in state.warning
    assert "460800 baud" in state.warning


@pytest.mark.parametrize("options", [{"muted": True}, {"loses": 2}])
def test_a_muted_receiver_and_lost_commands_are_overcome(options, tmp_path):
    device = Ublox(port=1, **options)
    assert set_up(tmp_path, device).ready
    assert device.settings["CFG_MSGOUT_UBX_RXM_RAWX_UART1"] == 1
    assert "CFG_RATE_MEAS" not in device.settings


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"refuses": "RAWX"}, "refuses to send raw"),
        ({"refuses": "RATE"}, "refuses 20 Hz"),
        ({"loses": 100}, "does not acknowledge"),
    ],
)
def test_a_refusal_is_named(options, warning, tmp_path):
    state = set_up(tmp_path, Ublox(**options), rate=20)
    assert not state.ready
    assert warning in state.warning


def test_a_receiver_is_found_on_usb_and_set_up_again_after_a_replug(tmp_path, monkeypatch):
    monkeypatch.setattr(serial_port, "BY_ID", tmp_path)
    receiver = Receiver(tmp_path / "usb-u-blox_AG_-_www.u-blox.com_u-blox_GNSS_receiver-if00")

    async def scenario():
        async with following("serial://auto?baud=460800", setup=UbloxSetup()) as (rover, _):
            await until(lambda: "No u-blox receiver is on USB" in rover.status.problem)
            for device in Ublox(), Ublox():
                async with plugged(receiver, device):
                    await until(lambda d=device: "CFG_MSGOUT_UBX_RXM_RAWX_USB" in d.settings)
                await until(lambda: not rover.status.connected)
            (tmp_path / "u-blox-1").touch(), (tmp_path / "u-blox-2").touch()
            await until(lambda: "several u-blox receivers" in rover.status.problem)

    asyncio.run(scenario())


def test_another_make_keeps_its_baud_rate_and_every_frame(tmp_path):
    async def scenario(log):
        async with following(receiver.url, setup=UbloxSetup()) as (rover, frames):
            await until(lambda: rover.status.connected)
            sent = 0
            while "no u-blox answers" not in str(log):
                await receiver.send(FRAME)
                sent += 1
                await until(lambda sent=sent: len(frames) == sent)
                assert receiver.speed == termios.B460800
            await receiver.send(nmea_frame("GNTXT,01,01,00,txbuf alloc"))
            await until(lambda: "txbuf alloc. Its output overflows" in str(log))

    with Receiver(tmp_path / "gnss") as receiver, capture_logs() as log:
        asyncio.run(scenario(log))


def test_a_full_link_is_named_and_without_set_up_nothing_is_sent(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_LOAD_WINDOW", 0.3)

    async def scenario():
        async with following(f"serial://{receiver.path}?baud=38400") as (rover, _):
            await until(lambda: rover.status.connected)
            clock = asyncio.get_running_loop().time
            started, sent = clock(), 0
            while "nearly full" not in rover.warning:
                assert clock() < started + 30
                due = int((clock() - started) * 3700 / len(FRAME))
                await receiver.send(FRAME * (due - sent))
                sent = due
                await asyncio.sleep(0.01)
            assert receiver.received() == b""

    with Receiver(tmp_path / "gnss") as receiver:
        asyncio.run(scenario())
