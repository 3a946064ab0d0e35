"""`rtd mounts`: what a caster offers."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtd.errors import NoResultError, UsageError

if TYPE_CHECKING:
    from rtd.links.address import NtripAddress
    from rtd.ntrip.source_table import Offer

Place = tuple[float, float]  # latitude and longitude, degrees


def mounts(
    caster: Annotated[
        str,
        typer.Argument(
            metavar="ntrip://HOST|CONFIG.toml",
            help="The caster, or a configuration whose first NTRIP base names it.",
        ),
    ],
    near: Annotated[
        str | None,
        typer.Option(metavar="LAT,LON", help="Sort by distance from here, in degrees."),
    ] = None,
) -> None:
    """List a caster's mountpoints.

        rtd mounts ntrip://caster.example.org --near 46.05,14.51

    With --near, or a configuration's approximate position, the nearest come first.
    """
    import asyncio

    from rtd.links.failure import SourceError
    from rtd.ntrip.client import fetch_table

    address, place = _caster_and_place(caster)
    place = _place(near) if near is not None else place
    try:
        offers = asyncio.run(fetch_table(address))
    except SourceError as error:
        raise NoResultError(f"{address}: {error}") from None
    if not offers:
        raise NoResultError(f"{address} lists no mountpoints: it may show them only to a login.")
    print(_listing(offers, place))


def _caster_and_place(text: str) -> tuple["NtripAddress", Place | None]:
    from rtd.links.address import NtripAddress, parse_url

    place = None
    if "://" not in text and (text.lower().endswith(".toml") or Path(text).is_file()):
        from rtd.config.reader import load_config

        config = load_config(Path(text))
        addresses = [base.url for base in config.bases]
        place = config.rover.approximate_position and config.rover.approximate_position[:2]
    else:
        addresses = [parse_url(text if "://" in text else f"ntrip://{text}")]
    for address in addresses:
        if isinstance(address, NtripAddress):
            return address, place
    raise UsageError("Only a caster has mountpoints: give ntrip://HOST, or a file that names one.")


def _place(text: str) -> Place:
    try:
        latitude, longitude = map(float, text.split(","))
    except ValueError:
        latitude = longitude = math.nan
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise UsageError(
            "--near takes latitude and longitude in degrees, as in --near 46.05,14.51."
        )
    return latitude, longitude


def _listing(offers: list["Offer"], place: Place | None) -> str:
    def distance(offer: "Offer") -> float:
        return offer.distance(*map(math.radians, place)) if place else math.inf

    rows = [("MOUNTPOINT", "KM", "FORMAT", "SYSTEMS", "GGA", "COUNTRY", "PLACE")]
    for offer in sorted(offers, key=lambda offer: (distance(offer), offer.mount.lower())):
        kilometres = f"{distance(offer) / 1000:.1f}" if distance(offer) < math.inf else "-"
        gga = "needed" if offer.needs_position else "-"
        rest = offer.format, offer.systems, gga, offer.country, offer.identifier
        rows.append((offer.mount, kilometres, *rest))
    widths = [min(max(map(len, column)), 32) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    order = (
        f"nearest to {place[0]:g},{place[1]:g} first"
        if place
        else "sorted by name; give --near LAT,LON to have the nearest first"
    )
    return "\n".join([f"{len(offers)} mountpoints, {order}.", *lines])
