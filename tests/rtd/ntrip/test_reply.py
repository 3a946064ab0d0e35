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
