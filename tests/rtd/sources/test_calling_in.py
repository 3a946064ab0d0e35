"""Sources that call in, and the lines that a source is sent on connecting."""

import asyncio
import contextlib
import socket

import pytest

from decoders.streams.framing import rtcm_frame
from rtd.config.reader import make_config
from rtd.errors import UsageError
from rtd.links import listener
from rtd.links.address import ListenAddress, parse_url
from rtd.links.status import Timing
from tests.rtd.live import (
    FRAME,
    Receiver,
    connect,
    following,
    server,
    serving,
    simulated,
    until,
)
from tests.support import free_port

OTHER = rtcm_frame(b"\x3e\xe0" + bytes(19))  # a 1006
LINES = ["log rangecmpb ontime 1", "!WAIT 10", "!HEX B5 62", ""]
SENT = b"log rangecmpb ontime 1\r\n\xb5\x62\r\n"


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("tcp-listen://5015", ListenAddress("tcp", "127.0.0.1", 5015)),
        ("tcpsvr://:5015#rtcm3", ListenAddress("tcp", "127.0.0.1", 5015)),
        ("udp-listen://0.0.0.0:5015", ListenAddress("udp", "0.0.0.0", 5015)),
        ("udpsvr://[::1]:5015", ListenAddress("udp", "::1", 5015)),
    ],
)
def test_it_listens_on_loopback_unless_told_otherwise(url, address):
    assert parse_url(url) == parse_url(str(address)) == address


def test_one_caller_is_heard_until_it_hangs_up_or_falls_silent(monkeypatch):
    port = free_port()

    async def scenario():
        async with following(f"tcp-listen://:{port}") as (source, frames):
            callers = [await connect(port) for _ in range(3)]
            first, second, third = (writer for _, writer in callers)
            first.write(FRAME)
            await until(lambda: frames)
            second.write(OTHER)
            await asyncio.sleep(0.05)
            first.write(FRAME[:9])
            first.close()
            await until(lambda: "hung up" in source.status.problem)
            second.write(FRAME)
            await until(lambda: len(frames) == 2)
            monkeypatch.setattr(listener, "TAKEOVER_SILENCE", 0.0)
            third.write(OTHER)
            await until(lambda: len(frames) == 3)
            with contextlib.suppress(ConnectionResetError):
                assert await callers[1][0].read() == b""
            second.close(), third.close()
            return [frame.data for frame in frames]

    monkeypatch.setattr(listener, "TAKEOVER_SILENCE", 100.0)
    assert asyncio.run(scenario()) == [FRAME, FRAME, OTHER]


def test_frames_may_span_datagrams_and_a_second_host_is_not_mixed_in():
    port = free_port()

    async def scenario(radio, stranger):
        async with following(f"udp-listen://:{port}") as (_, frames):
            await until(lambda: radio.sendto(FRAME, ("127.0.0.1", port)) and frames)
            for sender, data in (radio, OTHER[:9]), (stranger, FRAME), (radio, OTHER[9:]):
                sender.sendto(data, ("127.0.0.1", port))
            await until(lambda: frames[-1].data == OTHER)

    with socket.socket(type=socket.SOCK_DGRAM) as radio, socket.socket(type=radio.type) as stranger:
        stranger.bind(("127.0.0.2", 0))
        asyncio.run(scenario(radio, stranger))


def test_a_port_that_is_taken_and_a_wait_in_vain_are_explained():
    async def scenario(taken):
        url, timing = f"tcp-listen://:{taken.getsockname()[1]}", Timing(0.1, 0.01, 0.01, 1)
        async with following(url, timing=timing) as (source, _):
            await until(lambda: "already in use" in source.status.problem)
            taken.close()
            await until(lambda: "Nothing has called in" in source.status.problem)
            assert "0.0.0.0" in source.status.problem

    with socket.create_server(("127.0.0.1", 0)) as taken:
        asyncio.run(scenario(taken))


def test_lines_are_sent_on_every_kind_of_link(tmp_path):
    port, received = free_port(), []

    async def peer(reader, _):
        received.append(await reader.readexactly(len(SENT)))

    async def scenario(receiver):
        async with server(peer) as remote:
            tables = {"rover": {"url": receiver.url, "send": LINES, "setup": False}}
            tables["base"] = [{"url": f"tcp://127.0.0.1:{remote}", "send": LINES}]
            tables["with"] = [{"url": f"tcp-listen://:{port}", "send": LINES}]
            async with serving(tables):
                reader, writer = await connect(port)
                await peer(reader, writer.close)
                writer.close()
                serial = bytearray()
                await until(lambda: serial.extend(receiver.received()) or serial == SENT)
                await until(lambda: len(received) >= 3)  # the base has been connected to again

    with Receiver(tmp_path / "gnss") as receiver:
        asyncio.run(scenario(receiver))
    assert set(received) == {SENT}


def test_lines_are_sent_once_more_when_observations_stop():
    received = bytearray()

    async def peer(reader, writer):
        received.extend(await reader.readline())
        await asyncio.sleep(0.05)
        writer.write(simulated(1)[1][0].base)
        while data := await reader.read(1000):
            received.extend(data)

    async def scenario():
        async with (
            server(peer) as port,
            serving({"rover": {"url": f"tcp://127.0.0.1:{port}", "send": ["on"]}}) as daemon,
        ):
            await until(lambda: received.count(b"on") == 2)
            await asyncio.sleep(0.7)
            assert daemon.sources[0].status.reconnects == 0

    asyncio.run(scenario())
    assert received == 2 * b"on\r\n"


@pytest.mark.parametrize(
    ("url", "line", "cause"),
    [
        ("ntrip://caster/M", "secret", "send goes with"),
        ("udp-listen://:5015", "secret", "send goes with"),
        ("serial://ttyS0", "!UBX secret", "line 1 must read like"),
        ("serial://ttyS0", "“secret”", "not ASCII"),
        ("serial://ttyS0", "!WAIT 60000", "5000 ms at most"),
    ],
)
def test_lines_that_cannot_be_sent_are_refused_unquoted(url, line, cause):
    with pytest.raises(UsageError, match=cause) as raised:
        make_config({"rover": {"url": url, "send": [line]}})
    assert "secret" not in str(raised.value)
