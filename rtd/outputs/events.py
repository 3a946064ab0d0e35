"""Event marks with their positions, as a table and as OpenDroneMap's geo.txt."""

import csv
import io
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rtd.outputs.converted import Converted
from rtd.outputs.heights import GeoidModel
from rtd.outputs.json_lines import solution_fields
from solvers.models.geodesy import to_geodetic
from solvers.solution import Solution

TABLE, GEO_TXT = ".csv", ".txt"

# The first seven are in the order of Metashape's "nxyzXYZ".
_COLUMNS = (
    "label", "longitude", "latitude", "height", "sigma_east", "sigma_north", "sigma_up",
    "quality", "number", "time", "gps_time", "frame", "epoch", "altitude", "geoid",
    "crs", "easting", "northing", "grid_height", "x", "y", "z", "satellites", "reason",
)  # fmt: skip


class Event(NamedTuple):
    label: str  # its photo's name, or else its number
    number: int | None
    solution: Solution


def format_events(extension: str, events: Sequence[Event], geoid: GeoidModel | None) -> bytes:
    text = _table(events, geoid) if extension == TABLE else "".join(_geo_lines(events, geoid))
    return text.encode(errors="surrogateescape")  # a photo's name as the disk has it


def _table(events: Sequence[Event], geoid: GeoidModel | None) -> str:
    text = io.StringIO()
    table = csv.DictWriter(text, _COLUMNS, extrasaction="ignore")
    table.writeheader()
    for label, number, solution in events:
        utc = solution.time.to_utc(solution.leap_seconds).isoformat(timespec="microseconds")
        gps = solution.time.to_datetime().isoformat(timespec="microseconds")
        own = {"label": label, "number": number, "time": f"{utc}Z", "gps_time": gps}
        table.writerow(solution_fields(solution, geoid) | own)
    return text.getvalue()


def _geo_lines(events: Sequence[Event], geoid: GeoidModel | None) -> Iterator[str]:
    """Name, longitude, latitude, height, three angles, horizontal and vertical accuracy.

    OpenDroneMap takes an angle of 0 for a fact, and keeps the photo's own for one that is NaN. It
    shifts any datum to WGS 84 without an epoch, so it is given none to shift.
    """
    yield "EPSG:4326\n"
    for label, _, solution in events:
        fields = solution_fields(solution, geoid)
        converted = solution if isinstance(solution, Converted) else None
        if solution.estimate is None:
            yield f"# {label} {solution.reason}\n"
            continue
        position = converted.unconverted if converted else solution.estimate.position
        latitude, longitude, height = to_geodetic(position)
        if geoid or (converted and converted.height_system):
            if fields["altitude"] is None:
                yield f"# {label} lies outside the geoid\n"
                continue
            height = fields["altitude"]
        level = max(fields["sigma_east"], fields["sigma_north"])
        yield (
            f"{label} {math.degrees(longitude):.9f} {math.degrees(latitude):.9f} {height:.4f} "
            f"nan nan nan {level:.4f} {fields['sigma_up']:.4f} {solution.quality}\n"
        )
