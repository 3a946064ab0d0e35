import asyncio
import gzip
import random
from dataclasses import replace

from rtd.links.address import parse_url
from rtd.links.failure import Cause
from rtd.sources.source import Source
from tests.rtd.live import FRAME, QUICK, Receiver, following, running, sending, server, until


def test_a_receiver_is_awaited_and_found_again_after_a_replug_in_mid_frame(tmp_path):
    receiver = Receiver(tmp_path / "gnss")

    async def scenario():
        async with following(receiver.url) as (source, frames):
            await until(lambda: "/dev/serial/by-id/" in source.status.problem)
            for count in (1, 2):
                with receiver:
                    await until(lambda: source.status.connected)
                    await receiver.send(FRAME + FRAME[:10])
                    await until(lambda count=count: len(frames) == count)
                    assert source.status.problem == ""
                await until(lambda: not source.status.connected)
            assert [frame.data for frame in frames] == [FRAME, FRAME]

    asyncio.run(scenario())


def test_a_silent_port_is_opened_again(tmp_path):
    async def scenario(url):
        async with following(url, timing=replace(QUICK, stall=0.2)) as (source, _):
            await until(lambda: source.status.errors[Cause.STALL] >= 2 and source.status.connected)
            assert source.status.reconnects >= 2

    with Receiver(tmp_path / "gnss") as receiver:
        asyncio.run(scenario(receiver.url))


def test_a_port_is_not_shared_with_another_reader(tmp_path):
    async def scenario(url):
        async with following(url) as (first, _):
            await until(lambda: first.status.connected)
            async with following(url) as (second, _):
                assert "Another program" in await until(lambda: second.status.problem)

    with Receiver(tmp_path / "gnss") as receiver:
        asyncio.run(scenario(receiver.url))


def test_a_plain_file_is_not_taken_for_a_port(tmp_path):
    (tmp_path / "log").write_bytes(FRAME)

    async def scenario():
        async with following(f"serial://{tmp_path}/log") as (source, _):
            assert "not a serial port" in await until(lambda: source.status.problem)

    asyncio.run(scenario())


def test_bytes_without_frames_are_told_from_silence():
    async def scenario():
        async with (
            server(sending(random.Random(1).randbytes(20_000))) as port,
            following(f"tcp://127.0.0.1:{port}") as (source, frames),
        ):
            assert "baud rate" in await until(lambda: source.status.problem)
            assert source.status.connected and source.status.discarded_bytes and not frames

    asyncio.run(scenario())


def test_a_slow_consumer_is_not_taken_for_a_stall():
    async def scenario():
        delivered = []

        async def peer(reader, writer):
            writer.write(FRAME)
            await until(lambda: delivered)
            await sending(FRAME)(reader, writer)

        async def deliver(frames):
            delivered.append(source.status.reconnects)
            await asyncio.sleep(1.2)

        async with server(peer) as port:
            address = parse_url(f"tcp://127.0.0.1:{port}")
            source = Source("test", address, timing=replace(QUICK, stall=1.0))
            async with running(source.run(deliver)):
                await until(lambda: len(delivered) == 2)
        assert delivered[0] == delivered[1]

    asyncio.run(scenario())


def test_an_exception_is_counted_and_the_source_carries_on():
    async def deliver(frames):
        raise RuntimeError

    async def scenario():
        async with server(sending(FRAME)) as port:
            source = Source("test", parse_url(f"tcp://127.0.0.1:{port}"), timing=QUICK)
            async with running(source.run(deliver)) as task:
                await until(lambda: source.status.errors[Cause.INTERNAL] >= 2)
                assert not task.done()

    asyncio.run(scenario())


def test_a_compressed_file_is_read_to_its_end_past_a_false_header(tmp_path):
    (tmp_path / "log").write_bytes(gzip.compress(FRAME * 2000 + b"\xd3\x03\xff" + FRAME))
    frames = []

    async def deliver(batch):
        frames.extend(batch)

    asyncio.run(Source("test", parse_url(f"file://{tmp_path}/log")).run(deliver))
    assert len(frames) == 2001
