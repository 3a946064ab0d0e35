"""Solutions as one JSON object a line. docs/outputs.md describes the keys."""

import json
import math
from collections.abc import Sequence
from typing import Any

from decoders.records import Array
from rtd.outputs.converted import Converted, decimal_year
from rtd.outputs.heights import GeoidModel, altitude_of
from solvers.models.geodesy import local_axes, to_geodetic
from solvers.solution import Heading, Solution

VERSION = 1  # rises when a key goes or changes its meaning, not when one is added

_ESTIMATE_KEYS = (
    "x", "y", "z", "latitude", "longitude", "height",
    "sigma_east", "sigma_north", "sigma_up",
    "velocity_east", "velocity_north", "velocity_up",
    "hdop", "pdop",
)  # fmt: skip
_ESTIMATE_DECIMALS = (4, 4, 4, 9, 9, 4, 4, 4, 4, 3, 3, 3, 2, 2)
PROTECTION_KEYS = ("protection_horizontal", "protection_vertical")
HEADING_KEYS = ("heading", "pitch", "roll", "sigma_heading", "heading_quality", "antenna_distance")
_GRID_KEYS = ("easting", "northing", "grid_height")
_ATMOSPHERE_KEYS = ("zenith_delay", "sigma_zenith_delay", "gradient_north", "gradient_east")


def solution_fields(solution: Solution, geoid: GeoidModel | None = None) -> dict[str, Any]:
    """The same keys throughout a run, with None for what is not known."""
    estimate, base = solution.estimate, solution.base
    values = [math.nan] * len(_ESTIMATE_KEYS)
    if estimate:
        latitude, longitude, height = to_geodetic(estimate.position)
        axes = local_axes(estimate.position)
        velocity = estimate.velocity
        values = [
            *estimate.position.tolist(),
            *(math.degrees(latitude), math.degrees(longitude), height),
            *sigmas(axes @ estimate.covariance @ axes.T),
            *([math.nan] * 3 if velocity is None else (axes @ velocity).tolist()),
            *(estimate.dilution.horizontal, estimate.dilution.position),
        ]
    utc = solution.time.to_utc(solution.leap_seconds, decimals=3)
    converted = solution if isinstance(solution, Converted) else None
    altitude = altitude_of(solution, geoid) if estimate else None
    clock, session = solution.receiver_clock, solution.session
    return {
        "version": VERSION,
        "time": utc.isoformat(timespec="milliseconds") + "Z",
        "gps_time": str(solution.time),
        "mode": solution.mode.value,
        "quality": solution.quality.value,
        "reason": solution.reason or None,
        "frame": solution.frame,
        "epoch": round(decimal_year(solution.time), 4) if estimate else None,
        "crs": converted and converted.crs,
        **dict(zip(_ESTIMATE_KEYS, map(rounded, values, _ESTIMATE_DECIMALS), strict=True)),
        "altitude": altitude and rounded(altitude.metres, 4),
        "geoid": altitude and altitude.geoid,
        **_lengths(_GRID_KEYS, converted.grid if converted else None, 4),
        "satellites": estimate.satellites_used if estimate else 0,
        "ratio": round(stated_ratio(solution), 2),
        "age": rounded(base.age, 2) if base else None,
        "base": base
        and {
            "id": base.station_id,
            **{axis: rounded(value, 4) for axis, value in zip("xyz", base.position, strict=True)},
        },
        "slips": solution.slips,
        "session": session and {"start": str(session.start), "epochs": session.epochs},
        **_lengths(_ATMOSPHERE_KEYS, solution.atmosphere, 5),
        "receiver_clock": None if clock is None else rounded(clock, 12),
        **_lengths(PROTECTION_KEYS, estimate.protection if estimate else None, 3),
        "risk": float(f"{estimate.risk:.2g}") if estimate and estimate.risk is not None else None,
        "fixed_ambiguities": solution.fixed_ambiguities,
        **(heading_fields(solution.heading) if solution.heading else {}),
    }


def heading_fields(heading: Heading) -> dict[str, Any]:
    angles = heading.pitch, heading.roll, heading.sigma
    values = (
        heading_degrees(heading, 3),
        *(rounded(math.degrees(angle), 3) for angle in angles),
        heading.quality.value,
        heading.length and round(heading.length, 4),
    )
    return dict(zip(HEADING_KEYS, values, strict=True))


def heading_degrees(heading: Heading, decimals: int) -> float | None:
    """From 0 to under 360, and None unless it is fixed."""
    degrees = rounded(math.degrees(heading.heading), decimals)
    return None if degrees is None else degrees % 360


def format_json(solution: Solution, geoid: GeoidModel | None = None) -> bytes:
    return json_line(solution_fields(solution, geoid))


def json_line(fields: dict[str, Any]) -> bytes:
    return json.dumps(fields, separators=(",", ":"), allow_nan=False).encode() + b"\n"


def sigmas(covariance: Array) -> list[float]:
    return [math.sqrt(max(variance, 0.0)) for variance in covariance.diagonal().tolist()]


def stated_ratio(solution: Solution) -> float:
    """The ratio, held to what fits a column: a perfect fit makes it infinite."""
    return min(float(solution.ratio), 999.9) if solution.ratio > 0 else 0.0


def _lengths(keys: Sequence[str], values: Sequence[float] | None, decimals: int) -> dict[str, Any]:
    if values is None:
        return dict.fromkeys(keys)
    return {key: rounded(value, decimals) for key, value in zip(keys, values, strict=True)}


def rounded(value: float, decimals: int) -> float | None:
    return round(float(value), decimals) if math.isfinite(value) else None
