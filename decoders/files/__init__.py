"""Files to records: RINEX, products and raw logs, plain or compressed, told apart by content."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from decoders.files.errors import FileError

if TYPE_CHECKING:
    from decoders.records import Record
    from decoders.streams.week_resolution import StreamContext

__all__ = ["FileError", "read_records"]


def read_records(
    path: Path | str,
    context: StreamContext,
    *,
    observations: bool = True,
    progress: Callable[[float], None] | None = None,
) -> Iterator[Record]:
    """The records of any supported file, in its order. Iterating raises FileError.

    Without `observations` there are no epochs, and of a RINEX observation file only the header is
    read. `progress` is called now and then with the fraction read.
    """
    from decoders.files.kinds import read_file  # importing FileError must not load numpy
    from decoders.files.reading import Reading

    return read_file(path, Reading(context, observations), progress)
