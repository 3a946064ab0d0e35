"""Solutions for maps: GeoJSON, KML and GPX, all of which allow WGS 84 alone.

Each row is one line, and so is each header and footer, so that a file can be added to.
"""

import math
from html import escape

from decoders.records import GpsTime
from rtd.outputs.converted import Converted
from rtd.outputs.heights import GeoidModel
from rtd.outputs.json_lines import json_line, solution_fields
from solvers.models.geodesy import to_geodetic
from solvers.solution import Quality, Solution

_MAX_SEGMENT_GAP = 90.0  # s; no receiver logs less often than once a minute
_XML = '<?xml version="1.0" encoding="UTF-8"?>'
_DOT = "https://maps.google.com/mapfiles/kml/shapes/shaded_dot.png"  # white, so it takes a colour
_KML_COLOURS = {  # alpha, blue, green, red; as in RTKPLOT, which users know
    Quality.FIXED: "ff00c000",
    Quality.FLOAT: "ff00aaff",
    Quality.DIFFERENTIAL: "ffff0000",
    Quality.PPP: "ffc0c000",
    Quality.SINGLE: "ff0000ff",
}
_KML_DATA = "quality", "satellites", "sigma_east", "sigma_north", "sigma_up", "geoid"
_KML_START = f'{_XML}<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>rtd</name>'
_KML_STYLES = "".join(
    f'<Style id="{quality}"><IconStyle><color>{colour}</color><scale>0.4</scale>'
    f"<Icon><href>{_DOT}</href></Icon></IconStyle></Style>"
    for quality, colour in _KML_COLOURS.items()
)


def _place(solution: Solution) -> tuple[float, float, float]:
    """Longitude, latitude and ellipsoidal height, before any conversion."""
    assert solution.estimate is not None
    position = (
        solution.unconverted if isinstance(solution, Converted) else solution.estimate.position
    )
    latitude, longitude, height = to_geodetic(position)
    return round(math.degrees(longitude), 9), round(math.degrees(latitude), 9), round(height, 4)


class GeoJsonFormat:
    header = signature = b'{"type":"FeatureCollection","features":[\n'
    footer = b"]}\n"
    separator = b","

    def __init__(self, geoid: GeoidModel | None) -> None:
        self._geoid = geoid

    def format(self, solution: Solution) -> bytes:
        """A point, after the comma that parts it from the one before."""
        if solution.estimate is None:
            return b""
        fields = solution_fields(solution, self._geoid)
        if not isinstance(solution, Converted):  # they would repeat the geometry
            del fields["longitude"], fields["latitude"], fields["height"]
        geometry = {"type": "Point", "coordinates": _place(solution)}
        feature = {"type": "Feature", "geometry": geometry, "properties": fields}
        return self.separator + json_line(feature)


class KmlFormat:
    signature = _KML_START.encode()
    header = f"{_KML_START}{_KML_STYLES}\n".encode()
    footer = b"</Document></kml>\n"
    separator = b""

    def __init__(self, geoid: GeoidModel | None) -> None:
        self._geoid = geoid

    def format(self, solution: Solution) -> bytes:
        if solution.estimate is None:
            return b""
        fields = solution_fields(solution, self._geoid)
        longitude, latitude, _ = _place(solution)
        altitude = "" if fields["altitude"] is None else f",{fields['altitude']:.4f}"
        data = "".join(
            f'<Data name="{key}"><value>{escape(str(fields[key]))}</value></Data>'
            for key in _KML_DATA
            if fields[key] is not None
        )
        return (
            f"<Placemark><TimeStamp><when>{fields['time']}</when></TimeStamp>"
            f"<styleUrl>#{solution.position_quality}</styleUrl><ExtendedData>{data}</ExtendedData>"
            f"<Point><coordinates>{longitude:.9f},{latitude:.9f}{altitude}</coordinates></Point>"
            "</Placemark>\n"
        ).encode(errors="replace")


class GpxFormat:
    """One track, with a new segment for each run, and wherever positions were missing."""

    header = signature = (
        f'{_XML}<gpx version="1.1" creator="rtd" xmlns="http://www.topografix.com/GPX/1/1">'
        "<trk><trkseg>\n"
    ).encode()
    footer = b"</trkseg></trk></gpx>\n"
    separator = b"</trkseg><trkseg>"

    def __init__(self, geoid: GeoidModel | None) -> None:
        self._geoid = geoid
        self._last: GpsTime | None = None  # the time of the open segment's last point

    def format(self, solution: Solution) -> bytes:
        goes_on = self._last is not None and solution.time - self._last <= _MAX_SEGMENT_GAP
        self._last = solution.time if solution.estimate else None
        if solution.estimate is None:
            return b""
        fields = solution_fields(solution, self._geoid)
        longitude, latitude, height = _place(solution)
        altitude, age = fields["altitude"], fields["age"]
        values = {  # in the schema's order
            "ele": None if altitude is None else f"{altitude:.4f}",
            "time": fields["time"],
            "geoidheight": None if altitude is None else f"{height - altitude:.4f}",
            "type": solution.position_quality,  # `fix` has no word for RTK
            "fix": "3d" if solution.position_quality is Quality.SINGLE else "dgps",
            "sat": fields["satellites"],
            "hdop": fields["hdop"],
            "pdop": fields["pdop"],
            "ageofdgpsdata": age and max(age, 0.0),
        }
        tags = "".join(f"<{tag}>{text}</{tag}>" for tag, text in values.items() if text is not None)
        point = f'<trkpt lat="{latitude:.9f}" lon="{longitude:.9f}">{tags}</trkpt>\n'
        return (b"" if goes_on else self.separator) + point.encode()
