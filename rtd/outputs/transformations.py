"""Finds PROJ's way from one datum to another, and to a height system, and never guesses one.

Importing this loads PROJ, so do it only when a conversion is asked for.
"""

import math
import mmap
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from pyproj import CRS, Transformer, datadir, network
from pyproj.crs import CompoundCRS
from pyproj.exceptions import CRSError, ProjError
from pyproj.transformer import AreaOfInterest, TransformerGroup

from decoders.records import Array, Vector
from rtd.errors import UsageError
from solvers.models.geodesy import SEMI_MAJOR_AXIS, to_geodetic
from solvers.models.geoid import Geoid

GRID_FOLDER = "/usr/local/share/proj"  # PROJ's own is under /home, which the service cannot see

network.set_network_enabled(False)  # type: ignore[attr-defined]
datadir.append_data_dir(GRID_FOLDER)

# m. Beyond this lie the null shifts to and from WGS 84, and Helmerts standing in for a grid.
WORST_ACCURACY = 0.5
_AREA_MARGIN = 3.0  # degrees beyond a target's area of use, as projection zones are often stretched
# Geocentric systems by EPSG code.
_ITRF2020, _WGS84, _ETRF2000, _ETRS89, _NAD83_2011, _GDA2020 = 9988, 4978, 7930, 4936, 6317, 7842
_ITRF_BY_YEAR = {"00": 4919, "05": 4896, "08": 5332, "14": 7789, "20": _ITRF2020}
_PRESENT_ITRF = ("broadcast", "ITRF", "WGS84")
# These names stand for all their realisations, and PROJ would pick any. EUREF's convention is
# ETRF2000, 7 cm from ETRF2020; WGS 84 is kept within centimetres of the newest ITRF.
_ENSEMBLES = {
    "European Terrestrial Reference System 1989 ensemble": (_ETRF2000, _ETRS89),
    "World Geodetic System 1984 ensemble": (_ITRF2020, _WGS84),
}
# National datums are tied to these, seldom to the ITRF: arrive as the first, leave as the second.
_HUBS = (
    (_ETRF2000, _ETRS89), (_ETRS89, _ETRS89), (_ETRS89, _ETRF2000),
    (_NAD83_2011, _NAD83_2011), (_GDA2020, _GDA2020),
)  # fmt: skip
_WGS84_GEOGRAPHIC, _EGM96_HEIGHT = 4979, 5773
_GEOID_DATUMS = 4937, 6319, 7843, _WGS84_GEOGRAPHIC  # the hubs and WGS 84, as geographic systems
_NEWEST_GEOID_DATUMS = 6319, 7843  # the older datums of their countries have older geoids
_GEOID_KIND = "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"

Route = list[Transformer]


class HeightRoute(NamedTuple):
    route: Route  # to longitude, latitude and ellipsoidal height in the datum of the geoid's grid
    height: Callable[[float, float, float], float]  # from those, in the height system's own unit
    description: str


class Search:
    """For one place. Its methods raise UsageError."""

    def __init__(self, source: CRS, position: Array, code: str) -> None:
        self._source, self._code, self._where = source, code, where(position)
        self._latitude, self._longitude = map(math.degrees, to_geodetic(position)[:2])
        self._missing: set[str] = set()  # grids that would help

    def route(self, target: CRS) -> Route:
        self._require_area(target)
        if (route := self._route(target)) is not None:
            return route
        raise UsageError(
            f"PROJ has no transformation from {self._source.name} to {self._code} ({target.name}) "
            f"that is good to {WORST_ACCURACY} m at {self._where}: "
            + self._cure("choose the satellite datum that it rests on, and convert on from there")
        )

    def height_route(self, vertical: CRS, datum: CRS) -> HeightRoute:
        """A geoid's grid is tied to one satellite datum, which need not be the target's `datum`."""
        self._require_area(vertical)
        self._missing.clear()
        if vertical.to_epsg() == _EGM96_HEIGHT:
            return HeightRoute(self.route(CRS(_WGS84_GEOGRAPHIC)), _above_egm96, "EGM96")
        own = [crs for crs in map(CRS, _NEWEST_GEOID_DATUMS) if _datum(crs) == _datum(self._source)]
        starts = *own, datum, *map(CRS, _GEOID_DATUMS), self._source
        for start in map(_geographic, filter(is_like_grs80, starts)):
            if not _serves(start, self._longitude, self._latitude):
                continue  # PROJ would search for many seconds
            end = CompoundCRS(vertical.name, [start.to_2d(), vertical])
            if (step := self._step(start, end)) and (route := self._route(start)):
                return HeightRoute(route, _height_by(step), _geoid_name(step))
        raise UsageError(
            f"PROJ has no geoid for {self._code} ({vertical.name}) from {self._source.name} at "
            f"{self._where}: "
            + self._cure("leave the height system out, and give its grid as --geoid or geoid")
        )

    def _require_area(self, crs: CRS) -> None:
        if not _serves(crs, self._longitude, self._latitude):
            raise UsageError(
                f"{self._code} ({crs.name}) is not meant for {self._where}: choose another"
            )

    def _cure(self, otherwise: str) -> str:
        if not self._missing:
            return otherwise
        return (
            f"it lacks the grid {' or '.join(sorted(self._missing, key=len))}. Look for it at "
            f"https://cdn.proj.org, and put it in {GRID_FOLDER}, or in ~/.local/share/proj if "
            "rtd does not run as a service"
        )

    def _route(self, target: CRS) -> Route | None:
        for legs in _candidates(self._source, target):
            steps = [self._step(start, end) for start, end in legs]
            if None not in steps:
                return [step for step in steps if step is not None]
        return None

    def _step(self, start: CRS, end: CRS) -> Transformer | None:
        """The most accurate operation, if it will do."""
        here = AreaOfInterest(self._longitude, self._latitude, self._longitude, self._latitude)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about missing grids
            try:
                group = TransformerGroup(
                    start, end, always_xy=True, area_of_interest=here, allow_ballpark=False
                )
            except (ProjError, IndexError):
                return None

        def will_do(name: str, accuracy: float) -> bool:
            """A geoid alone always does, however it is rated: it is what users mean."""
            geoid_alone = end.is_compound and not re.search(r" using |\(\d+\).*\(\d+\)", name)
            return geoid_alone or 0 <= accuracy <= WORST_ACCURACY

        for operation in group.unavailable_operations:
            if will_do(operation.name, operation.accuracy):
                lacking = [grid.short_name for grid in operation.grids if not grid.available]
                self._missing.update([" with ".join(lacking)] if lacking else [])
        good = [each for each in group.transformers if will_do(each.description, each.accuracy)]
        return min(good, key=lambda each: (each.accuracy < 0, each.accuracy), default=None)


class TiffGeoid:
    """A geoid's grid as PROJ distributes them. Making one raises ValueError."""

    def __init__(self, path: Path) -> None:
        self.name = path.name
        if "," in (quoted := str(path.absolute()).replace('"', '""')):
            raise ValueError("at a path with a comma, which PROJ cannot open")
        if (kind := _grid_kind(path)) not in (_GEOID_KIND, None):
            raise ValueError(
                f"a grid of the kind {kind}, which does not lead from the ellipsoid to a height "
                f"system: choose one of the kind {_GEOID_KIND}"
            )
        try:
            self._shift = Transformer.from_pipeline(
                f'+proj=vgridshift +grids="{quoted}" +multiplier=1'
            )
        except ProjError:
            raise ValueError("not a GeoTIFF grid of heights that PROJ can read") from None

    def separation(self, latitude: float, longitude: float) -> float:
        height: float = self._shift.transform(longitude, latitude, 0.0, radians=True)[2]
        return height if math.isfinite(height) else math.nan


def _grid_kind(path: Path) -> str | None:
    """The TYPE in a GeoTIFF's metadata. PROJ takes any band of vertical offsets for a geoid."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        found = re.search(rb'<Item name="TYPE">(\w{1,60})<', content)
        return found[1].decode() if found else None


def follow(route: Route, position: Array, year: float) -> Vector:
    x, y, z = position.tolist()
    for step in route:
        x, y, z, _ = step.transform(x, y, z, year)
    return x, y, z


def _height_by(step: Transformer) -> Callable[[float, float, float], float]:
    return lambda longitude, latitude, height: float(step.transform(longitude, latitude, height)[2])


def _geoid_name(step: Transformer) -> str:
    names = step.description.split(" + ")
    return ", ".join(name for name in names if not re.search("axis order|onversion", name))


def _above_egm96(longitude: float, latitude: float, height: float) -> float:
    return height - Geoid.egm96().separation(math.radians(latitude), math.radians(longitude))


def _candidates(source: CRS, target: CRS) -> Iterator[list[tuple[CRS, CRS]]]:
    source = CRS(_ENSEMBLES[_datum(source)][0]) if _datum(source) in _ENSEMBLES else source
    source = _geocentric(source)
    ensemble = _ENSEMBLES.get(_datum(geodetic(target)))
    if ensemble is None:
        yield [(source, target)]
    for arrival, departure in (ensemble, *_HUBS[1:2]) if ensemble else _HUBS:
        yield [(source, CRS(arrival)), (CRS(departure), target)]


def named_frame(frame: str) -> CRS | None:
    """A frame as orbit products name it: IGS20, IGb14, ITR08, ITRF2014, ETRF2000."""
    if frame in _PRESENT_ITRF:
        return CRS(_ITRF2020)
    year = re.fullmatch(r"(?:IG[SbcR]|ITRF?)(?:20)?(\d\d)", frame, re.IGNORECASE)
    if year and year[1] in _ITRF_BY_YEAR:
        return CRS(_ITRF_BY_YEAR[year[1]])
    try:
        crs = CRS(frame)
    except CRSError:
        return None
    return geodetic(crs) if crs.name.lower() == frame.lower() else None  # PROJ matches loosely


def geodetic(crs: CRS) -> CRS:
    assert crs.geodetic_crs is not None
    return crs.geodetic_crs.to_3d()


def _geocentric(crs: CRS) -> CRS:
    return crs if crs.is_geocentric else _with_axes_of(crs, _WGS84)


def _geographic(crs: CRS) -> CRS:
    return _with_axes_of(crs, _WGS84_GEOGRAPHIC) if crs.is_geocentric else crs.to_3d()


def _with_axes_of(crs: CRS, code: int) -> CRS:
    """The same datum."""
    description = {key: value for key, value in crs.to_json_dict().items() if key != "id"}
    model = CRS(code).to_json_dict()
    return CRS.from_json_dict(
        description | {key: model[key] for key in ("type", "coordinate_system")}
    )


def _datum(crs: CRS) -> str:
    return crs.datum.name if crs.datum else ""


def is_like_grs80(crs: CRS) -> bool:
    return crs.ellipsoid is not None and crs.ellipsoid.semi_major_metre == SEMI_MAJOR_AXIS


def _serves(crs: CRS, longitude: float, latitude: float) -> bool:
    area = crs.area_of_use
    if area is None:
        return True
    width = area.east - area.west + (360 if area.east < area.west else 0)
    within = (longitude - area.west + _AREA_MARGIN) % 360 <= width + 2 * _AREA_MARGIN
    return within and area.south - _AREA_MARGIN <= latitude <= area.north + _AREA_MARGIN


def where(position: Array) -> str:
    latitude, longitude, _ = to_geodetic(position)
    return f"latitude {math.degrees(latitude):.1f}°, longitude {math.degrees(longitude):.1f}°"
