"""Receiver set-up, against a scripted u-blox."""

import asyncio
import termios

import pytest
from structlog.testing import capture_logs

from decoders.streams.framing import nmea_frame
from rtd.links import serial_port
from rtd.sources import attendant
from rtd.sources.ublox.setup import UbloxSetup
from tests.rtd.live import FRAME, Receiver, following, until
from tests.rtd.sources.scripted_ublox import F9P, M8T, OLD_M8, TEXT, X20P, Ublox, plugged


def set_up(folder, device, rate=None, **options):
    receiver, setup = Receiver(folder / "gnss"), UbloxSetup(rate, **options)

    async def scenario():
        async with plugged(receiver, device), following(receiver.url, setup=setup) as (_, frames):
            await until(lambda: setup.state.ready or setup.state.warning)
            assert not device.chatter or TEXT in [frame.data for frame in frames]

    asyncio.run(scenario())
    return setup.state


@pytest.mark.parametrize(
    ("version", "port", "name"),
    [(F9P, 3, "USB"), (F9P, 1, "UART1"), (F9P, 2, "UART2"), (X20P, 1, "UART1"), (X20P, 2, "UART2")],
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
        "CFG_ITFM_ENABLE": 1,
    }


@pytest.mark.parametrize("version", [M8T, OLD_M8])
def test_an_m8_gets_the_older_commands(version, tmp_path):
    device = Ublox(version)
    assert set_up(tmp_path, device, rate=2).ready
    assert device.settings == {
        (2, 0x15): 1,
        (2, 0x13): 1,
        "RATE": (500, 1, 1),
        "ITFM": "f3ac62ad1e030000",
    }


def test_the_baud_rate_is_found_and_named_if_too_slow(tmp_path):
    state = set_up(tmp_path, Ublox(port=1, baud=115200, refuses="BAUD"), rate=10)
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


def test_a_second_uart_that_is_silent_from_the_factory_is_woken(tmp_path):
    device = Ublox(port=2, baud=38400, muted=True, chatter=b"")
    assert set_up(tmp_path, device).ready
    assert device.sends_raw


def test_a_receiver_that_does_not_name_its_port_is_tried_on_each(tmp_path):
    receiver, device = Receiver(tmp_path / "gnss"), Ublox(X20P, 2, states_port=False)

    async def scenario():
        async with plugged(receiver, device), following(receiver.url, setup=UbloxSetup()):
            await until(lambda: device.sends_raw)

    asyncio.run(scenario())


@pytest.mark.parametrize(
    ("name", "vendor", "is_own"),
    [("ttyACM0", "1546", True), ("ttyACM0", "1a86", False), ("ttyUSB0", "1546", False)],
)
def test_a_bridge_is_told_from_the_receivers_own_usb(name, vendor, is_own, tmp_path, monkeypatch):
    monkeypatch.setattr(serial_port, "TTY_CLASS", tmp_path)
    (tmp_path / "1-1/1-1:1.0").mkdir(parents=True)
    (tmp_path / "1-1/idVendor").write_text(f"{vendor}\n")
    (tmp_path / name).mkdir()
    (tmp_path / name / "device").symlink_to("../1-1/1-1:1.0")
    assert serial_port.is_receivers_own_usb(name) is is_own


def test_the_wrong_uart_of_a_pi_is_named():
    assert "/dev/ttyAMA0" in serial_port.pi_port_advice("/dev/serial0", "ttyAMA10")
    assert "disable-bt" in serial_port.pi_port_advice("/dev/serial0", "ttyS0")
    assert serial_port.pi_port_advice("/dev/serial0", "ttyAMA0") == ""
    assert serial_port.pi_port_advice("/dev/ttyS0", "ttyS0") == ""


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
    monkeypatch.setattr(attendant, "LOAD_WINDOW", 0.3)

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


@pytest.mark.parametrize(
    ("version", "refuses", "on"), [(X20P, "", 1), (F9P, "E6", None), (M8T, "", None)]
)
def test_e6_is_switched_on_for_ppp_where_the_receiver_has_it(version, refuses, on, tmp_path):
    device = Ublox(version, refuses=refuses)
    state = set_up(tmp_path, device, wants_e6=True)
    assert (state.ready, state.warning) == (True, "")
    assert device.settings.get("CFG_SIGNAL_GAL_E6_ENA") == on
