"""What a u-blox knows of jamming, spoofing and its antenna, from its messages to the metrics."""

import asyncio
import json
import random
import struct

import pytest

from decoders.streams.framing import ubx_frame
from rtd.sources.ublox import interference
from rtd.sources.ublox.interference import InterferenceMonitor
from tests.rtd.live import Receiver, fetch, frames_of, scrape, serving, until
from tests.rtd.sources.scripted_ublox import Ublox, mon_rf, plugged
from tests.support import recording


def report_of(data):
    monitor = InterferenceMonitor()
    monitor.note(frames_of(data))
    return monitor.report()


def test_a_real_f9r_with_compact_blocks():
    report = report_of(recording("captures/gpsd-ublox-zed-f9r.log").read_bytes())
    assert (*report[:3], report.warning) == ("ok", "unknown", "ok", "")
    assert [block.narrowband for block in report.blocks] == [None, None]
    assert all(0.5 < block.gain < 0.7 and 30 < block.noise < 80 for block in report.blocks)


@pytest.mark.parametrize(
    ("data", "states", "words"),
    [
        (mon_rf((1, 2, 0, 0, 0), (3, 2, 0, 0, 0)), ("critical", "unknown", "ok"), "jammed"),
        (mon_rf((0, 3, 0, 0, 0)), ("unknown", "unknown", "short"), "short-circuited"),
        (
            ubx_frame(0x0A, 0x09, struct.pack("<20xBxB37x", 4, 2 << 2)),
            ("warning", "unknown", "open"),
            "disconnected",
        ),
        (
            ubx_frame(0x27, 0x09, struct.pack("<B3xB3xB3x", 1, 1 | 1 << 1, 1 | 2 << 1)),
            ("ok", "indicated", "unknown"),
            "suspects spoofing",
        ),
        (
            ubx_frame(0x27, 0x09, bytes([2, 1 | 2 << 1 | 1 << 3 | 3 << 4, 0, 0]))
            + mon_rf((0, 1, 0, 0, 0)),
            ("warning", "affirmed", "unknown"),
            "being spoofed",
        ),
        (
            ubx_frame(0x01, 0x03, struct.pack("<7xB8x", 2 << 3)),
            ("unknown", "indicated", "unknown"),
            "suspects spoofing",
        ),
    ],
    ids=["rf jammed", "rf short", "hw", "sig 1", "sig 2", "status"],
)
def test_the_worst_that_any_message_says(data, states, words):
    report = report_of(data)
    assert report[:3] == states
    assert words in report.warning


def test_an_old_report_is_not_shown(monkeypatch):
    monkeypatch.setattr(interference, "MAX_REPORT_AGE", 0.0)
    assert report_of(mon_rf((3, 2, 0, 0, 0))) is None


@pytest.mark.parametrize("message", [(0x0A, 0x38), (0x0A, 0x09), (0x27, 0x09), (0x01, 0x03)])
def test_a_malformed_message_is_harmless(message):
    chance = random.Random(1)
    for size in range(70):
        payload = bytes(chance.choice((0, 1, 2, 255)) for _ in range(size))
        report = report_of(ubx_frame(*message, payload))
        assert report is None or report.jamming in interference.JAMMING_STATES


def test_the_daemon_asks_and_shows_it(tmp_path):
    receiver, device = Receiver(tmp_path / "gnss"), Ublox()
    device.monitor = mon_rf((3, 2, 120, 819, 51))

    async def scenario():
        async with plugged(receiver, device), serving({"rover": {"url": receiver.url}}) as daemon:
            await until(daemon.sources[0].interference.report)
            port = daemon.endpoints["http"].port
            return json.loads((await fetch(port, "/status.json"))[2]), (await scrape(port))[1]

    status, values = asyncio.run(scenario())
    assert status["sources"][0]["interference"]["jamming"] == "critical"
    assert "is jammed" in status["modes"][0]["reason"]
    assert values["rtd_receiver_jamming:rover:critical"] == 1
    assert values["rtd_receiver_antenna:rover:ok"] == 1
    assert values["rtd_receiver_gain_ratio:0:rover"] == pytest.approx(0.1, abs=0.001)
    assert values["rtd_receiver_narrowband_jamming_ratio:0:rover"] == 0.2
