"""A session's result as a page to file, and the same figures as JSON."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING

from decoders.files import FileError
from rtd.report.figures import figures
from rtd.report.page import page
from rtd.storage.files import replace_atomically
from solvers.sessions.history import SessionReport

if TYPE_CHECKING:
    from rtd.outputs.frames import Conversion


def write_report(report: SessionReport, path: Path, conversion: Conversion | None = None) -> None:
    """Write the page to `path` and the figures beside it as .json. Raises FileError."""
    document = figures(report, conversion)
    data = json.dumps(document, separators=(",", ":"), allow_nan=False) + "\n"
    _write(path.with_suffix(".json"), data)
    _write(path, page(document))


def _write(path: Path, text: str) -> None:
    try:
        replace_atomically(path, lambda partial: partial.write_text(text, "utf-8", "replace"))
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror}.") from error
