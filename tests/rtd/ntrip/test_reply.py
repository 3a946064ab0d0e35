import pytest

from decoders.streams.framing import Framer
from rtd.links.failure import SourceError
from rtd.ntrip.reply import MAX_HEAD, Reply
from tests.rtd.live import FRAME, frames_of
from tests.support import recording

CHUNKED = b"HTTP/1.1 200 OK\r\ntransfer-encoding: Chunked\r\n\r\n"


def body_of(data, step):
    reply = Reply()
    return reply, b"".join(reply.feed(data[i : i + step]) for i in range(0, len(data), step))


@pytest.mark.parametrize(
    ("head", "name"),
    [
        (b"", "orekit-RTCM3EPH01.dat"),
        (CHUNKED, "semu-ntrip_chunked.bin"),
        (CHUNKED, "semu-ntrip_encode_chunked.bin"),
    ],
)
def test_real_chunked_replies_come_out_whole_however_they_are_split(head, name):
    data = head + recording(f"captures/{name}").read_bytes()
    _, body = body_of(data, len(data))
    assert all(body_of(data, step)[1] == body for step in (1, 2, 7, 1460))
    frames = frames_of(body)
    assert len(frames) > 50
    assert b"".join(frame.data for frame in frames) in body  # nothing lies between them


def test_chunks_may_have_extensions_and_an_empty_one_ends_the_stream():
    reply, body = body_of(CHUNKED + b"2;x=y\r\nab\r\n2\r\n\r\n\r\n0\r\n\r\nmore", 1)
    assert (body, reply.ended) == (b"ab\r\n", True)


@pytest.mark.parametrize(
    "head",
    [
        b"ICY 200 OK\r\n",
        b"ICY 200 OK\r\n\r\n",
        b"ICY 200 OK\r\nServer: x\r\n\r\n",
        b"HTTP/1.0 200 OK\n\n",
        b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\n\r\n",
    ],
)
@pytest.mark.parametrize("step", [1, 1000])
def test_data_that_come_with_the_head_are_kept(head, step):
    reply, body = body_of(head + FRAME, step)
    assert (reply.status, reply.is_table) == (200, False)
    assert [frame.data for frame in Framer().feed(body)] == [FRAME]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"SSH-2.0-OpenSSH\r\n", "not NTRIP"),
        (b"HTTP/1.1 200 OK\r\n" + b"X: y\r\n" * MAX_HEAD, "header is over"),
        (CHUNKED + b"1" * 1000, "malformed"),
        (CHUNKED + b"2\r\nabcx\r\n", "malformed"),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n", "compresses"),
    ],
    ids=range(5),
)
def test_a_bad_reply_is_named(data, cause):
    with pytest.raises(SourceError, match=cause):
        body_of(data, 512)


CHUNK = b"%x\r\n%s\r\n" % (len(FRAME), FRAME)


@pytest.mark.parametrize(
    "data",
    [
        b"HTTP/1.1 200 OK\r\n" + FRAME,
        b"HTTP/1.1 200 OK" + FRAME,
        b"ICY 200 OK" + FRAME,
        b"HTTP/1.0 200 OK\nServer: caf\xe9\nNo colon here\n" + FRAME,
        b"HTTP/1.1 200 OK\r\nServer: x" + FRAME,
        b"HTTP/1.1 200 OK\r\n" + FRAME[7:] + FRAME,
        CHUNKED[:-2] + CHUNK,
        b"HTTP/1.1 200 OK\r\nNo colon here\r\nTransfer-Encoding: chunked\r\n\r\n" + CHUNK,
    ],
    ids=range(8),
)
@pytest.mark.parametrize("step", [1, 1000])
def test_a_head_that_is_not_properly_ended_costs_no_frame(data, step):
    reply, body = body_of(data, step)
    assert (reply.status, reply.is_table) == (200, False)
    assert [frame.data for frame in frames_of(body)] == [FRAME]


@pytest.mark.parametrize("status", [b"SOURCETABLE 200 OK", b"HTTP/1.1 200 OK"])
@pytest.mark.parametrize("step", [1, 1000])
def test_a_table_may_follow_its_head_at_once(status, step):
    table = b"STR;A;a\r\nENDSOURCETABLE\r\n"
    reply, body = body_of(status + b"\r\nServer: x\r\n" + table, step)
    assert (reply.is_table, body) == (True, table)
