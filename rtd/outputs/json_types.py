"""A JSON solution's keys, for type checkers. docs/outputs.md describes them."""

from typing import NotRequired, TypedDict


class BaseFields(TypedDict):
    id: int | None
    x: float
    y: float
    z: float


class SessionFields(TypedDict):
    start: str
    epochs: int


class SolutionFields(TypedDict):
    """One epoch. Lengths are in metres and angles in degrees; None is for what is not known."""

    version: int
    time: str
    gps_time: str
    mode: str
    quality: str
    reason: str | None
    frame: str | None
    epoch: float | None
    crs: str | None
    x: float | None
    y: float | None
    z: float | None
    latitude: float | None
    longitude: float | None
    height: float | None
    sigma_east: float | None
    sigma_north: float | None
    sigma_up: float | None
    velocity_east: float | None
    velocity_north: float | None
    velocity_up: float | None
    hdop: float | None
    pdop: float | None
    altitude: float | None
    geoid: str | None
    easting: float | None
    northing: float | None
    grid_height: float | None
    satellites: int
    ratio: float
    age: float | None
    base: BaseFields | None
    slips: int
    session: SessionFields | None
    zenith_delay: float | None
    sigma_zenith_delay: float | None
    gradient_north: float | None
    gradient_east: float | None
    receiver_clock: float | None
    protection_horizontal: float | None
    protection_vertical: float | None
    risk: float | None
    fixed_ambiguities: int | None
    # Only while mode heading runs.
    heading: NotRequired[float | None]
    pitch: NotRequired[float | None]
    roll: NotRequired[float | None]
    sigma_heading: NotRequired[float | None]
    heading_quality: NotRequired[str]
    antenna_distance: NotRequired[float | None]
