import asyncio
import base64
import ssl
import time
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

import pytest
import trustme

from decoders.streams.framing import nmea_frame, rtcm_frame
from rtd.links.address import NtripAddress, parse_url
from rtd.links.failure import Cause, SourceError
from rtd.ntrip import client as ntrip
from rtd.sources import source
from tests.rtd.live import FRAME, QUICK, following, server, until
from tests.support import free_port, recording

ICY, HTTP = b"ICY 200 OK\r\n", b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\n\r\n"
NOT_FOUND = b"HTTP/1.1 404 Not Found\r\n\r\n"
GGA = nmea_frame("GPGGA,120000.00,4603.00000,N,01430.00000,E,1,12,1.0,350.000,M,0.0,M,,")
SHORT_STALL = replace(QUICK, stall=0.3)


class Script:
    """A caster that gives one reply to a mount and another to a request for its table."""

    def __init__(self, reply, table=NOT_FOUND, stay=True):
        self.reply, self.table, self.stay = reply, table, stay
        self.requests, self.times, self.uploads = [], [], []

    async def __call__(self, reader, writer):
        request = await reader.readuntil(b"\r\n\r\n")
        self.requests.append(request.decode().split("\r\n"))
        self.times.append(time.monotonic())
        writer.write(self.table if request.startswith(b"GET / ") else self.reply)
        while self.stay and (line := await reader.readline()):
            self.uploads.append(line)
            writer.write(FRAME)


def follow(script, condition, url="ntrip://127.0.0.1:{}/MOUNT", tls=None, **options):
    """The status and frames of a source at the moment that `condition` of them holds."""

    async def scenario():
        async with (
            server(script, tls) as port,
            following(url.format(port), **options) as (client, frames),
        ):
            await until(lambda: condition(client.status, frames))
            return replace(client.status), frames

    return asyncio.run(scenario())


def has_frames(status, frames):
    return frames


def has_failed(status, frames):
    return status.errors


def sapos_table():
    data = recording("captures/gpsd-ntrip_sourcetable.log").read_bytes()
    return data[data.index(b"SOURCETABLE 200") :]


def test_the_request_is_version_2_with_host_agent_and_login():
    script = Script(HTTP + FRAME)
    follow(script, has_frames, "ntrip://me@example.com:p#:!@127.0.0.1:{}/MOUNT")
    request = script.requests[0]
    assert request[0] == "GET /MOUNT HTTP/1.1"
    assert request[1].startswith("Host: 127.0.0.1:")
    assert request[2].startswith("User-Agent: NTRIP rtd/")
    assert "Ntrip-Version: Ntrip/2.0" in request
    assert f"Authorization: Basic {base64.b64encode(b'me@example.com:p#:!').decode()}" in request


def test_version_1_can_be_forced():
    script = Script(ICY + FRAME)
    follow(script, has_frames, "ntrip://127.0.0.1:{}/MOUNT?version=1")
    assert script.requests[0][0] == "GET /MOUNT HTTP/1.0"
    assert not any(line.startswith(("Ntrip-", "Authorization")) for line in script.requests[0])


def test_a_real_chunked_reply_loses_no_frame():
    script = Script(recording("captures/orekit-RTCM3EPH01.dat").read_bytes(), stay=False)
    status, frames = follow(script, has_failed)
    assert len(frames) > 400
    assert status.checksum_errors == 0


@pytest.mark.parametrize("head", [ICY, HTTP, ICY[:-2], HTTP[:-2]])
@pytest.mark.parametrize("version", [1, 2])
def test_a_virtual_base_gets_our_position_again_and_again(head, version, monkeypatch):
    monkeypatch.setattr(ntrip, "GGA_INTERVAL", 0.01)
    script = Script(head)
    url = f"ntrip://127.0.0.1:{{}}/VRS?version={version}"
    follow(script, lambda _, frames: len(frames) >= 3, url, gga=lambda: GGA)
    assert script.uploads[:3] == [GGA] * 3
    assert (f"Ntrip-GGA: {GGA.decode().strip()}" in script.requests[0]) == (version == 2)


def test_without_a_position_nothing_is_sent_and_the_wait_is_explained(monkeypatch):
    monkeypatch.setattr(source, "_UNFRAMED_TIME", 0.05)
    script, known = Script(ICY + b"\r\n"), []

    def condition(status, frames):
        if "waiting for our position" in status.problem and not known:
            assert not script.uploads
            known.append(GGA)
        return frames

    status, _ = follow(script, condition, gga=lambda: known[0] if known else None)
    assert (script.uploads, status.reconnects, status.problem) == ([GGA], 0, "")


def test_a_first_position_cuts_a_long_back_off_short():
    script, known = Script(ICY, stay=False), []

    class Slow(source.Timing):
        def delay(self, failures, cause):
            return 1e6

    def condition(status, _):
        known.extend([GGA] if status.errors else [])
        return len(script.requests) == 2

    follow(script, condition, gga=lambda: known[0] if known else None, timing=Slow(60, 0.01, 1, 1))
    assert any(line.startswith("Ntrip-GGA") for line in script.requests[1])


def test_the_upload_can_be_switched_off():
    script = Script(ICY + FRAME)
    url = "ntrip://127.0.0.1:{}/MOUNT?gga=off"
    follow(script, lambda s, f: f and s.errors, url, gga=lambda: GGA, timing=SHORT_STALL)
    assert not script.uploads
    assert not any("GGA" in line for line in script.requests[0])


@pytest.mark.parametrize("style", ["table", "plain table", "404"])
def test_a_wrong_mountpoint_is_named_with_its_nearest_matches(style):
    table = sapos_table()
    plain = table.replace(b"SOURCETABLE 200", b"HTTP/1.1 200")
    script = Script({"table": table, "plain table": plain, "404": NOT_FOUND}[style], table)
    status, _ = follow(script, lambda s, _: s.reconnects >= 3, "ntrip://127.0.0.1:{}/vrs_3_2")
    assert "vrs_3_2 is not offered" in status.problem
    assert "nearest names are VRS_3_2G" in status.problem
    assert set(status.errors) == {Cause.MOUNTPOINT}
    assert sum(request[0].startswith("GET / ") for request in script.requests) == (style == "404")


@pytest.mark.parametrize(
    "reply",
    [b"HTTP/1.0 401 Unauthorized\r\n", b"HTTP/1.1 403 No\r\n\r\n", b"ERROR - Bad Password\r\n"],
)
def test_a_wrong_password_is_named_and_tried_again(reply):
    url = "ntrip://me:secret@127.0.0.1:{}/MOUNT"
    status, _ = follow(Script(reply), lambda s, _: s.errors[Cause.LOGIN] >= 2, url)
    assert "check the user and the password" in status.problem
    assert "secret" not in repr(status)


@pytest.mark.parametrize(
    ("login", "cause", "advised"),
    [
        ("", Cause.LOGIN, True),
        ("me:x@", Cause.MOUNTPOINT, True),
        ("me@example.org:none@", Cause.MOUNTPOINT, False),
    ],
)
def test_a_table_in_place_of_a_listed_mountpoint_may_mean_a_missing_login(login, cause, advised):
    url = f"ntrip://{login}127.0.0.1:{{}}/VRS_3_2G_BY"
    table = b"SOURCETABLE 200 OK\r\n\r\nSTR;VRS_3_2G_BY;\r\nENDSOURCETABLE\r\n"
    status, _ = follow(Script(table), has_failed, url)
    assert set(status.errors) == {cause}
    assert ("e-mail address" in status.problem) == advised


def test_only_the_first_stall_in_a_row_is_followed_by_no_wait():
    waits = []

    class Recorded(source.Timing):
        def delay(self, failures, cause):
            waits.append((len(script.requests), failures))
            return 0

    script = Script(ICY + FRAME)
    follow(
        script,
        lambda *_: len(waits) >= 2,
        timing=Recorded(0.3, 1e6, 1e6, 60),
        url="ntrip://127.0.0.1:{}/M?gga=off",
    )
    assert waits[:2] == [(2, 1), (3, 2)]


def test_real_rtcm_2_is_named_and_refused():
    data = recording("captures/gpsd-ntrip-icy-rtcm2.log").read_bytes()
    status, frames = follow(Script(data[data.index(b"ICY") :], stay=False), has_failed)
    assert "RTCM 2" in status.problem
    assert (frames, set(status.errors)) == ([], {Cause.FORMAT})


def test_a_caster_that_pauses_is_left_and_joined_again():
    status, _ = follow(Script(ICY + FRAME), lambda _, f: len(f) >= 2, timing=SHORT_STALL)
    assert status.errors[Cause.STALL] >= 1


def test_keep_alives_do_not_hide_a_dead_base():
    async def caster(reader, writer):
        writer.write(ICY)
        while not reader.at_eof():
            writer.write(rtcm_frame(b""))
            await asyncio.sleep(0.01)

    status, _ = follow(caster, lambda s, f: f and s.errors, timing=SHORT_STALL)
    assert set(status.errors) == {Cause.STALL}


@pytest.mark.parametrize("reply", [b"", ICY, ICY + FRAME])
def test_a_caster_that_accepts_and_closes_gets_ever_longer_waits(reply):
    script = Script(reply, stay=False)
    timing = replace(QUICK, first_retry=0.02, longest_retry=1)
    follow(
        script, lambda *_: len(script.times) >= 5, "ntrip://127.0.0.1:{}/M?gga=off", timing=timing
    )
    waits = [later - earlier for earlier, later in pairwise(script.times)]
    assert all(wait >= 0.02 * 2**count for count, wait in enumerate(waits))


def test_a_spell_of_frames_resets_the_back_off():
    seen = []

    class Recorded(source.Timing):
        def delay(self, failures, cause):
            seen.append(failures)
            return 0

    script = Script(ICY, stay=False)

    def condition(status, frames):
        script.reply = ICY + FRAME if len(seen) >= 3 else ICY
        return frames and seen[-1] == 1

    follow(script, condition, "ntrip://127.0.0.1:{}/M?gga=off", timing=Recorded(60, 0, 0, 0))
    assert seen[:3] == [1, 2, 3]


@pytest.mark.parametrize("cause", Cause)
def test_the_default_back_off_is_polite_whatever_the_cause(cause):
    timing = source._TIMINGS[NtripAddress]
    delays = [timing.delay(failures, cause) for failures in (1, 2, 3, 6, 10**6)]
    assert min(delays) >= (60 if cause is Cause.LOGIN else 10)
    assert delays[-1] <= 24 if cause is Cause.OFFLINE else 300 <= delays[-1] <= 360


def test_a_caster_that_is_down_is_tried_for_ever():
    async def scenario():
        async with following(f"ntrip://127.0.0.1:{free_port()}/MOUNT") as (client, _):
            await until(lambda: client.status.reconnects > 10)
            assert "Connection refused" in client.status.problem

    asyncio.run(scenario())


@pytest.mark.parametrize(
    ("trusted", "certificate", "cause"),
    [
        (True, {}, ""),
        (False, {}, "?ca=FILE"),
        (True, {"not_before": datetime(2200, 1, 1)}, "not yet valid. Check this computer's clock"),
    ],
)
def test_tls_is_verified(trusted, certificate, cause, tmp_path):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1", **certificate).configure_cert(context)
    (authority if trusted else trustme.CA()).cert_pem.write_to_path(tmp_path / "ca.pem")
    script, url = Script(HTTP + FRAME), f"ntrip+tls://127.0.0.1:{{}}/M?ca={tmp_path}/ca.pem"
    status, frames = follow(script, lambda s, f: f or s.errors, url, context)
    assert cause in status.problem
    assert bool(frames) == bool(script.requests) == (not cause)


def test_an_endless_source_table_is_refused(monkeypatch):
    monkeypatch.setattr(ntrip, "MAX_TABLE", 2**20)

    async def scenario():
        async with server(
            Script(b"", b"SOURCETABLE 200 OK\r\n\r\n" + b"STR;x\r\n" * 2**18)
        ) as port:
            await ntrip.fetch_table(parse_url(f"ntrip://127.0.0.1:{port}"))

    with pytest.raises(SourceError, match="over 1 MB"):
        asyncio.run(scenario())
