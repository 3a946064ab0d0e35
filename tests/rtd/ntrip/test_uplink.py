import asyncio
from dataclasses import replace

import pytest
from aiohttp import BasicAuth, web

from rtd.errors import UsageError
from rtd.links.address import NtripAddress, parse_url
from rtd.ntrip.uplink import Uplink
from tests.rtd.live import QUICK, running, server, until
from tests.support import tool

DATA = bytes(range(256))


def uplink(port, version, timing=QUICK):
    return Uplink(NtripAddress("127.0.0.1", port, "ROOF", "ann", "s3cret", version=version), timing)


async def publish_until(link, condition, data=DATA):
    async with running(link.run()):
        return await until(lambda: link.publish(data) or condition())


def test_version_1_asks_as_rtklibs_server_does_and_reconnects():
    str2str, requests, received = tool("str2str"), [], []

    async def caster(reader, writer):
        requests.append((await reader.readuntil(b"\r\n\r\n")).split(b"\r\n"))
        writer.write(b"ICY 200 OK\r\n")
        if len(requests) > 1:
            received.append(await reader.readexactly(len(DATA)))

    async def scenario():
        async with server(caster) as port:
            arguments = "-out", f"ntrips://:s3cret@127.0.0.1:{port}/ROOF"
            pipes = {"stdin": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.DEVNULL}
            rtklib = await asyncio.create_subprocess_exec(str2str, *arguments, **pipes)
            try:
                rtklib.stdin.write(DATA)
                await until(lambda: requests)
            finally:
                rtklib.kill()
                await rtklib.wait()
            await publish_until(uplink(port, 1), lambda: len(received) == 2)

    asyncio.run(scenario())
    theirs, ours = requests[:2]
    assert ours[0].replace(b"/", b"") == theirs[0].replace(b"/", b"") == b"SOURCE s3cret ROOF"
    assert ours[1][:20] == theirs[1][:20] == b"Source-Agent: NTRIP "
    assert received == [DATA, DATA]


def test_an_http_library_reads_version_2():
    received = []

    async def caster(request):
        login = BasicAuth.decode(request.headers["Authorization"])
        await (response := web.StreamResponse()).prepare(request)
        received.append((login.login, login.password, await request.content.readexactly(512)))
        return response

    async def scenario():
        application = web.Application()
        application.router.add_post("/ROOF", caster)
        runner = web.AppRunner(application, shutdown_timeout=0.1)
        await runner.setup()
        try:
            await web.TCPSite(runner, "127.0.0.1", 0).start()
            await publish_until(uplink(runner.addresses[0][1], 2), lambda: received)
        finally:
            await runner.cleanup()

    asyncio.run(scenario())
    assert received[0] == ("ann", "s3cret", 2 * DATA)


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (b"ERROR - Bad Password\r\n", "password"),
        (b"HTTP/1.1 401 Unauthorized\r\n\r\n", "password"),
        (b"ERROR - Mount Point Taken or Invalid\r\n", "refused ROOF"),
        (b"HTTP/1.1 409 Conflict\r\n\r\n", "refused ROOF"),
        (b"HTTP/1.1 501 Not Implemented\r\n\r\n", "version=1"),
        (b"", "No answer"),
        (b"ICY 200 OK\r\n", "as fast as"),
    ],
)
def test_a_failure_is_explained(reply, words):
    async def caster(reader, writer):
        writer.write(reply)
        await asyncio.Event().wait()

    async def scenario():
        async with server(caster) as port:
            link = uplink(port, 2, QUICK if reply else replace(QUICK, stall=0.05))
            return await publish_until(link, lambda: link.status.problem, 2000 * DATA)

    assert words in asyncio.run(scenario())


def test_it_stays_away_until_there_is_something_to_send():
    visits = []

    async def caster(reader, writer):
        visits.append(writer)

    async def scenario():
        async with server(caster) as port, running((link := uplink(port, 2)).run()):
            link.publish(b"")
            await asyncio.sleep(0.1)
            assert not visits
            link.publish(DATA)
            await until(lambda: visits)

    asyncio.run(scenario())


@pytest.mark.parametrize("fields", [{}, {"mount": "A", "version": 1, "password": "two words"}])
def test_an_unusable_address_is_refused(fields):
    with pytest.raises(UsageError):
        Uplink(NtripAddress("127.0.0.1", **fields))


@pytest.mark.parametrize(
    ("url", "verb"),
    [
        (":s3cret@127.0.0.1:{}/ROOF", b"SOURCE"),
        (":s3cret@127.0.0.1:{}/ROOF?version=2", b"POST"),
        ("ann:s3cret@127.0.0.1:{}/ROOF", b"POST"),
    ],
)
def test_a_password_without_a_user_is_pushed_in_version_1(url, verb):
    requests = []

    async def caster(reader, writer):
        requests.append(await reader.readline())
        writer.write(b"ICY 200 OK")
        await asyncio.Event().wait()

    async def scenario():
        async with server(caster) as port:
            link = Uplink(parse_url(f"ntrip://{url.format(port)}"), QUICK)
            await publish_until(link, lambda: link.status.connected)

    asyncio.run(scenario())
    assert requests[0].split()[0] == verb
