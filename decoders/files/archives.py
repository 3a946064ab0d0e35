"""The files within a zip or tar archive."""

import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO, cast

from decoders.files.errors import FileError

MEMBER_LIMIT = 2000  # entries in an archive
DAMAGE = zipfile.BadZipFile, tarfile.TarError

Opener = Callable[[], IO[bytes]]


def is_archive(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06")) or head[257:262] == b"ustar"


def list_members(path: Path, head: bytes, file: IO[bytes], stack: ExitStack) -> dict[Path, Opener]:
    """Each file as `path`/its name, in order of name. Nothing is ever written under that name."""
    entries = (_zipped if head.startswith(b"PK") else _tarred)(path, file, stack)
    members: dict[Path, Opener] = {}
    for count, (name, opener) in enumerate(islice(entries, MEMBER_LIMIT + 1), 1):
        if count > MEMBER_LIMIT:
            raise FileError(f"{path} is beyond the limit of {MEMBER_LIMIT:,} files. Unpack it.")
        parts = [part for part in PurePosixPath(name).parts if part.strip("/.")]
        if opener and parts and not _is_clutter(parts):
            members[path.joinpath(*parts)] = opener
    return dict(sorted(members.items()))


def _is_clutter(parts: list[str]) -> bool:
    """What macOS adds unasked."""
    return parts[0] == "__MACOSX" or parts[-1] == ".DS_Store" or parts[-1].startswith("._")


def _zipped(path: Path, file: IO[bytes], stack: ExitStack) -> Iterator[tuple[str, Opener | None]]:
    archive = stack.enter_context(zipfile.ZipFile(file))
    for entry in archive.infolist():
        if entry.flag_bits & 1:
            raise FileError(f"{path} is protected by a password. Unpack it first.")
        is_folder = entry.filename.endswith("/")
        yield entry.filename, None if is_folder else partial(archive.open, entry)


def _tarred(path: Path, file: IO[bytes], stack: ExitStack) -> Iterator[tuple[str, Opener | None]]:
    archive = stack.enter_context(tarfile.open(fileobj=file, mode="r:"))  # noqa: SIM115
    for entry in archive:
        opener = cast(Opener, partial(archive.extractfile, entry))
        yield entry.name, opener if entry.isfile() else None
