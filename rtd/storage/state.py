"""Sessions on disk, so that a restart or a power cut loses minutes and not days.

A file is a zip archive: `state.json`, and `arrays.bin` with the arrays' little-endian bytes.
The archive's checksums reveal damage, and nothing in it is ever executed.
"""

import json
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from decoders.records import GpsTime, Notice
from rtd.storage.files import replace_atomically, unused_name
from solvers.snapshot import Snapshot

FORMAT, VERSION = "rtd-session", 1
MAX_MEMBER_BYTES = 64 * 2**20  # bytes in a member, unpacked
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError,
    LookupError, TypeError, ValueError,
)  # fmt: skip


class StateStore:
    """The files of one state directory. Its methods raise OSError when the disk refuses."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def save(self, name: str, snapshot: Snapshot) -> None:
        """After a power cut, the file is either the old one or the new one."""
        arrays = bytearray()
        document = {"format": FORMAT, "version": VERSION, "state": _pack(snapshot, arrays)}

        def write(path: Path) -> None:
            with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.writestr("state.json", json.dumps(document, separators=(",", ":")))
                archive.writestr("arrays.bin", bytes(arrays))

        replace_atomically(self._path(name), write)

    def load(self, name: str, restore: Callable[[Snapshot], None]) -> list[Notice]:
        """Hand a saved state to `restore`. A file that it or we cannot use is set aside."""
        path = self._path(name)
        if not path.exists():
            return []
        try:
            restore(_read(path))
        except _DAMAGE as error:
            why = error if isinstance(error, ValueError) else "it is damaged, or not rtd's"
            return [self.set_aside(name, str(why))]
        return []

    def set_aside(self, name: str, why: str) -> Notice:
        path = self._path(name)
        aside = unused_name(path.with_suffix(".unusable"))
        path.rename(aside)
        message = f"{path} cannot be used ({why}): it is kept as {aside.name}; starting afresh"
        return Notice("state_unusable", message)

    def _path(self, name: str) -> Path:
        return self.folder / f"{name}.state"


def _read(path: Path) -> Snapshot:
    with zipfile.ZipFile(path) as archive:
        if any(member.file_size > MAX_MEMBER_BYTES for member in archive.infolist()):
            raise ValueError(f"it unpacks to over {MAX_MEMBER_BYTES >> 20} MB")
        document = json.loads(archive.read("state.json"))
        if document["format"] != FORMAT:
            raise ValueError("it is not a session of rtd")
        if document["version"] != VERSION:
            raise ValueError(f"it has format version {document['version']}, from a newer rtd")
        snapshot: Snapshot = _unpack(document["state"], archive.read("arrays.bin"))
    return snapshot


def _pack(value: Any, arrays: bytearray) -> Any:
    """As JSON, in which each object has one key that names a type."""
    if isinstance(value, np.ndarray):
        stored, start = value.astype(value.dtype.newbyteorder("<")), len(arrays)
        arrays += stored.tobytes()
        return {"array": [stored.dtype.str, stored.shape, start]}
    if isinstance(value, GpsTime):
        return {"time": value.nanoseconds}
    if isinstance(value, dict):
        return {"pairs": [[_pack(key, arrays), _pack(item, arrays)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        items = [_pack(item, arrays) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    return value.item() if isinstance(value, np.generic) else value


def _unpack(value: Any, arrays: bytes) -> Any:
    match value:
        case list():
            return [_unpack(item, arrays) for item in value]
        case {"array": [dtype, shape, start]}:
            return np.ndarray(shape, np.dtype(_numeric(dtype)), arrays, start).copy()
        case {"time": int(nanoseconds)}:
            return GpsTime(nanoseconds)
        case {"pairs": pairs}:
            return {_unpack(key, arrays): _unpack(item, arrays) for key, item in pairs}
        case {"tuple": items}:
            return tuple(_unpack(items, arrays))
        case dict():
            raise TypeError(value)
    return value


def _numeric(dtype: str) -> str:
    if np.dtype(dtype).kind not in "biuf":
        raise TypeError(dtype)
    return dtype
