"""Broadcast navigation data on the disk, for a restart and for the recording of one.

The file is JSON with the records' own field names, in gzip, whose checksum reveals damage.
"""

import gzip
import io
import json
import zlib
from dataclasses import asdict, dataclass, field
from pathlib import Path

from pydantic import TypeAdapter

from decoders.files import FileError
from decoders.records import GlonassEphemeris, KeplerEphemeris, Klobuchar
from decoders.records.signals import SATELLITE_LIMIT

FORMAT, VERSION = "rtd-ephemerides", 1
FILE_NAME = "ephemerides.json.gz"
MAX_UNPACKED_BYTES = 4 * 2**20
_GLONASS_SLOTS, _GLONASS_CHANNELS = range(100), range(-7, 14)


@dataclass(frozen=True)
class SavedEphemerides:
    kepler: list[KeplerEphemeris] = field(default_factory=list)
    glonass: list[GlonassEphemeris] = field(default_factory=list)
    klobuchar: Klobuchar | None = None
    glonass_channels: dict[int, int] = field(default_factory=dict)  # by slot

    def encode(self) -> bytes:
        document = {"format": FORMAT, "version": VERSION, **asdict(self)}
        return gzip.compress(json.dumps(document, separators=(",", ":")).encode(), mtime=0)


def read_ephemerides(folder: Path) -> SavedEphemerides | None:
    """None if there is no such file. Raises FileError."""
    path = folder / FILE_NAME
    try:
        with gzip.open(io.BytesIO(path.read_bytes())) as file:
            document = json.loads(file.read(MAX_UNPACKED_BYTES))
        if document["format"] == FORMAT and document["version"] != VERSION:
            raise FileError(f"{path} is not in version {VERSION} of its format: use a newer rtd.")
        saved = TypeAdapter(SavedEphemerides).validate_python(document)
        if document["format"] == FORMAT and _is_in_range(saved):
            return saved
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (
        gzip.BadGzipFile,
        zlib.error,
        EOFError,
        LookupError,
        TypeError,
        ValueError,
        RuntimeError,
    ):
        pass
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from None
    raise FileError(f"{path} is damaged.")


def _is_in_range(saved: SavedEphemerides) -> bool:
    satellites = [each.satellite for each in saved.kepler] + [e.satellite for e in saved.glonass]
    return all(0 < satellite < SATELLITE_LIMIT for satellite in satellites) and all(
        slot in _GLONASS_SLOTS and channel in _GLONASS_CHANNELS
        for slot, channel in saved.glonass_channels.items()
    )
