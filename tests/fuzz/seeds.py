"""The fuzzer's first inputs: short pieces of the real recordings."""

import bz2
import gzip
import re
import struct
from itertools import islice

from decoders.broadcast.has_pages import HasDecoder
from decoders.files.opening import open_decompressed
from decoders.streams.framing import Framer, Protocol
from decoders.streams.notices import Notices
from tests.decoders.broadcast.test_has import logged_pages
from tests.decoders.files.samples import RINEX_2, RINEX_3
from tests.decoders.files.test_opening import zipped
from tests.decoders.streams.test_event_marks import MRK, tm2
from tests.fuzz.targets import NEXT_FILE, NOVATEL, RTCM, SBF, UBX
from tests.support import DATA


def _starts(*patterns, size=200_000):
    for path in sorted(path for pattern in patterns for path in DATA.glob(pattern)):
        with open_decompressed(path) as file:
            yield file.read(size)


# The mark of each protocol's messages, and the part of the header that goes with them.
_MARKS = {
    Protocol.RTCM: (RTCM, slice(0)),
    Protocol.UBX: (UBX, slice(2, 4)),
    Protocol.SBF: (SBF, slice(4, 6)),
    Protocol.NOVATEL: (NOVATEL, slice(4, 28)),
}


def _bare(frames):
    marked = ((frame, *_MARKS[frame.protocol]) for frame in frames)
    return b"".join(mark + frame.data[header] + frame.payload for frame, mark, header in marked)


def _useful(data):
    frames = Framer().feed(data)
    read = r"^\d|empty|RXM|MeasEpoch|Nav|Raw|GPSIon|GPSUtc|ReceiverSetup|RANGE|EPHEM|QZSS"
    return [each for each in frames if re.search(read, each.kind)]


def _messages(*patterns, run):
    """From each recording a run of messages, and the first of each kind."""
    for data in _starts(*patterns, size=50_000):
        frames = _useful(data)
        yield _bare(frames[:run])
        yield from (_bare([frame]) for frame in {each.kind: each for each in frames}.values())


def _shortened(text, lines):
    """The header without its comments, and the first lines after it."""
    header, end, body = text.partition(b"END OF HEADER")
    header = re.sub(rb"(?m)^.{60}(COMMENT|PRN / # OF OBS|SOLN STA|SYS / PHASE).*\n", b"", header)
    return header + end + b"\n".join(body.split(b"\n")[: lines + 1]) + b"\n"


def _between(text, start, first, count):
    """What precedes the first record, and `count` records from the `first` on."""
    edges = [match.start() for match in islice(re.finditer(start, text), first + count + 1)]
    return text[: edges[0]] + text[edges[first] : edges[-1]]


def framer():
    yield from _starts("captures/*", size=1200)
    yield from _messages("captures/*.ubx", "captures/swift*", run=4)
    yield from _starts("receivers/novatel*", "receivers/septentrio*", size=1200)
    yield b"\xaa\x44\xb5#OBSVMA,94,GPS,FINE,2190" + b"\x02\x28\x57\x01\x00\x80\x03" * 2


def rtcm():
    return _messages("captures/*.rtcm*", "captures/*NTRIP*", "pairs/*/*.rtcm3", run=15)


def ssr():
    return _messages("ssr/*", run=3)


def has():
    """Pairs of whole messages."""
    decoder, messages = HasDecoder(Notices()), []
    decoder._read = lambda message, now: messages.append(message) or []
    for bits, seconds in logged_pages("gale6_189e.txt.gz", 600):
        decoder.page(bits, seconds)
    yield from (messages[at] + b"<MSG>" + messages[at + 1] for at in range(len(messages) - 1))


def ubx():
    yield from _messages("captures/*.ubx", "pairs/m8p-static/*.ubx", run=60)
    yield _bare(Framer().feed(tm2(10, 1) + tm2(11, 2)))


def sbf():
    yield from _messages("receivers/*.sbf", "ppp/*/*.sbf.gz", run=30)
    yield SBF + struct.pack("<HIHBBfdH", 5924, 10_000, 2300, 1, 0, 1e-4, 1e-4, 0)


def novatel():
    yield from _messages("receivers/*.gps", run=10)
    # The logs that no recording has, from one of about their length.
    (data,) = _starts("receivers/novatel-oem7*")
    log = _bare([next(each for each in _useful(data) if each.kind == "GALEPHEMERIS")])
    for number in 8, 25, 231, 1309, 1310, 1331, 1336:
        yield NOVATEL + number.to_bytes(2, "little") + log[len(NOVATEL) + 2 :] + bytes(20)


def observations():
    yield from (RINEX_2.encode(), RINEX_3.encode())
    yield from (pack(RINEX_3.encode()) for pack in (gzip.compress, bz2.compress))
    yield from (RINEX_2.encode("utf-16"), zipped(RINEX_3.encode()))
    for text in _starts("*/*/*.obs.gz", "*/*/*0.??[oO].gz", "*/*/*_MO_*", size=30_000):
        yield _shortened(text, 45)


def navigation():
    for text in _starts("*/*/*.nav.gz", "*/*/*.??[ng].gz", "*/*/*N.rnx.gz", size=30_000):
        yield _shortened(text, 16)


def antex():
    for text in _starts("antex/*", "ppp/zimm*/*.atx.gz", "networks/*/*.atx.gz", size=2_000_000):
        header, *antennas = re.split(rb"(?m)^(?= {60}START OF ANTENNA)", text)
        for antenna in antennas[0], antennas[-2], antennas[-1]:
            yield _shortened(header, 0) + antenna[:30_000]


def orbits():
    for text in _starts("ppp/*/*.[sS][pP]3.gz", size=30_000):
        yield re.sub(rb"(?m)^P.(?!0[12]).*\n", b"", text)
    for text in _starts("ppp/*/*.CLK.gz"):
        yield _shortened(re.sub(rb"(?m)^(AR |AS .(?!0[12])).*\n", b"", text), 20)


def tables():
    yield from _starts("ppp/*/*.DCB.gz", "ppp/*/*.blq", "ppp/*/*.[eE][rR][pP].gz", size=3000)
    yield 3 * MRK.encode()
    for text in _starts("ppp/*/*.BIA.gz"):
        lines = text.splitlines(keepends=True)
        yield lines[0] + b"".join([line for line in lines if line.startswith(b" OSB")][:10])
        yield lines[0] + b"".join([line for line in lines if line[24:26] == b" L"][:10])
    yield from _starts("ppp/*/*.OBX.gz", size=25_000)


def reply():
    yield from _starts(
        "captures/*sourcetable*", "captures/orekit-RTCM*", "captures/*icy*", size=1500
    )
    for body in _starts("captures/semu-ntrip_chunked.bin", size=1500):
        yield b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + body
    yield b"ERROR - Bad Password\r\n"


def engine_streams():
    for case in ("l1l5-vrs-a", "l1-vrs-wuhan", "m8p-walk"):
        files = []
        for data in _starts(f"pairs/{case}/rover.*", f"pairs/{case}/base.*"):
            frames = _useful(data)
            slow = [each for each in frames if re.match("RXM-SFRBX|10(0[5-8]|[1-4])", each.kind)]
            once = {(each.kind, each.payload[:3]): each for each in slow}.values()
            fast = [each for each in frames if re.match("RXM-RAWX|10[7-9]|11", each.kind)]
            subframes = [each for each in slow if each.protocol is Protocol.UBX][:400]
            files.insert(0, _bare([*once, *subframes, *fast[: 3 * len({f.kind for f in fast})]]))
        yield NEXT_FILE.join(files)


def engine_files():
    epoch_2, record_2 = rb"(?m)^ \d\d( [ \d]\d){4} ", rb"(?m)^[ \d]\d \d\d "

    def text(name, start, count):
        (whole,) = _starts(name)
        return _between(_shortened(whole, 5000), start, 0, count)

    pair = [text(f"networks/hers*/{name}0*", epoch_2, 3) for name in ("hert", "hers")]
    broadcast = text("networks/hers*/brdc*", record_2, 32)
    yield NEXT_FILE.join([*pair, broadcast])
    yield NEXT_FILE.join([pair[1], b"", broadcast])
    products = [text("ppp/igs3*/igs19821.sp3.gz", rb"(?m)^\* ", 12)]
    products += _starts("ppp/igs3*/*.blq", "ppp/igs3*/*.erp.gz", "ppp/igs3*/*.DCB.gz")
    yield NEXT_FILE.join([pair[1], b"", *products])
