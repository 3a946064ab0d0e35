import asyncio
import contextlib
import os
import socket

import pytest

from rtd.errors import UsageError
from rtd.links import server
from rtd.links.address import parse_url
from rtd.links.server import Endpoint, StreamServer
from rtd.outputs import live
from tests.rtd import live as peers
from tests.rtd.live import Receiver, connect, listening_to, serving, simulated, until


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(live, "RETRY_INTERVAL", 0.02)
    monkeypatch.setattr(live, "_READER_POLL", 0.01)


@contextlib.contextmanager
def opened(path):
    """A function that reads what a terminal holds."""
    with os.fdopen(os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK), "rb", 0) as file:
        yield lambda: file.read(65_536) or b""


def test_the_daemon_sends_nmea_to_a_serial_port_a_pty_and_udp(tmp_path):
    ready = asyncio.Event()

    async def rover(reader, writer):
        await ready.wait()
        await peers.sending(b"".join(step.rover for step in simulated(12)[1]))(reader, writer)

    async def scenario(udp, port):
        targets = {"serial": port.url, "pty": f"{tmp_path}/pty", "udp": udp.getsockname()[1]}
        outputs = [{key: value, "sentences": ["GGA"]} for key, value in targets.items()]
        async with (
            peers.server(rover) as number,
            serving({"rover": {"url": f"tcp://127.0.0.1:{number}"}, "output": outputs}) as daemon,
        ):
            with opened(tmp_path / "pty") as read:
                http = daemon.endpoints["http"].port
                while (await peers.fetch(http, "/status.json"))[2].count('"clients": 1') < 3:  # noqa: ASYNC110
                    await asyncio.sleep(0.01)
                ready.set()
                first = await asyncio.to_thread(udp.recv, 1000)
                assert first.startswith(b"$GNGGA") and first.count(b"\r\n") == 1
                assert (await until(read)).startswith(first)
                assert (await until(port.received)).startswith(first)
        assert not (tmp_path / "pty").is_symlink()

    with socket.socket(type=socket.SOCK_DGRAM) as udp, Receiver(tmp_path / "port") as port:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(peers.TIMEOUT)
        asyncio.run(scenario(udp, port))


def test_a_ptys_reader_never_gets_what_an_earlier_one_left(tmp_path):
    async def scenario():
        async with live.PtyOutput("nmea1", tmp_path / "pty") as output:
            with opened(tmp_path / "pty"):
                await until(lambda: output.client_count)
                for _ in range(200):
                    output.publish(b"old" * 500)
                assert output.dropped
            await until(lambda: not output.client_count)
            with opened(tmp_path / "pty") as read:
                output.publish(b"new\r\n")
                assert await until(read) == b"new\r\n"

    asyncio.run(scenario())


def test_a_pty_never_replaces_a_file(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(UsageError, match="not a link"):
        live.PtyOutput("nmea1", tmp_path / "notes")


def test_a_serial_output_awaits_its_port_and_drops_whole_epochs_when_it_is_slow(tmp_path):
    port, epoch = Receiver(tmp_path / "port"), b"$" + b"x" * 997 + b"\r\n"

    async def scenario():
        async with live.SerialOutput("nmea1", parse_url(port.url)) as output:
            for _ in range(2):
                await until(lambda: output.problem)
                with port:
                    await until(lambda: output.client_count)
                    dropped, data = output.dropped, bytearray()
                    for _ in range(300):
                        output.publish(epoch)
                    sent = 300 - (output.dropped - dropped)
                    assert 0 < sent < 300
                    await until(lambda d=data, n=sent: d.extend(port.received()) or d == epoch * n)

    asyncio.run(scenario())


def test_a_tcp_client_that_does_not_read_is_dropped_and_holds_up_no_other(monkeypatch):
    monkeypatch.setattr(server, "MAX_BACKLOG", 1000)

    async def scenario():
        async with StreamServer("nmea1", Endpoint("127.0.0.1", 0)) as output:
            _, idle = await connect(output.endpoint.port)
            with contextlib.closing(idle):
                async with listening_to(output.endpoint.port) as lines:
                    await until(lambda: output.client_count == 2)
                    count = 0
                    while not output.dropped:
                        output.publish(b"x" * 30_000 + b"\n")
                        count += 1
                        while len(lines) < count:  # noqa: ASYNC110
                            await asyncio.sleep(0)
                    assert output.client_count == 1

    asyncio.run(asyncio.wait_for(scenario(), peers.TIMEOUT))
