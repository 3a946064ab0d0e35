"""A stack in a temporary file, for going back over more epochs than memory should hold."""

import os
import pickle
import struct
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Generic, Self, TypeVar

from decoders.files import FileError

_LARGE_FILES = "/var/tmp"  # /tmp is often in memory
_LENGTH = struct.Struct("<I")
_Item = TypeVar("_Item")


class Spool(Generic[_Item]):
    """The file has no name, so it goes however the program ends. Raises FileError."""

    def __init__(self) -> None:
        on_disk = not os.environ.get("TMPDIR") and os.access(_LARGE_FILES, os.W_OK | os.X_OK)
        self._folder = _LARGE_FILES if on_disk else os.environ.get("TMPDIR")
        self._count = self._size = 0

    def __enter__(self) -> Self:
        with self._explained():
            self._file = tempfile.TemporaryFile(prefix="rtd-", dir=self._folder)
        return self

    def __exit__(self, *exception: object) -> None:
        with suppress(OSError):  # it flushes, which a full disk refuses again
            self._file.close()

    def __len__(self) -> int:
        return self._count

    def push(self, item: _Item) -> None:
        data = zlib.compress(pickle.dumps(item, pickle.HIGHEST_PROTOCOL), 1)
        with self._explained():
            self._size += self._file.write(data + _LENGTH.pack(len(data)))
        self._count += 1

    def drain(self) -> Iterator[_Item]:
        """The last first. The file shrinks as they are taken."""
        file = self._file
        while self._count:
            with self._explained():
                file.seek(self._size - _LENGTH.size)
                [length] = _LENGTH.unpack(file.read(_LENGTH.size))
                self._size = file.seek(self._size - _LENGTH.size - length)
                data = file.read(length)
                file.truncate(file.seek(self._size))
            self._count -= 1
            yield pickle.loads(zlib.decompress(data))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise FileError(
                f"Cannot keep the epochs in {self._folder or 'a temporary folder'}: "
                f"{error.strerror}. Set TMPDIR to a folder with room for 10 kB an epoch."
            ) from error
