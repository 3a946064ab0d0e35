"""Finds the part that each of `rtd solve`'s files plays, however a glob or an archive brings it."""

from collections.abc import Sequence
from pathlib import Path

from decoders.files.errors import NothingToReadError
from decoders.files.kinds import holds_observations, members_of, pass_over
from decoders.files.opening import is_pipe
from decoders.records import Notice
from rtd.errors import UsageError


class InputFiles:
    """Making one raises UsageError and FileError."""

    def __init__(
        self, rover: Path, files: Sequence[Path], bases: Sequence[Path], stations: Sequence[Path]
    ) -> None:
        self.notices: list[Notice] = []
        self.shared: list[Path] = []  # ephemerides and products
        self._taken = {path.resolve() for path in (rover, *bases, *stations)}
        # The observation files that each --base and --station brings.
        self.bases = [self._of_station("--base", path) for path in bases]
        self.stations = [self._of_station("--station", path) for path in stations]

        is_plain = not members_of(rover) and (is_pipe(rover) or not files)
        self.rovers = [rover] if is_plain else self._observations(rover, is_named=True)
        for path in files:
            self.rovers += self._observations(path, is_named=False)
        if not self.rovers:
            if members_of(rover):
                raise UsageError(f"{rover} holds no observations of a rover")
            self.rovers = [rover]  # reading it will tell what is wrong
            self.shared = [path for path in self.shared if path != rover]

    def _of_station(self, flag: str, path: Path) -> list[Path]:
        if not members_of(path):
            return [path]
        if found := self._observations(path, is_named=True):
            return found
        raise UsageError(f"{flag} {path} holds no observations of its own")

    def _observations(self, path: Path, is_named: bool) -> list[Path]:
        """Those of a file or archive that are nobody's yet. The rest is shared or passed over."""
        members, found = members_of(path), []
        for each in members or [path]:
            if each.resolve() in self._taken and (members or not is_named):
                continue
            self._taken.add(each.resolve())
            if each.is_dir():
                self.notices.append(Notice("passed_over", f"{each} is a folder: name its files"))
            elif members and members_of(each):
                found += self._observations(each, is_named)
            else:
                try:
                    (found if holds_observations(each) else self.shared).append(each)
                except NothingToReadError as why:
                    self.notices.append(pass_over(why))
        return found
