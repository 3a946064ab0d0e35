"""A caster's source table."""

import difflib
import math
from dataclasses import dataclass

from rtd.links.failure import Cause, SourceError

MAX_OFFERS = 50_000  # the largest public casters list a few thousand
MAX_ROW = 1024  # bytes of a row that are read; the fields used come within the first 300
_EARTH_RADIUS = 6_371_000.0  # m, mean


@dataclass(frozen=True, slots=True)
class Offer:
    """One STR row: a stream that the caster offers."""

    mount: str
    identifier: str
    format: str
    systems: str
    country: str
    place: tuple[float, float] | None  # latitude and longitude, rad
    needs_position: bool

    def distance(self, latitude: float, longitude: float) -> float:
        """Metres along the ground from a point in rad; infinite when the row gives no place."""
        if self.place is None:
            return math.inf
        north, east = self.place[0] - latitude, self.place[1] - longitude
        across = math.cos(latitude) * math.cos(self.place[0])
        haversine = math.sin(north / 2) ** 2 + across * math.sin(east / 2) ** 2
        return 2 * _EARTH_RADIUS * math.asin(math.sqrt(min(haversine, 1.0)))


def parse_table(body: bytes) -> list[Offer]:
    """Raises SourceError."""
    offers: list[Offer] = []
    for line in body.splitlines():
        if line.startswith(b"STR;"):
            if len(offers) == MAX_OFFERS:
                raise SourceError(Cause.REPLY, f"The source table is over {MAX_OFFERS} streams.")
            fields = [field.strip() for field in _printable(line[:MAX_ROW]).split(";")] + [""] * 11
            place = _place(fields[9], fields[10])
            mount, identifier, form = fields[1:4]
            offers.append(
                Offer(mount, identifier, form, fields[6], fields[8], place, fields[11] == "1")
            )
    return offers


def explain_missing(mount: str, offers: list[Offer]) -> str:
    """Why a caster that lists `offers` may have refused `mount`."""
    names = {offer.mount.lower(): offer.mount for offer in offers}
    if not mount:
        return "The URL names no mountpoint: `rtd mounts` lists them."
    if any(offer.mount == mount for offer in offers):
        return f"The mountpoint {mount} is listed but not served: its base may be down."
    nearest = [names[name] for name in difflib.get_close_matches(mount.lower(), names, cutoff=0.5)]
    cure = f"The nearest names are {', '.join(nearest)}." if nearest else "`rtd mounts` lists them."
    return f"The mountpoint {mount} is not offered: it is misspelt, or its base is down. {cure}"


def _printable(line: bytes) -> str:
    """The text, without control characters that would steer a terminal."""
    try:
        text = line.decode()
    except UnicodeDecodeError:
        text = line.decode("latin-1")
    return "".join(filter(str.isprintable, text))


def _place(latitude: str, longitude: str) -> tuple[float, float] | None:
    try:
        north, east = float(latitude), float(longitude)
    except ValueError:
        return None
    stated = abs(north) <= 90 and abs(east) <= 360 and (north, east) != (0, 0)
    return (math.radians(north), math.radians(east)) if stated else None
