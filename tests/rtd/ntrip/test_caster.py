import asyncio
import base64
import socket

import aiohttp
import pytest

from rtd.errors import UsageError
from rtd.ntrip import caster as module
from rtd.ntrip.caster import Caster, Mount
from tests.support import tool

MOUNTS = [Mount("ROOF", "Roof top", "1077(1)", "GPS", 52.123, -7.5), Mount("BARN")]
LOGINS = {"ann@example.org": "p:ss", "bob": "secret"}
VERSION_2 = "Ntrip-Version: Ntrip/2.0"
DATA = bytes(range(256))


def login(text):
    return "Authorization: Basic " + base64.b64encode(text.encode()).decode()


def run(scenario, logins=LOGINS, **options):
    async def main():
        async with asyncio.timeout(60), Caster(MOUNTS, logins, port=0, **options) as caster:
            return await scenario(caster)

    return asyncio.run(main())


async def ask(caster, *lines):
    reader, writer = await asyncio.open_connection(caster.host, caster.port)
    writer.write("\r\n".join([*lines, "", ""]).encode())
    return reader, writer


def reply_to(*lines):
    async def scenario(caster):
        reader, writer = await ask(caster, *lines)
        reply = await reader.read()
        writer.close()
        return reply.decode()

    return run(scenario)


async def until_clients(caster, count):
    while caster.client_count("ROOF") != count:  # noqa: ASYNC110
        await asyncio.sleep(0.01)


@pytest.mark.parametrize(
    ("lines", "status"),
    [
        (["GET / HTTP/1.0"], "SOURCETABLE 200 OK"),
        (["GET /NOWHERE HTTP/1.0"], "SOURCETABLE 200 OK"),
        (["GET / HTTP/1.1", VERSION_2], "HTTP/1.1 200 OK"),
    ],
)
def test_source_table_needs_no_login(lines, status):
    head, body = reply_to(*lines).split("\r\n\r\n")
    assert head.startswith(status)
    assert f"Content-Length: {len(body)}" in head
    roof, barn, end = body.splitlines()
    fields = roof.split(";")
    assert fields[:3] == ["STR", "ROOF", "Roof top"]
    assert (fields[9], fields[10], fields[11], fields[15]) == ("52.12", "-7.50", "0", "B")
    assert (barn.split(";")[1], end) == ("BARN", "ENDSOURCETABLE")


@pytest.mark.parametrize(
    ("lines", "status"),
    [
        (["GET /ROOF HTTP/1.0"], "HTTP/1.0 401"),
        (["GET /ROOF HTTP/1.0", login("bob:p:ss")], "HTTP/1.0 401"),
        (["GET /ROOF HTTP/1.1", VERSION_2, "Authorization: Basic é"], "HTTP/1.1 401"),
        (["GET /NOWHERE HTTP/1.1", VERSION_2], "HTTP/1.1 404"),
        (["SOURCE secret /ROOF"], "HTTP/1.0 501"),
        (["nonsense"], "HTTP/1.0 400"),
        (["GET /" + "x" * 9000], "HTTP/1.0 400"),
        (["GET /ROOF HTTP/1.0", *["Padding: 1234567890"] * 500], "HTTP/1.0 400"),
    ],
)
def test_bad_requests_are_refused(lines, status):
    assert reply_to(*lines).startswith(status)


@pytest.mark.parametrize("logins", [LOGINS, None])
def test_version_1_client_gets_icy_then_its_own_mount_only(logins):
    async def scenario(caster):
        fields = [login("ann@example.org:p:ss")] if logins else []
        reader, writer = await ask(caster, "GET /ROOF HTTP/1.0", *fields)
        assert await reader.readline() == b"ICY 200 OK\r\n"
        writer.write(b"$GPGGA,ignored\r\n")
        caster.publish("BARN", b"other")
        caster.publish("ROOF", DATA)
        assert await reader.readexactly(len(DATA)) == DATA
        writer.close()
        await until_clients(caster, 0)

    run(scenario, logins)


def test_an_http_library_reads_the_chunked_version_2_stream():
    async def scenario(caster):
        headers = dict(field.split(": ") for field in (VERSION_2, login("bob:secret")))
        url = f"http://127.0.0.1:{caster.port}/ROOF"
        async with aiohttp.ClientSession() as client, client.get(url, headers=headers) as reply:
            assert reply.headers["Content-Type"] == "gnss/data"
            for data in (DATA, b"", DATA):
                caster.publish("ROOF", data)
            assert await reply.content.readexactly(2 * len(DATA)) == 2 * DATA

    run(scenario)


def test_rtklib_logs_in_and_receives_the_stream():
    str2str = tool("str2str")

    async def scenario(caster):
        url = f"ntrip://bob:secret@127.0.0.1:{caster.port}/ROOF"
        client = await asyncio.create_subprocess_exec(
            str2str, "-in", url, stdout=asyncio.subprocess.PIPE, stderr=asyncio.subprocess.DEVNULL
        )
        try:
            await until_clients(caster, 1)
            caster.publish("ROOF", DATA)
            assert await client.stdout.readexactly(len(DATA)) == DATA
        finally:
            client.kill()
            await client.wait()

    run(scenario)


def test_a_client_that_never_reads_is_dropped_and_delays_no_other():
    async def scenario(caster):
        request = "GET /ROOF HTTP/1.0", login("bob:secret")
        _, idle = await ask(caster, *request)
        idle.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        reader, writer = await ask(caster, *request)
        await reader.readline()
        await until_clients(caster, 2)
        for _ in range(2000):
            caster.publish("ROOF", 100 * DATA)
            assert await reader.readexactly(100 * len(DATA)) == 100 * DATA
        assert caster.client_count("ROOF") == 1
        idle.close()
        writer.close()

    run(scenario)


def test_a_silent_connection_is_closed(monkeypatch):
    monkeypatch.setattr(module, "REQUEST_TIMEOUT", 0.05)

    async def scenario(caster):
        reader, writer = await asyncio.open_connection(caster.host, caster.port)
        assert await reader.read() == b""
        writer.close()

    run(scenario)


def test_connections_past_the_limit_are_closed(monkeypatch):
    monkeypatch.setattr(module, "_SPARE_CONNECTIONS", 0)

    async def scenario(caster):
        _, first = await ask(caster, "GET /ROOF HTTP/1.0")
        await until_clients(caster, 1)
        reader, second = await asyncio.open_connection(caster.host, caster.port)
        assert await reader.read() == b""
        first.close()
        second.close()

    monkeypatch.setattr(module, "REQUEST_TIMEOUT", 600)
    run(scenario, logins=None, max_clients=1)


async def status_of(caster, *lines):
    reader, writer = await ask(caster, "GET /ROOF HTTP/1.0", *lines)
    line = await reader.readline()
    writer.close()
    return int(line.split()[1])


def test_a_client_past_the_limit_is_told_so():
    async def scenario(caster):
        _, first = await ask(caster, "GET /ROOF HTTP/1.0")
        await until_clients(caster, 1)
        assert await status_of(caster) == 503
        first.close()
        await until_clients(caster, 0)
        assert await status_of(caster) == 200

    run(scenario, logins=None, max_clients=1)


def test_failed_logins_lock_their_address_out_for_a_while(monkeypatch):
    async def scenario(caster):
        assert [await status_of(caster) for _ in range(6)] == 6 * [401]  # no login is no guess
        assert await status_of(caster, login("bob:secret")) == 200
        assert [await status_of(caster, login("bob:typo")) for _ in range(6)] == 5 * [401] + [429]
        assert await status_of(caster, login("bob:secret")) == 429
        monkeypatch.setattr(module, "LOCKOUT_TIME", 0)
        assert await status_of(caster, login("bob:secret")) == 200
        assert caster.refusals == {401: 11, 429: 2}

    run(scenario)


def test_it_listens_on_loopback_and_its_table_can_be_brought_up_to_date():
    async def scenario(caster):
        assert caster.host == "127.0.0.1"
        caster.describe(Mount("BARN", latitude=12.34))
        reader, writer = await ask(caster, "GET / HTTP/1.0")
        assert b";12.34;" in await reader.read()
        writer.close()

    run(scenario)


def test_a_port_in_use_is_named():
    async def scenario(caster):
        with pytest.raises(UsageError, match=f"{caster.port}: Address already in use"):
            await Caster(MOUNTS, port=caster.port).__aenter__()

    run(scenario)
