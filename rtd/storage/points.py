"""Measured points, one JSON object a line. The file only ever grows, so no fault undoes a point."""

import json
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, FiniteFloat, field_validator

from decoders.files import FileError
from decoders.records import Vector
from rtd.storage.files import append_durably
from solvers.models.geodesy import is_near_ground

FORMAT, VERSION = "rtd-point", 1

_Triple = tuple[FiniteFloat, FiniteFloat, FiniteFloat]


class MeasuredPoint(BaseModel):
    """Lengths are in m. `position` and `base` are markers, Earth-centred, in `frame`."""

    model_config = ConfigDict(frozen=True)

    name: Annotated[str, Field(min_length=1)]
    time: AwareDatetime  # of the last epoch
    position: _Triple
    sigma: _Triple  # east, north, up
    frame: str
    base_crs: str | None = None  # what the configuration then said that the base's frame is
    base: _Triple
    base_id: int | None
    pole_height: FiniteFloat
    pole_height_source: str  # "point", "given" in the configuration, a message, or none
    antenna: str
    epochs: int
    seconds: FiniteFloat
    satellites: int  # the fewest at any epoch
    notes: tuple[str, ...] = ()

    @field_validator("position", "base")
    @classmethod
    def _on_the_earth(cls, position: Vector) -> Vector:
        if not is_near_ground(np.array(position)):
            raise ValueError("is not on the Earth")
        return position


def read_points(path: Path) -> tuple[list[MeasuredPoint], list[str]]:
    """The points, and what is wrong with the other lines. Raises FileError."""
    try:
        lines = path.read_bytes().removeprefix(b"\xef\xbb\xbf").split(b"\n")
    except FileNotFoundError:
        return [], []
    except OSError as error:
        raise FileError(f"Cannot read the points in {path}: {error.strerror}.") from None
    points, faults = [], []
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            fields = json.loads(line)
            if fields["format"] == FORMAT and fields["version"] > VERSION:
                faults.append(f"line {number} is from a newer version of rtd")
            elif (fields["format"], fields["version"]) == (FORMAT, VERSION):
                points.append(MeasuredPoint.model_validate(fields))
            else:
                faults.append(f"line {number} is not a point")
        except (ValueError, LookupError, TypeError, RecursionError):
            faults.append(f"line {number} is damaged")
    return list(dict.fromkeys(points)), faults  # a write that seemed to fail was repeated


def append_point(path: Path, point: MeasuredPoint) -> None:
    """Returns once the point is on the disk. Raises FileError."""
    fields = {"format": FORMAT, "version": VERSION, **point.model_dump(mode="json")}
    try:
        append_durably(path, json.dumps(fields, ensure_ascii=False).encode())
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror}.") from None
