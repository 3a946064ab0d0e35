"""`rtd extract`: the plain streams of a recording, for other tools."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, BinaryIO

import typer

from decoders.printable import printable
from rtd.errors import NoResultError, UsageError

_EXTENSIONS = {b"\xd3": ".rtcm3", b"\xb5": ".ubx", b"$@": ".sbf", b"\xaa": ".gps"}  # by sync


def extract(
    recording: Annotated[Path, typer.Argument(help="A run's folder, or one .rtdrec part of it.")],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Gets a file for each source.")],
) -> None:
    """Split a recording into plain files of RTCM 3 or the receiver's own format.

        rtd extract recordings/000012-20260301T081500Z --out plain

    Other programs, such as RTKLIB, can read those.
    """
    from rtd.storage.recording import read_entries, read_header, read_stream

    paths: dict[str, Path] = {}
    for source in read_header(recording).sources:
        frames = read_stream(recording, source)
        kinds = (
            kind for each in frames for sync, kind in _EXTENSIONS.items() if each.startswith(sync)
        )
        if extension := next(kinds, None):
            paths[source] = out / f"{source}{extension}"
    if not paths:
        raise NoResultError(f"{recording} holds no RTCM 3, UBX, SBF or NovAtel data.")
    if taken := [path for path in paths.values() if path.exists()]:
        raise UsageError(f"{taken[0]} exists: move it away, or choose another folder.")
    try:
        out.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            files: dict[str, BinaryIO] = {
                source: stack.enter_context(path.open("xb")) for source, path in paths.items()
            }
            for entry in read_entries(recording):
                if entry.source in files:
                    files[entry.source].write(entry.data)
    except OSError as error:
        raise UsageError(f"Cannot write in {out}: {error.strerror}.") from None
    for path in paths.values():
        print(printable(f"{path}  {path.stat().st_size} bytes"))
