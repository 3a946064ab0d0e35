"""A session's result or a track as a page to file, and the same figures as JSON."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING

from decoders.files import FileError
from rtd import __version__
from rtd.outputs.heights import GeoidModel
from rtd.report.figures import FORMAT, VERSION, Figures, figures
from rtd.report.page import page
from rtd.report.track import Track
from rtd.report.track_page import track_page
from rtd.storage.files import replace_atomically
from solvers.sessions.history import SessionReport

if TYPE_CHECKING:
    from rtd.outputs.frames import Conversion


def write_report(
    report: SessionReport,
    path: Path,
    conversion: Conversion | None = None,
    geoid: GeoidModel | None = None,
) -> None:
    """Write the page to `path` and the figures beside it as .json. Raises FileError."""
    document = figures(report, conversion, geoid)
    _write_both(path, page(document), document)


def write_track_report(track: Track, described: Figures, path: Path) -> None:
    """The same for a moving rover. `described` has the `track` figures, and any session's."""
    program = {"format": FORMAT, "version": VERSION, "program": f"rtd {__version__}"}
    document = program | {"mode": track.mode.value} | described
    _write_both(path, track_page(track, document), document)


def _write_both(path: Path, html: str, document: Figures) -> None:
    data = json.dumps(document, separators=(",", ":"), allow_nan=False) + "\n"
    _write(path.with_suffix(".json"), data)
    _write(path, html)


def _write(path: Path, text: str) -> None:
    try:
        replace_atomically(path, lambda partial: partial.write_text(text, "utf-8", "replace"))
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror}.") from error
