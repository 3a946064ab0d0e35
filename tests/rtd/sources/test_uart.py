"""Making room on a u-blox's UART, and finding the receiver there again."""

import asyncio
from collections import Counter

import pytest

from decoders.streams.framing import ubx_frame
from rtd.sources import attendant
from rtd.sources.ublox.messages import Model
from rtd.sources.ublox.setup import UbloxSetup
from rtd.sources.ublox.uart import needed_baud
from tests.rtd.live import Receiver, following, frames_of, until
from tests.rtd.sources.scripted_ublox import F9P, M8T, TEXT, X20P, Ublox, plugged
from tests.support import recording


def attend(folder, device, *conditions, **options):
    """Runs the set-up until each of `conditions` has held in turn, and returns its state."""
    receiver, setup = Receiver(folder / "gnss"), UbloxSetup(**options)
    url = f"serial://{receiver.path}?baud={device.baud}"

    async def scenario():
        async with plugged(receiver, device), following(url, setup=setup):
            for condition in conditions or [lambda state: state.ready]:
                await until(lambda condition=condition: condition(setup.state))

    asyncio.run(scenario())
    return setup.state


@pytest.mark.parametrize(
    ("name", "modern"),
    [
        ("captures/f9p-static-rtkfix.ubx", True),
        ("captures/qzsl6-20230919-114418.ubx", True),
        ("captures/x20p-walk.ubx", True),
        ("pairs/m8p-static/rover.ubx", False),
    ],
)
def test_real_receivers_fit_the_room_that_is_made(name, modern):
    frames = frames_of(recording(name).read_bytes()[:200_000])
    sizes = Counter()
    for frame in frames:
        sizes[frame.kind] += len(frame.data)
    epochs = sum(frame.kind == "RXM-RAWX" for frame in frames)
    kept = sizes["RXM-RAWX"] + sizes["RXM-SFRBX"] + sizes["GGA"]
    for size, with_nmea in (kept, False), (sizes.total(), True):
        assert 10 * size / epochs < 0.8 * needed_baud(Model("", modern), 1, with_nmea)


@pytest.mark.parametrize(
    ("version", "port", "rate", "baud"), [(F9P, 1, None, 115200), (X20P, 2, 10, 460800)]
)
def test_the_factorys_baud_rate_is_raised_and_nmea_switched_off(
    version, port, rate, baud, tmp_path
):
    device = Ublox(version, port, 38400, chatter=TEXT + ubx_frame(1, 0x35, bytes(8)))
    assert attend(tmp_path, device, rate=rate).warning == ""
    assert (device.baud, device.sends_raw) == (baud, True)
    off = {key for key, value in device.settings.items() if value == 0}
    kinds = "UBX_NAV_SAT", *(f"NMEA_ID_{kind}" for kind in ("GSV", "GSA", "RMC", "VTG", "GLL"))
    assert off == {f"CFG_MSGOUT_{kind}_UART{port}" for kind in kinds}


def test_an_m8_keeps_the_rest_of_its_ports_settings(tmp_path):
    device = Ublox(M8T, 1, 9600)
    assert attend(tmp_path, device, rate=5).warning == ""
    assert (device.baud, device.sends_raw, device.settings[0xF0, 0x03]) == (115200, True, 0)


def test_a_rate_at_which_the_receiver_falls_quiet_is_taken_back(tmp_path):
    device = Ublox(port=1, baud=38400, line="weak")
    state = attend(tmp_path, device, rate=3)
    assert (device.baud, device.sends_raw) == (115200, True)
    assert "115200 baud is too slow" in state.warning


@pytest.mark.parametrize(("line", "keep_baud"), [("bridge", False), ("radio", True)])
def test_the_rate_is_left_alone_where_we_could_not_follow(line, keep_baud, tmp_path):
    device = Ublox(port=1, baud=57600, line=line)
    assert "57600 baud is too slow" in attend(tmp_path, device, keep_baud=keep_baud).warning
    assert (device.baud, device.sends_raw) == (57600, True)


def test_a_receiver_that_is_lost_behind_a_radio_is_not_lost_twice(tmp_path):
    device = Ublox(port=1, baud=57600, line="radio")

    def is_switched_off_and_on(state):
        return "switch it off and on" in state.warning and not device.reset()

    attend(tmp_path, device, is_switched_off_and_on, lambda state: state.ready)
    assert (device.baud, device.sends_raw) == (57600, True)


@pytest.mark.parametrize("baud", [38400, 460800])
def test_a_reset_is_noticed_though_nmea_goes_on(baud, tmp_path):
    device = Ublox(port=1, baud=baud)
    attend(tmp_path, device, lambda s: s.ready and not device.reset(), lambda _: device.sends_raw)
    assert device.baud == max(baud, 115200)


def test_a_link_that_proves_too_full_is_relieved(tmp_path, monkeypatch):
    monkeypatch.setattr(attendant, "LOAD_WINDOW", 0.2)
    monkeypatch.setattr(attendant, "_MAX_REAL_LOAD", 100)
    device = Ublox(port=1, baud=115200, chatter=20 * TEXT)
    attend(tmp_path, device, lambda _: device.baud > 115200)
    assert device.settings["CFG_MSGOUT_NMEA_ID_GSV_UART1"] == 0
