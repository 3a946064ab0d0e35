"""`rtd convert`: a raw log to RINEX 3."""

import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from decoders.printable import printable
from decoders.streams.week_resolution import StreamContext
from rtd.cli.options import Date, input_option, output_option
from rtd.dating import stream_context
from rtd.errors import UsageError


def convert(
    file: Annotated[Path, typer.Argument(help="A raw log, or a recording of rtd's.")],
    out: Annotated[
        Path, output_option("FILE.obs", "The observation file. The navigation file goes beside it.")
    ],
    interval: Annotated[
        float | None, output_option("SECONDS", "Keep only the epochs at its multiples, such as 30.")
    ] = None,
    antenna: Annotated[
        str | None, output_option("TYPE", "The antenna's IGS name, for the header.")
    ] = None,
    antenna_height: Annotated[
        float | None, output_option("METRES", "Above the marker, for the header.")
    ] = None,
    date: Date = None,
    source: Annotated[
        str, input_option("NAME", "Which stream of a recording, such as base1. Default: rover.")
    ] = "rover",
) -> None:
    """Write a raw log as RINEX 3.

        rtd convert site.ubx --out site.obs --interval 30 --antenna-height 1.8

    It writes an observation file and, if the log holds ephemerides, a navigation file.
    """
    from rtd.batch.conversion import Conversion

    if interval is not None and not 0.05 <= interval <= 86_400:
        raise UsageError("--interval must be from 0.05 to 86400 seconds")
    if antenna_height is not None and not -1000 < antenna_height < 1000:
        raise UsageError("--antenna-height must be a height in metres")
    if out.is_dir() or (out.exists() and not out.is_file()):
        raise UsageError(f"--out {out} is not a plain file: give a name such as site.obs")
    navigation = _beside(out)
    if out == navigation or out.suffix.lower() in (".gz", ".z", ".bz2", ".zip", ".crx"):
        raise UsageError(
            f"--out names the plain observation file: end it in .obs, not {out.suffix}"
        )
    if file.resolve() in (out.resolve(), navigation.resolve()):
        raise UsageError(f"--out {out} would overwrite the log: choose another name")
    with _raw_log(file, source, stream_context(date), out.parent) as (log, context):
        conversion = Conversion(log, context, interval)
        for notice in conversion.notices.values():
            print(f"rtd: {notice.message}", file=sys.stderr)
        conversion.write_observations(out, out.stem, antenna, antenna_height)
    first, last = conversion.observations.span or (None, None)
    marks = f", and {len(conversion.marks)} event marks" if conversion.marks else ""
    epochs = conversion.observations.epochs
    print(printable(f"{out}: {epochs} epochs, {first} to {last} GPS time{marks}"))
    if conversion.ephemerides:
        conversion.write_navigation(navigation)
        print(printable(f"{navigation}: {len(conversion.ephemerides)} ephemerides"))
    else:
        message = f"rtd: {file} holds no ephemerides, so there is no navigation file."
        print(printable(message), file=sys.stderr)


@contextmanager
def _raw_log(
    file: Path, source: str, context: StreamContext, folder: Path
) -> Iterator[tuple[Path, StreamContext]]:
    """The file itself, or a recording's stream unpacked into `folder`, dated as it was live."""
    from decoders.files.kinds import RAW, file_kind
    from rtd.storage.recording import is_recording, read_header, read_stream

    if not is_recording(file):
        if (kind := file_kind(file)) != RAW:
            raise UsageError(f"{file} holds {kind}: only raw logs are converted")
        if source != "rover":
            why = f"{file} is a plain log, and only a recording holds several streams"
            print(f"rtd: --source has no effect: {why}", file=sys.stderr)
        yield file, context
        return
    header = read_header(file)
    try:
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            frames, log = read_stream(file, source), Path(scratch, source)
            with log.open("wb") as stream:
                stream.writelines(frames)
            yield log, StreamContext(context.date or header.date or header.clock)
    except OSError as error:
        raise UsageError(f"Cannot write in {folder}: {error.strerror}.") from None


def _beside(observations: Path) -> Path:
    """The navigation file's name, by the convention that the observation file's follows."""
    name = observations.name
    if re.search(r"\.\d\d[oO]$", name):
        return observations.with_name(name[:-1] + ("p" if name[-1] == "o" else "P"))
    if re.search(r"_[A-Z]O\.rnx$", name):
        return observations.with_name(re.sub(r"(_\d\d[A-Z])?_[A-Z]O\.rnx$", "_MN.rnx", name))
    return observations.with_suffix(".nav")
