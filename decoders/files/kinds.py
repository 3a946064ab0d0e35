"""Tells the kind of a file from its first line, and hands it to its reader."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from decoders.files.antex import read_antex
from decoders.files.biases import read_bias_sinex, read_dcb
from decoders.files.dji_marks import FIRST_LINE, read_dji_marks
from decoders.files.earth import read_blq, read_erp
from decoders.files.errors import FileError
from decoders.files.hatanaka import read_compact
from decoders.files.opening import Content, Progress
from decoders.files.raw import has_observation_frames, read_raw
from decoders.files.reading import Reading
from decoders.files.rinex_navigation import read_navigation
from decoders.files.rinex_observations import read_observations
from decoders.files.satellite_tables import read_clocks, read_sp3
from decoders.files.text import opening_text
from decoders.records import Notice, Record

DAMAGE_NOTICE_LIMIT = 20  # for each file; the rest are counted

Reader = Callable[[Content, Reading], Iterator[Record]]

RAW = "a raw log"
_RINEX = rb".*RINEX VERSION / TYPE"

# The first pattern that matches the start of the text decides. Without a reader: unsupported.
_KINDS: tuple[tuple[bytes, str, Reader | None], ...] = (
    (rb".*CRINEX VERS", "Hatanaka-compressed RINEX observations", read_compact),
    (rb" *[\d.]+ +O" + _RINEX, "RINEX observations", read_observations),
    (rb" *[\d.]+ +[NGHJLE]" + _RINEX, "RINEX navigation data", read_navigation),
    (rb".*ANTEX VERSION / SYST", "ANTEX antenna calibrations", read_antex),
    (rb" *[\d.]+ +C" + _RINEX, "RINEX clock products (CLK)", read_clocks),
    (_RINEX, "RINEX data other than observations, navigation or clocks", None),
    (rb"#[a-d][PV ][ \d]{4} ", "SP3 precise orbits", read_sp3),
    (rb"%=BIA", "code biases (Bias-SINEX)", read_bias_sinex),
    (rb"(?s:.*DIFFERENTIAL \(\w\w-\w\w\) CODE BIASES)|.* DCB SOLUTION", "code biases", read_dcb),
    (FIRST_LINE, "a DJI drone's event marks (MRK)", read_dji_marks),
    (rb"rtd-recording ", "a recording of several streams (`rtd extract` splits it)", None),
    (rb"%=(SNX|TRO)", "SINEX data", None),
    (rb"\$\$|[ -~]{1,80}\r?\n\$\$ ", "ocean loading coefficients (BLQ)", read_blq),
    (rb"(?i) *version +2\b", "Earth rotation parameters (ERP)", read_erp),
    (rb"(?s).{257}ustar|7z\xbc\xaf|Rar!|\xfd7zXZ|\(\xb5/\xfd", "a packed archive", None),
)


def _identify(content: Content) -> tuple[str, Reader | None]:
    start = opening_text(content)
    known = ((name, reader) for pattern, name, reader in _KINDS if re.match(pattern, start))
    return next(known, (RAW, read_raw))


def file_kind(path: Path | str) -> str:
    """What a file holds, in words; RAW for anything that is not a known text format."""
    with closing(Content(path)) as content:
        return _identify(content)[0]


def holds_observations(path: Path) -> bool:
    """False for a pipe, whose data looking would use up."""
    if not path.is_file():
        return False
    with closing(Content(path)) as content:
        reader = _identify(content)[1]
        if reader is read_raw:
            return has_observation_frames(content)
        return reader in (read_observations, read_compact)


def read_file(
    path: Path | str, reading: Reading, progress: Progress | None = None
) -> Iterator[Record]:
    with closing(Content(path, progress)) as content:
        if not content.head:
            state = "cut short before its first data" if content.cut_short else "empty"
            raise FileError(f"{path} is {state}.")
        name, reader = _identify(content)
        if reader is None:
            raise FileError(
                f"{path} holds {name}, which is not supported. Give a raw log, RINEX, ANTEX, "
                "SP3, BLQ, ERP or biases, plain or compressed with gzip, bzip2, zip or compress."
            )
        damaged = 0
        for record in reader(content, reading):
            if isinstance(record, Notice) and record.kind == "damaged_file":
                damaged += 1
                if damaged > DAMAGE_NOTICE_LIMIT:
                    continue
            yield record
        if damaged > DAMAGE_NOTICE_LIMIT:
            more = damaged - DAMAGE_NOTICE_LIMIT
            yield Notice("damaged_file", f"{path} has {more} more damaged records, all skipped.")
        if content.cut_short:
            message = (
                f"{path} is cut short, and was read as far as it goes. Fetch or copy it again."
            )
            yield Notice("damaged_file", message)
    if progress:
        progress(1.0)
