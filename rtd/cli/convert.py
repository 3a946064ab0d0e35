"""`rtd convert`: a raw log to RINEX 3."""

import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from rtd.cli.options import Date, stream_context
from rtd.errors import UsageError


def convert(
    file: Annotated[Path, typer.Argument(help="A log of RTCM 3 or UBX, plain or compressed.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE.obs", help="The navigation file goes beside it.")
    ],
    date: Date = None,
    interval: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Keep only its multiples, such as 30.")
    ] = None,
    antenna: Annotated[
        str | None, typer.Option(metavar="TYPE", help="The antenna's IGS name, for the header.")
    ] = None,
    antenna_height: Annotated[
        float | None, typer.Option(metavar="METRES", help="Above the marker, for the header.")
    ] = None,
) -> None:
    """Write a raw log as RINEX 3 observation and navigation files."""
    from decoders.files.kinds import RAW, file_kind
    from rtd.conversion import Conversion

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
    if (kind := file_kind(file)) != RAW:
        raise UsageError(f"{file} holds {kind}: only logs of RTCM 3 or UBX are converted")

    conversion = Conversion(file, stream_context(date), interval)
    for notice in conversion.notices.values():
        print(f"rtd: {notice.message}", file=sys.stderr)
    conversion.write_observations(out, conversion.station(out.stem, antenna, antenna_height))
    first, last = conversion.observations.span or (None, None)
    print(f"{out}: {conversion.observations.epochs} epochs, {first} to {last} GPS time")
    if conversion.ephemerides:
        conversion.write_navigation(navigation)
        print(f"{navigation}: {len(conversion.ephemerides)} ephemerides")
    else:
        print(f"rtd: {file} holds no ephemerides, so there is no navigation file.", file=sys.stderr)


def _beside(observations: Path) -> Path:
    """The navigation file's name, by the convention that the observation file's follows."""
    name = observations.name
    if re.search(r"\.\d\d[oO]$", name):
        return observations.with_name(name[:-1] + ("p" if name[-1] == "o" else "P"))
    if re.search(r"_[A-Z]O\.rnx$", name):
        return observations.with_name(re.sub(r"(_\d\d[A-Z])?_[A-Z]O\.rnx$", "_MN.rnx", name))
    return observations.with_suffix(".nav")
