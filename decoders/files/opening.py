"""Opens a file through whatever compression its first bytes show."""

import bz2
import gzip
import io
import lzma
import os
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO, cast

from decoders.files import archives
from decoders.files.errors import FileError
from decoders.records import Notice

SIZE_LIMIT = 16 << 30  # bytes out of a compressed file; a day of 10 Hz RINEX is about 10 GiB
SCRATCH_LIMIT = 2 << 30  # bytes in a temporary file, for .Z, Hatanaka or a packed archive
RATIO_LIMIT = 100  # times the bytes unpacked so far; even Hatanaka in bzip2 stays under 30
_RATIO_EXEMPT_BYTES = 16 << 20  # bytes up to which that is not asked
LAYER_LIMIT = 3  # compression within compression
BLOCK = 1 << 16

Progress = Callable[[float], None]
_DAMAGE = ValueError, NotImplementedError, zlib.error, lzma.LZMAError, *archives.DAMAGE


class Content:
    """The decompressed bytes of a file, to be read once.

    A file within an archive is named as if that were a folder: day.zip/site.obs.
    """

    def __init__(self, path: Path | str, progress: Progress | None = None) -> None:
        self.path = Path(path)
        self.cut_short = False  # the compressed data stopped before their end mark
        self.resources = ExitStack()
        self._progress = progress
        self._compressed = False
        self.delivered = 0  # bytes read so far
        self.head = b""  # the first bytes, for telling the kind of file
        self.members: list[Path] = []  # of an archive of several files, which cannot be read itself
        self._opened = _outermost_file(self.path)  # the part of `path` reached so far
        try:
            with self._explained():
                file = self._file = self.resources.enter_context(self._opened.open("rb"))
                self._size = os.fstat(file.fileno()).st_size  # 0 for a pipe
                self.continue_with(file, measured=file)
                self._unwrap()
            if self._opened != self.path:
                raise FileError(f"Cannot read {self.path}: {self._opened} holds no such file.")
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.resources.close()

    def continue_with(self, stream: IO[bytes], measured: IO[bytes] | None = None) -> None:
        """Read on from `stream`, a decoded form of the bytes; `measured` is what it consumes."""
        self._stream = cast(io.BufferedIOBase, stream)
        self.delivered = 0
        if measured is not None:
            self._measured = measured.fileno()

    def blocks(self, report: bool = True) -> Iterator[bytes]:
        while block := self.read(BLOCK):
            if report and self._progress and (size := os.fstat(self._measured).st_size):
                self._progress(min(1.0, os.lseek(self._measured, 0, os.SEEK_CUR) / size))
            yield block

    def read(self, size: int) -> bytes:
        """Up to `size` bytes; none at the end, even if that came too early."""
        if self.members:
            raise FileError(
                f"{self.path} is an archive of {len(self.members)} files. "
                f"Name one of them, as in {self.members[0]}."
            )
        block = b""
        with self._explained():
            block = self._stream.read1(size)
        self.delivered += len(block)
        if self._compressed:
            self.check_expansion(self.delivered, SIZE_LIMIT)
        return block

    def check_expansion(self, size: int, limit: int) -> None:
        if size > limit:
            excess = f"{limit >> 30} GiB"
        elif self._size and size > max(_RATIO_EXEMPT_BYTES, RATIO_LIMIT * self._consumed()):
            excess = f"{RATIO_LIMIT} times its size"
        else:
            return
        raise FileError(
            f"{self.path} expands to more than the limit of {excess}. "
            "If that is its true size, decompress it first."
        )

    def scratch_copy(self, fill: Callable[["Scratch"], None]) -> IO[bytes]:
        """A temporary file, rewound, that holds what `fill` wrote."""
        with self._explained():
            file = self.resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            fill(Scratch(file, self))
            file.flush()
            os.lseek(file.fileno(), 0, os.SEEK_SET)
        return self.resources.enter_context(open(file.fileno(), "rb", closefd=False))

    def damage(self, line: int, cause: str) -> Notice:
        return Notice("damaged_file", f"{self.path}, line {line}: {cause}.")

    def error(self, line: int, cause: str) -> FileError:
        return FileError(self.damage(line, cause).message)

    def check_count(self, line: int, count: int, limit: int, things: str) -> None:
        """For what is kept in memory."""
        if count > limit:
            raise self.error(line, f"beyond the limit of {limit:,} {things}: split the file")

    def _consumed(self) -> int:
        return os.lseek(self._file.fileno(), 0, os.SEEK_CUR)

    def _unwrap(self) -> None:
        for _ in range(LAYER_LIMIT + 1):
            outer = cast(io.BufferedReader, self._stream)
            self.head = outer.peek(BLOCK)
            inner: Any
            if self.head.startswith(b"\x1f\x8b"):
                inner = gzip.GzipFile(fileobj=outer, mode="rb")
            elif self.head.startswith(b"BZh") and self.head[4:10] == b"1AY&SY":
                inner = bz2.BZ2File(outer)
            elif archives.is_archive(self.head):
                if (inner := self._member(outer)) is None:
                    return
            elif self.head.startswith(b"\x1f\x9d"):
                inner = self.scratch_copy(self._uncompress)
                self._measured = inner.fileno()
            else:
                return
            self._compressed, self.head = True, b""
            self.continue_with(self.resources.enter_context(inner))
        raise FileError(f"{self.path} is compressed more than {LAYER_LIMIT} times over. Unpack it.")

    def _uncompress(self, scratch: "Scratch") -> None:
        import ncompress

        ncompress.decompress(self._stream, scratch)

    def _copy(self, scratch: "Scratch") -> None:
        for block in self.blocks(report=False):
            scratch.write(block)

    def _member(self, stream: IO[bytes]) -> IO[bytes] | None:
        """The file that `path` leads to, or else the archive's only one."""
        if self._compressed or not stream.seekable():  # an archive is read out of order
            stream = self.scratch_copy(self._copy)
        members = archives.list_members(self._opened, self.head, stream, self.resources)
        for name, opener in members.items():
            if self.path.is_relative_to(name):
                self._opened = name
                return opener()
        if len(members) < 2:
            return next(iter(members.values()), lambda: io.BufferedReader(io.BytesIO()))()
        self.members = list(members)
        return None

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except EOFError:
            self.cut_short = True
        except (OSError, *_DAMAGE) as error:
            if isinstance(error, OSError) and error.strerror:
                raise FileError(f"Cannot read {self.path}: {error.strerror}.") from error
            raise FileError(
                f"{self.path} cannot be decompressed ({error}). Fetch or copy it again."
            ) from error


def _outermost_file(path: Path) -> Path:
    """`path` itself, unless it leads into an archive."""
    return next(filter(os.path.isfile, (path, *path.parents)), path)


def is_pipe(path: Path) -> bool:
    """Or a device: looking at its data would use them up."""
    return os.path.exists(path) and not (path.is_file() or path.is_dir())  # noqa: PTH110


class Scratch:
    """The writing end of a temporary file of limited size."""

    def __init__(self, file: IO[bytes], origin: Content) -> None:
        self._file = file
        self._origin = origin

    def write(self, data: bytes) -> int:
        self._origin.check_expansion(self._file.tell() + len(data), SCRATCH_LIMIT)
        return self._file.write(data)


class _Reader(io.RawIOBase):
    def __init__(self, content: Content) -> None:
        self._content = content

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        block = self._content.read(len(buffer))
        buffer[: len(block)] = block
        return len(block)

    def close(self) -> None:
        self._content.close()
        super().close()


def open_decompressed(path: Path | str) -> BinaryIO:
    """The bytes of a plain, gzip, bzip2, zip, tar or .Z file, as far as they go.

    Opening and reading raise FileError.
    """
    return io.BufferedReader(_Reader(Content(path)))
