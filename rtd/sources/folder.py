"""A folder into which files of ephemerides and products are dropped while the daemon runs."""

import os
from pathlib import Path

from decoders.files import FileError

POLL_INTERVAL = 5.0  # s
_UNFINISHED = ".part", ".partial", ".tmp", ".crdownload", "~"

Stamp = tuple[int, int]  # size and time of change


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._seen: dict[str, Stamp] | None = None
        self._taken: dict[str, Stamp] = {}

    def news(self) -> list[Path]:
        """Files that are new or changed, oldest first. Raises FileError.

        After the first look, a file must be the same on two looks: it may still be being copied.
        """
        try:
            with os.scandir(self.path) as entries:
                wanted = (e for e in entries if e.name[0] != "." and e.is_file())
                stats = {e.name: e.stat() for e in wanted if not e.name.endswith(_UNFINISHED)}
        except OSError as error:
            raise FileError(f"Cannot read the folder {self.path}: {error.strerror}.") from None
        present = {name: (stat.st_size, stat.st_mtime_ns) for name, stat in stats.items()}
        before = present if self._seen is None else self._seen
        settled = {name: stamp for name, stamp in present.items() if before.get(name) == stamp}
        fresh = [name for name, stamp in settled.items() if self._taken.get(name) != stamp]
        self._seen, self._taken = present, settled
        return [self.path / name for name in sorted(fresh, key=lambda n: (present[n][1], n))]
