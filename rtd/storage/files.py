"""Writing a file so that a power cut leaves the old one or the new one, never a part."""

import os
from collections.abc import Callable
from pathlib import Path


def replace_atomically(path: Path, write: Callable[[Path], object]) -> None:
    """Have `write` fill a file beside `path`, and put that in its place once it is on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        write(partial)
        _sync(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    _sync(path.parent)


def append_durably(path: Path, line: bytes) -> None:
    """Add a line, and wait for the disk. A line that was cut short before is ended first."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b") as file:
        file.seek(max(file.tell() - 1, 0))
        is_ended = file.read(1) in (b"", b"\n")
        file.write((b"" if is_ended else b"\n") + line + b"\n")
        file.flush()
        os.fsync(file.fileno())
    _sync(path.parent)


def unused_name(path: Path) -> Path:
    """`path`, or if that is taken, the same with a number before its extension."""
    candidate, number = path, 1
    while candidate.exists():
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
