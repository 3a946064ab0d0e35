"""The positions that displacements are measured from, kept so that a restart does not zero them."""

import json
from collections.abc import Mapping
from pathlib import Path

from pydantic import BaseModel, ConfigDict, FiniteFloat, TypeAdapter

from decoders.files import FileError
from rtd.storage.files import replace_atomically
from solvers.solution import Mode

FILE_NAME = "references.json"
FORMAT, VERSION = "rtd-references", 1

_Triple = tuple[FiniteFloat, FiniteFloat, FiniteFloat]


class Reference(BaseModel):
    """Lengths are in m, and positions are Earth-centred markers."""

    model_config = ConfigDict(frozen=True)

    position: _Triple
    sigma: _Triple = (0.0, 0.0, 0.0)  # east, north, up
    frame: str | None = None  # None if the user gave it, and so vouches for its frame
    base: _Triple | None = None
    gps_time: str | None = None


_BY_MODE = TypeAdapter(dict[Mode, Reference])


def read_references(folder: Path) -> dict[Mode, Reference]:
    """Raises FileError: taking a new reference unasked would hide all movement so far."""
    path = folder / FILE_NAME
    cure = "restore it, or delete it to measure displacement from the next result"
    try:
        saved = json.loads(path.read_bytes())
        if saved["format"] == FORMAT and saved["version"] > VERSION:
            raise FileError(f"{path} is from a newer version of rtd: {cure}.")
        if (saved["format"], saved["version"]) == (FORMAT, VERSION):
            return _BY_MODE.validate_python(saved["modes"])
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, LookupError, TypeError, RecursionError):
        pass
    raise FileError(f"{path} is damaged: {cure}.")


def write_references(folder: Path, references: Mapping[Mode, Reference]) -> None:
    """Raises FileError."""
    modes = _BY_MODE.dump_python(dict(references), mode="json")
    text = json.dumps({"format": FORMAT, "version": VERSION, "modes": modes}, indent=1) + "\n"
    try:
        replace_atomically(folder / FILE_NAME, lambda partial: partial.write_text(text, "utf-8"))
    except OSError as error:
        raise FileError(f"Cannot write {folder / FILE_NAME}: {error.strerror}.") from None
