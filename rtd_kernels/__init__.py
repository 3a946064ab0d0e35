"""Kernels: the numpy functions that run for every epoch, compiled where the installation could.

A kernel is ordinary Python, and runs as such when there is no compiled form that was made from
this very source. docs/development.md says what a kernel may contain.
"""

import importlib
import os
import sys
import zlib
from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])

ROOT = Path(__file__).resolve().parent.parent
SOURCES = "sources.txt"  # beside the library: the fingerprint, then the files that it is of
MARKED: list[Callable[..., Any]] = []  # the kernels of the modules imported so far


def fingerprint(files: Iterable[str]) -> str:
    checksum = 0
    for name in files:
        checksum = zlib.crc32((ROOT / name).read_bytes(), checksum)
    return f"{checksum:08x}"


def kernel_name(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__qualname__}".replace(".", "_")


def _load() -> tuple[object, str]:
    if os.environ.get("RTD_INTERPRETED"):
        return None, "RTD_INTERPRETED is set"
    try:
        stated, *files = (ROOT / "rtd_kernels" / SOURCES).read_text().split()
    except (OSError, ValueError):
        return (
            None,
            "for half the CPU, install g++ and python3-dev, then rtd again",
        )
    try:
        if stated != fingerprint(files):
            return None, "the source has changed since it was compiled: install rtd again"
        return importlib.import_module("rtd_kernels._library"), ""
    except (OSError, ImportError) as error:
        return None, f"the compiled form does not load ({error}): install rtd again"


_library, WHY_INTERPRETED = _load()


def compiled(function: _Function) -> _Function:
    MARKED.append(function)
    if not _library:
        return function
    kernel = getattr(_library, kernel_name(function))
    parameters = function.__code__.co_varnames[: function.__code__.co_argcount]
    if parameters == ("self",) and sys.version_info >= (3, 13):
        # It may be a property's, and from Python 3.13 a dataclass wants that to have byte code.
        return cast(_Function, wraps(function)(lambda self: kernel(self)))
    return cast(_Function, kernel)
