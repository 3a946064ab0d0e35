"""Positions into another coordinate reference system, through PROJ, at the observation's epoch.

Importing this loads PROJ, so do it only when a conversion is asked for.
"""

import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np
from pyproj import CRS, Transformer, network
from pyproj.exceptions import CRSError, ProjError
from pyproj.transformer import AreaOfInterest, TransformerGroup

from decoders.records import Array, GpsTime
from rtd.errors import UsageError
from rtd.outputs.converted import Converted, Placed, decimal_year
from solvers.models.geodesy import SEMI_MAJOR_AXIS, to_ecef, to_geodetic
from solvers.solution import BASE_FRAME, Solution

network.set_network_enabled(False)  # type: ignore[attr-defined]

# m. Beyond this lie the null shifts to and from WGS 84, and Helmerts standing in for a grid.
WORST_ACCURACY = 0.5
_AREA_MARGIN = 3.0  # degrees beyond a target's area of use, as projection zones are often stretched
_REROUTE_DISTANCE = 20_000.0  # m from where a route was chosen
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

Route = list[Transformer]


class Conversion:
    """Making one, and converting, raise UsageError rather than shift by a guess."""

    def __init__(self, crs: str, base_crs: str | None = None) -> None:
        target = _parse(crs)
        self.code, self.name = crs.strip().upper(), target.name
        self._target = target.to_3d()
        self._geodetic = _geodetic(target)
        self.has_xyz = _is_like_grs80(self._geodetic)
        self._base = _geodetic(_parse(base_crs)) if base_crs else None
        if self._base is not None and not _is_like_grs80(self._base):
            raise UsageError(
                f"{base_crs} is a classical datum, which Earth-centred coordinates cannot be in: "
                "give the base's satellite datum, such as EPSG:4258 for ETRS89"
            )
        self._unproject = Transformer.from_crs(self._target, self._geodetic, always_xy=True)
        self._routes: dict[str, tuple[Array, Route | str]] = {}  # or why there is none

    def layout(self, coordinates: str) -> str:
        """The columns of a .pos or .csv file, given those asked for."""
        if coordinates == "enu":
            raise UsageError("a crs does not apply to enu, the vector from the base: leave one out")
        if coordinates == "xyz" and not self.has_xyz:
            raise UsageError(f"{self.code} has no Earth-centred coordinates: leave xyz out")
        if coordinates == "xyz" or self._target.is_geocentric:
            return "xyz"
        return "grid" if self._target.is_projected else "llh"

    def require_base_frame(self) -> None:
        if self._base is None:
            raise UsageError(
                f"cannot convert to {self.code}, as a base does not say which frame its "
                "coordinates are in: state it with --base-crs or the base_crs key, such as "
                "EPSG:4258 for ETRS89"
            )

    def convert(self, solution: Solution) -> Solution:
        estimate, base, frame = solution.estimate, solution.base, solution.frame
        if estimate is None or frame is None:
            return solution
        position, grid = self.place(estimate.position, frame, solution.time)
        if base is not None:  # with the rover, so that the vector between them stays
            base = replace(base, position=base.position + position - estimate.position)
        values = {field.name: getattr(solution, field.name) for field in fields(Solution)}
        values |= {"estimate": replace(estimate, position=position), "base": base}
        values["frame"] = self._geodetic.name
        return Converted(**values, crs=self.code, grid=grid, unconverted=estimate.position)

    def place(self, position: Array, frame: str, time: GpsTime) -> Placed:
        year = decimal_year(time)
        x, y, z = position.tolist()
        for step in self._route(frame, position):
            x, y, z, _ = step.transform(x, y, z, year)
        if not math.isfinite(x + y + z):
            raise UsageError(f"{_where(position)} lies outside the grids that {self.code} needs")
        if self._target.is_geocentric:
            return Placed(np.array([x, y, z]), None)
        longitude, latitude, height = self._unproject.transform(x, y, z)
        shifted = to_ecef(math.radians(latitude), math.radians(longitude), height)
        return Placed(shifted, (x, y, z) if self._target.is_projected else None)

    def describe(self, position: Array, frame: str) -> str:
        """The datum shifts applied, by their EPSG names, and how good they are said to be."""
        route = self._route(frame, position)
        names = [name for step in route for name in step.description.split(" + ")]
        shifts = [name for name in names if re.search(r" to .*\(\d+\)$", name)]
        if not shifts:
            return f"{self.code} ({self.name}) needs no datum shift from the {frame} frame"
        accuracy = sum(max(step.accuracy, 0.0) for step in route)
        stated = f", good to {accuracy:.2g} m by the EPSG registry" if accuracy else ""
        return f"from the {frame} frame to {self.code} ({self.name}) by {', '.join(shifts)}{stated}"

    def _route(self, frame: str, position: Array) -> Route:
        known = self._routes.get(frame)
        if known is None or np.linalg.norm(position - known[0]) > _REROUTE_DISTANCE:
            known = self._routes[frame] = position, self._find(frame, position)
        if isinstance(known[1], str):
            raise UsageError(known[1])
        return known[1]

    def _find(self, frame: str, position: Array) -> Route | str:
        if frame == BASE_FRAME:
            self.require_base_frame()
        source = self._base if frame == BASE_FRAME else _named(frame)
        if source is None:
            return f"cannot convert to {self.code} from {frame!r}, a frame that PROJ does not know"
        latitude, longitude = map(math.degrees, to_geodetic(position)[:2])
        if not _serves(self._target, longitude, latitude):
            return f"{self.code} ({self.name}) is not meant for {_where(position)}: choose another"
        here = AreaOfInterest(longitude, latitude, longitude, latitude)
        missing: set[str] = set()
        for legs in self._candidates(source):
            steps = [_step(start, end, here, missing) for start, end in legs]
            route = [step for step in steps if step is not None]
            if len(route) == len(legs):
                return route
        cure = "choose the satellite datum that it rests on, and convert on from there"
        if missing:
            cure = f"it lacks {', '.join(sorted(missing))}, to be put in ~/.local/share/proj"
        return (
            f"PROJ has no transformation from {source.name} to {self.code} ({self.name}) that is "
            f"good to {WORST_ACCURACY} m at {_where(position)}: {cure}"
        )

    def _candidates(self, source: CRS) -> Iterator[list[tuple[CRS, CRS]]]:
        source = CRS(_ENSEMBLES[_datum(source)][0]) if _datum(source) in _ENSEMBLES else source
        source = _geocentric(source)
        ensemble = _ENSEMBLES.get(_datum(self._geodetic))
        if ensemble is None:
            yield [(source, self._target)]
        for arrival, departure in (ensemble, *_HUBS[1:2]) if ensemble else _HUBS:
            yield [(source, CRS(arrival)), (CRS(departure), self._target)]


def _step(start: CRS, end: CRS, here: AreaOfInterest, missing: set[str]) -> Transformer | None:
    """The most accurate operation, if it will do. Adds to `missing` the grids that would help."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about those grids
        try:
            group = TransformerGroup(
                start, end, always_xy=True, area_of_interest=here, allow_ballpark=False
            )
        except (ProjError, IndexError):
            return None
    for operation in group.unavailable_operations:
        if 0 <= operation.accuracy <= WORST_ACCURACY:
            missing.update(grid.short_name for grid in operation.grids if not grid.available)
    good = [each for each in group.transformers if 0 <= each.accuracy <= WORST_ACCURACY]
    return min(good, key=lambda each: each.accuracy, default=None)


def _parse(text: str) -> CRS:
    if not re.fullmatch(r"EPSG:[0-9]{1,6}(\+[0-9]{1,6})?", text.strip().upper()):
        raise UsageError(f"{text!r} is not a reference system: give its code, such as EPSG:4258")
    try:
        crs = CRS(text.strip().upper())
    except CRSError:
        raise UsageError(f"PROJ knows no reference system {text}: check the number") from None
    if crs.geodetic_crs is None or (crs.is_compound and not crs.is_projected):
        raise UsageError(
            f"{text} ({crs.name}) cannot hold a position: choose a geographic, geocentric or "
            "projected system; a height system goes with a projected one"
        )
    unit = crs.geodetic_crs.axis_info[0].unit_name
    if unit not in ("degree", "metre") or (crs.prime_meridian and crs.prime_meridian.longitude):
        raise UsageError(f"{text} ({crs.name}) is not in degrees from Greenwich: choose another")
    return crs


def _named(frame: str) -> CRS | None:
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
    return _geodetic(crs) if crs.name.lower() == frame.lower() else None  # PROJ matches loosely


def _geodetic(crs: CRS) -> CRS:
    assert crs.geodetic_crs is not None
    return crs.geodetic_crs.to_3d()


def _geocentric(crs: CRS) -> CRS:
    """The same datum with Earth-centred axes."""
    if crs.is_geocentric:
        return crs
    description = {key: value for key, value in crs.to_json_dict().items() if key != "id"}
    axes = CRS(_WGS84).to_json_dict()["coordinate_system"]
    return CRS.from_json_dict(description | {"type": "GeodeticCRS", "coordinate_system": axes})


def _datum(crs: CRS) -> str:
    return crs.datum.name if crs.datum else ""


def _is_like_grs80(crs: CRS) -> bool:
    return crs.ellipsoid is not None and crs.ellipsoid.semi_major_metre == SEMI_MAJOR_AXIS


def _serves(crs: CRS, longitude: float, latitude: float) -> bool:
    area = crs.area_of_use
    if area is None:
        return True
    width = area.east - area.west + (360 if area.east < area.west else 0)
    within = (longitude - area.west + _AREA_MARGIN) % 360 <= width + 2 * _AREA_MARGIN
    return within and area.south - _AREA_MARGIN <= latitude <= area.north + _AREA_MARGIN


def _where(position: Array) -> str:
    latitude, longitude, _ = to_geodetic(position)
    return f"latitude {math.degrees(latitude):.1f}°, longitude {math.degrees(longitude):.1f}°"
