"""Tells the kind of a file from its first line, and hands it to its reader."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from decoders.files.errors import FileError, NothingToReadError
from decoders.files.opening import Content, Progress, is_pipe
from decoders.files.reading import Reading
from decoders.files.text import opening_text
from decoders.records import Notice, Record
from decoders.streams.week_resolution import StreamContext

DAMAGE_NOTICE_LIMIT = 20  # for each file; the rest are counted
DAMAGE_RUN_LIMIT = 20_000  # flaws in a row, with nothing sound between them

Reader = Callable[[Content, Reading], Iterator[Record]]

RAW = "a raw log"
DJI_MARKS = "a DJI drone's event marks (MRK)"
_OBSERVATIONS = "RINEX observations"
_COMPACT_OBSERVATIONS = "Hatanaka-compressed RINEX observations"
_FORMATS = (
    " Give a raw log, RINEX, ANTEX, SP3, BLQ, ERP or biases, plain or packed with gzip, bzip2, "
    "compress, zip or tar."
)
_RINEX = rb".*RINEX VERSION / TYPE"

# The first pattern that matches the start of the text decides. Without a reader: unsupported.
# A reader is named by module and function, so that only those in use are loaded.
_KINDS: tuple[tuple[bytes, str, str | None], ...] = (
    (rb".*CRINEX VERS", _COMPACT_OBSERVATIONS, "hatanaka.read_compact"),
    (rb" *[\d.]+ +O" + _RINEX, _OBSERVATIONS, "rinex_observations.read_observations"),
    (rb" *[\d.]+ +[NGHJLE]" + _RINEX, "RINEX navigation data", "rinex_navigation.read_navigation"),
    (rb".*ANTEX VERSION / SYST", "ANTEX antenna calibrations", "antex.read_antex"),
    (rb" *[\d.]+ +C" + _RINEX, "RINEX clock products (CLK)", "satellite_tables.read_clocks"),
    (_RINEX, "RINEX data other than observations, navigation or clocks", None),
    (rb"%=ORBEX", "satellite attitudes (ORBEX)", "orbex.read_orbex"),
    (rb".*IONEX VERSION / TYPE", "ionosphere maps (IONEX)", None),
    (rb"(?:\d{4} +\d+ +\d+ +\d+ : [0-9A-F]+\s+){2}", "SBAS messages", None),
    (rb"%PDF-", "a PDF document", None),
    (rb"#[a-d][PV ][ \d]{4} ", "SP3 precise orbits", "satellite_tables.read_sp3"),
    (rb"%=BIA", "signal biases (Bias-SINEX)", "biases.read_bias_sinex"),
    (
        rb"(?s:.*DIFFERENTIAL \(\w\w-\w\w\) CODE BIASES)|.* DCB SOLUTION",
        "code biases",
        "biases.read_dcb",
    ),
    (rb"\s*\d+\s+-?[\d.]+\s+\[-?\d+\]\s", DJI_MARKS, "dji_marks.read_dji_marks"),
    (rb"rtd-recording ", "a recording of several streams (`rtd extract` splits it)", None),
    (rb"%=(SNX|TRO)", "SINEX data", None),
    (rb"\$\$|[ -~]{1,80}\r?\n\$\$ ", "ocean loading coefficients (BLQ)", "earth.read_blq"),
    (rb"(?i) *version +2\b", "Earth rotation parameters (ERP)", "earth.read_erp"),
    (rb"7z\xbc\xaf|Rar!|\xfd7zXZ|\(\xb5/\xfd", "a packed archive", None),
)


def _identify(content: Content) -> tuple[str, str | None]:
    if content.members:
        return f"an archive of {len(content.members)} files, such as {content.members[0]}", None
    start = opening_text(content)
    known = ((name, reader) for pattern, name, reader in _KINDS if re.match(pattern, start))
    return next(known, (RAW, "raw.read_raw"))


def file_kind(path: Path | str) -> str:
    """What a file holds, in words; RAW for anything that is not a known text format."""
    with closing(Content(path)) as content:
        return _identify(content)[0]


def members_of(path: Path) -> list[Path]:
    """The files in an archive of several; none for anything else."""
    if is_pipe(path) or path.is_dir():
        return []
    with closing(Content(path)) as content:
        return content.members


def holds_observations(path: Path) -> bool:
    """False for a pipe, whose data looking would use up. Raises NothingToReadError."""
    if is_pipe(path):
        return False
    with closing(Content(path)) as content:
        kind, _ = _supported(content)
        if kind == RAW:
            from decoders.files.raw import has_observation_frames

            return has_observation_frames(content)
        return kind in (_OBSERVATIONS, _COMPACT_OBSERVATIONS)


def pass_over(why: NothingToReadError) -> Notice:
    cause = str(why).removesuffix(_FORMATS).partition(". The data ")[0].rstrip(". ")
    return Notice("passed_over", f"{cause}; it is passed over.")


def read_if_possible(
    path: Path, context: StreamContext, *, observations: bool = False
) -> Iterator[Record]:
    """For one file among others: a notice instead of an error if there is nothing to read."""
    return _or_notice(read_file(path, Reading(context, observations)))


def _or_notice(records: Iterator[Record]) -> Iterator[Record]:
    try:
        yield from records
    except NothingToReadError as why:
        yield pass_over(why)


def read_file(
    path: Path | str, reading: Reading, progress: Progress | None = None
) -> Iterator[Record]:
    with closing(Content(path, progress)) as content:
        for member in content.members:
            yield from _or_notice(read_file(member, replace(reading, log=None, continued=False)))
        if not content.members:
            yield from _with_limited_damage(content, _reader(content)(content, reading))
        if content.cut_short:
            message = (
                f"{path} is cut short, and was read as far as it goes. Fetch or copy it again."
            )
            yield Notice("damaged_file", message)
    if progress:
        progress(1.0)


def _reader(content: Content) -> Reader:
    module, function = _supported(content)[1].split(".")
    reader: Reader = getattr(import_module(f"decoders.files.{module}"), function)
    return reader


def _supported(content: Content) -> tuple[str, str]:
    """The kind of the file, and its reader's name."""
    if not content.head and content.cut_short:
        raise FileError(f"{content.path} is cut short before its first data.")
    if not content.head:
        raise NothingToReadError(f"{content.path} is empty.")
    name, reader = _identify(content)
    if reader is None:
        raise NothingToReadError(f"{content.path} holds {name}, which is not supported.{_FORMATS}")
    return name, reader


def _with_limited_damage(content: Content, records: Iterator[Record]) -> Iterator[Record]:
    damaged = in_a_row = 0
    for record in records:
        is_damage = isinstance(record, Notice) and record.kind == "damaged_file"
        damaged, in_a_row = damaged + is_damage, in_a_row + 1 if is_damage else 0
        if in_a_row > DAMAGE_RUN_LIMIT:
            raise FileError(
                f"{content.path} is beyond the limit of {DAMAGE_RUN_LIMIT:,} damaged records in a "
                "row. Fetch or copy it again."
            )
        if not is_damage or damaged <= DAMAGE_NOTICE_LIMIT:
            yield record
    if damaged > DAMAGE_NOTICE_LIMIT:
        more = damaged - DAMAGE_NOTICE_LIMIT
        message = f"{content.path} has {more} more damaged records, {damaged} in all."
        yield Notice("passed_over", message)
