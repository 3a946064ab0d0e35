"""What the fuzzer calls. Whatever the bytes, a target returns: anything it raises is a fault."""

import atexit
import math
import shutil
import tempfile
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from decoders.files import FileError, read_records
from decoders.records import AntennaCalibration, Epoch, GpsTime, Notice
from decoders.records.epoch import COLUMNS
from decoders.records.signals import CODE_LIMIT, SATELLITE_LIMIT
from decoders.streams.decoder import StreamContext, StreamDecoder
from decoders.streams.framing import RTCM_PAYLOAD_LIMIT, Framer, rtcm_frame, ubx_frame
from decoders.ubx.names import LONGEST_PAYLOAD
from tests.decoders.samples import novatel_log, sbf_block

# Messages go without length and checksum, so that every mutation gets past the framer.
RTCM, UBX, SBF, NOVATEL = b"<MSG>R", b"<MSG>U", b"<MSG>S", b"<MSG>N"
NEXT_FILE = b"<FILE>"

_FOLDER = Path(tempfile.mkdtemp(prefix="rtd-fuzz-"))
atexit.register(shutil.rmtree, _FOLDER)


def repaired(data):
    """Messages as frames with right checksums. What comes before the first stays as it is."""
    start, *messages = data.split(RTCM[:-1])
    frames = [start]
    for message in messages:
        if message[:1] == UBX[-1:] and len(message) > 2:
            frames.append(ubx_frame(message[1], message[2], message[3:][:LONGEST_PAYLOAD]))
        elif message[:1] == SBF[-1:]:
            frames.append(sbf_block(int.from_bytes(message[1:3], "little"), message[3:][:8000]))
        elif message[:1] == NOVATEL[-1:]:
            header = (b"\xaa\x44\x12\x1c" + message[1:25]).ljust(28, b"\0")
            frames.append(novatel_log(header, message[25:][:14_000]))
        else:
            frames.append(rtcm_frame(message[1:][:RTCM_PAYLOAD_LIMIT]))
    return b"".join(frames)


def framer(data):
    data = repaired(data)
    outcomes = []
    for step in (len(data) + 1, len(data) % 61 + 1):
        cutter = Framer()
        frames = [frame for piece in _split(data, step) for frame in cutter.feed(piece)]
        frames += cutter.finish()
        assert sum(len(frame.data) for frame in frames) + cutter.discarded_bytes == len(data)
        outcomes.append(
            (frames, cutter.checksum_errors, cutter.diagnosis(), cutter.unread_format())
        )
    assert outcomes[0] == outcomes[1]


def stream(data):
    cutter, context = Framer(), _context()
    frames = cutter.feed(repaired(data)) + cutter.finish()
    for observations in (False, True):
        decoder = StreamDecoder(context, observations=observations)
        for frame in frames:
            _check(decoder.decode(frame))
        _check(decoder.flush())


def has(data):
    """Messages of Galileo HAS, each sent as its own pages, and then put to use."""
    from decoders.broadcast.has_pages import HasDecoder
    from decoders.streams.notices import Notices
    from solvers.orbits.corrections import Corrections
    from tests.decoders.broadcast.test_has import page

    decoder, corrections = HasDecoder(Notices()), Corrections()
    for number, message in enumerate(data.split(b"<MSG>")[:8]):
        bodies, second = list(_split(message[: 32 * 53], 53)), int.from_bytes(message[:2]) >> 4
        for page_id, body in enumerate(bodies, 1):
            bits = page(number, len(bodies), page_id, body.ljust(53, b"\xaa"))
            for record in decoder.page(bits, second):
                corrections.add(record)
        decoder.page(page(*(message + bytes(3))[:3], message[3:56].ljust(53), number % 4), second)
        corrections.advance(GpsTime.from_week(2300, second))
        corrections.has_status()


def file(data):
    with suppress(FileError):
        _check(read_records(_saved(0, data), _context()))


def reply(data):
    from rtd.links.failure import SourceError
    from rtd.ntrip.reply import Reply
    from rtd.ntrip.source_table import explain_missing, parse_table

    for step in (len(data) % 61 + 1, len(data) + 1):
        parser = Reply()
        try:
            body = b"".join(map(parser.feed, _split(data, step)))
        except SourceError:
            body = data
    offers = parse_table(body)
    assert all(offer.distance(0.9, 0.1) >= 0 for offer in offers)
    assert explain_missing("MOUNT", offers).isprintable()


def engine(data):
    """A rover's file, a base's and any others, through every mode that they allow."""
    from rtd.batch.playback import play
    from rtd.engine.core import Engine, EngineSettings
    from solvers.solution import Mode

    parts = (data + NEXT_FILE).split(NEXT_FILE)
    rover, base, *others = [_saved(n, repaired(part)) for n, part in enumerate(parts[:8])]
    others = [path for path in others if path.stat().st_size]
    bases = [base] if base.stat().st_size else []
    modes = tuple(mode for mode in Mode if mode.needs_base == bool(bases) and mode != "heading")
    solver = Engine(EngineSettings(modes, base_positions=(None,) * len(bases)))
    with suppress(FileError):
        for event in play(solver, _context(), rover, bases, others):
            if not isinstance(event, Notice) and event.estimate:
                assert math.isfinite(event.estimate.position.sum())


def _check(records):
    """What the solvers rely on."""
    for record in records:
        if isinstance(record, Epoch):
            assert all(len(getattr(record, name)) == len(record) for name in COLUMNS)
            assert len(set(record.signal.tolist())) == len(record)
            assert ((record.code >= 0) & (record.code < CODE_LIMIT)).all()
            assert ((record.satellite >= 0) & (record.satellite < SATELLITE_LIMIT)).all()
        elif isinstance(record, AntennaCalibration):
            for band in record.bands.values():
                assert math.isfinite(sum(band.offset) + band.pattern.sum() + band.angles.sum())
        elif isinstance(satellite := getattr(record, "satellite", None), int):
            assert 0 <= satellite < SATELLITE_LIMIT
        for name in ("time", "toe", "toc"):
            if isinstance(time := getattr(record, name, None), GpsTime):
                assert str(time) and abs(time.nanoseconds) < 2**63


def _context():
    return StreamContext(fallback=GpsTime.from_datetime(datetime(2026, 12, 1)))


def _saved(number, data):
    path = _FOLDER / str(number)
    path.write_bytes(data)
    return path


def _split(data, step):
    return (data[start : start + step] for start in range(0, len(data), step))


# Name, which is also that of its seeds: the target, and the modules whose coverage guides it.
TARGETS = {
    "framer": (framer, "decoders.streams.framing decoders.streams.unread_formats"),
    **dict.fromkeys(("rtcm", "ssr", "ubx", "sbf", "novatel"), (stream, "decoders")),
    **dict.fromkeys(
        ("observations", "navigation", "antex", "orbits", "tables"), (file, "decoders.files")
    ),
    "has": (has, "decoders.broadcast solvers.orbits.corrections"),
    "reply": (reply, "rtd.ntrip.reply rtd.ntrip.source_table"),
    **dict.fromkeys(("engine_streams", "engine_files"), (engine, "solvers rtd")),
}
