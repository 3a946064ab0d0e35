"""Every figure of a report, as plain data. docs/outputs.md describes the keys."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from decoders.records import Array
from decoders.records.signals import satellite_name
from rtd import __version__
from rtd.outputs.converted import Placed, decimal_year
from rtd.outputs.heights import GeoidModel, altitude_at
from rtd.outputs.json_lines import rounded, sigmas
from solvers.models.geodesy import local_axes, to_geodetic
from solvers.sessions.coordinates import Coordinates
from solvers.sessions.history import Point, SessionReport
from solvers.solution import Quality

if TYPE_CHECKING:
    from rtd.outputs.frames import Conversion

FORMAT, VERSION = "rtd-report", 1

Figures = dict[str, Any]


def figures(
    report: SessionReport, conversion: Conversion | None = None, geoid: GeoidModel | None = None
) -> Figures:
    """Lengths in m, angles in degrees, times in GPS time; None for what is not known."""
    middle = report.start + (report.end - report.start) / 2
    results = [adopted_position(report, point) for point in report.points]
    places = [
        conversion.place(each, report.frame, middle) if conversion else None for each in results
    ]
    points = [_point(report, point) for point in report.points]
    for described, result, placed in zip(points, results, places, strict=True):
        altitude = altitude_at(result, placed, geoid)
        described |= {"altitude": _number(altitude.metres), "geoid": altitude.geoid}
    document = {
        "format": FORMAT,
        "version": VERSION,
        "program": f"rtd {__version__}",
        "mode": report.mode.value,
        "method": report.method,
        "quality": report.quality.value,
        "frame": report.frame,
        "epoch": round(decimal_year(middle), 4),
        "start": str(report.start),
        "end": str(report.end),
        "duration": round(report.end - report.start, 3),
        "epochs": report.epochs,
        "ending": report.ending or None,
        "points": points,
        "vectors": _vectors(report),
        "converted": None,
        "models": report.models,
        "statistics": {name: _number(value, 9) for name, value in report.statistics.items()},
        "series": _series(report, results[0]),
        "satellites": _satellites(report),
        "slip_count": report.history.slip_count,
        "slips": [
            {
                "seconds": round(slip.time - report.start, 3),
                "satellite": satellite_name(slip.satellite),
                "repaired": bool(slip.repaired),
            }
            for slip in report.history.slips
        ],
        "iterations": [
            {
                "signal": each.signal,
                "step": _number(each.step, 6),
                "xyz": _numbers(each.position),
                "objective": _number(each.objective, 9),
            }
            for each in report.iterations
        ],
    }
    if conversion:
        document["converted"] = {
            "crs": conversion.code,
            "operation": conversion.describe(results[0], report.frame),
            "points": [
                _converted(point.name, placed, conversion.has_xyz)
                for point, placed in zip(report.points, places, strict=True)
                if placed
            ],
        }
    return document


def _converted(name: str, placed: Placed, has_xyz: bool) -> Figures:
    return {
        "name": name,
        **_angles(placed.position),
        "grid": placed.grid and _numbers(placed.grid),
        "xyz": _numbers(placed.position) if has_xyz else None,
        "altitude": _number(placed.altitude),
    }


def _solutions(point: Point) -> dict[str, Coordinates]:
    both = {"fixed": point.fixed, "float": point.floating}
    return {kind: coordinates for kind, coordinates in both.items() if coordinates}


def _result(report: SessionReport, point: Point) -> str:
    if point.fixed and report.quality in (Quality.FIXED, Quality.PPP):
        return "fixed"
    return "float" if point.floating else "given"


def adopted_position(report: SessionReport, point: Point) -> Array:
    result = _solutions(point).get(_result(report, point))
    position = result.position if result else point.given
    assert position is not None
    return position


def _point(report: SessionReport, point: Point) -> Figures:
    described: Figures = {
        "name": point.name,
        "antenna": " ".join(point.antenna.split()) or None,
        "calibrated": bool(point.calibrated),
        "antenna_offset_enu": _numbers(point.antenna_offset),
        "position_source": point.position_source or None,
        "antenna_height_source": point.height_source or None,
        "result": _result(report, point),
        "given": None,
        "fixed": None,
        "float": None,
    }
    if point.given is not None:
        described["given"] = {"xyz": _numbers(point.given), **_angles(point.given)}
    for kind, (position, covariance) in _solutions(point).items():
        spread = _spread(covariance, local_axes(position))
        described[kind] = {"xyz": _numbers(position), **_angles(position), **spread}
    return described


def _vectors(report: SessionReport) -> list[Figures]:
    """From each base, which is held fixed, to each solved point."""
    vectors = []
    for base in report.points:
        if base.given is None or base.floating:
            continue
        axes = local_axes(base.given)
        for point in report.points:
            for kind, (position, covariance) in _solutions(point).items():
                vector = position - base.given
                east, north, _ = local = axes @ vector
                vectors.append(
                    {
                        "from": base.name,
                        "to": point.name,
                        "solution": kind,
                        "xyz": _numbers(vector),
                        "enu": _numbers(local),
                        "length": _number(float(np.linalg.norm(vector))),
                        "azimuth": _number(math.degrees(math.atan2(east, north)) % 360, 6),
                        **_spread(covariance, axes),
                    }
                )
    return vectors


def _angles(position: Array) -> Figures:
    latitude, longitude, height = to_geodetic(position)
    return {
        "latitude": _number(math.degrees(latitude), 10),
        "longitude": _number(math.degrees(longitude), 10),
        "height": _number(height),
    }


def _spread(covariance: Array, axes: Array) -> Figures:
    return {
        "sigma_enu": _numbers(sigmas(axes @ covariance @ axes.T), 5),
        "covariance_xyz": [_numbers(row, 12) for row in covariance],
    }


def _series(report: SessionReport, final: Array) -> Figures:
    """Columns, with a row for each sample of the session."""
    samples, axes = report.history.samples, local_axes(final)
    offsets = np.array([axes @ (each.position - final) for each in samples]).reshape(-1, 3)
    spreads = np.array([sigmas(axes @ each.covariance @ axes.T) for each in samples]).reshape(-1, 3)
    air = np.array([each.atmosphere or (math.nan,) * 4 for each in samples]).reshape(-1, 4)
    names = (
        "east", "north", "up", "sigma_east", "sigma_north", "sigma_up",
        "zenith_delay", "sigma_zenith_delay", "gradient_north", "gradient_east",
    )  # fmt: skip
    columns = np.hstack([offsets, spreads, air]).T
    return {
        "seconds": [round(each.time - report.start, 3) for each in samples],
        "quality": [each.quality.value for each in samples],
        **{name: _numbers(column, 5) for name, column in zip(names, columns, strict=True)},
        "receiver_clock": [_number(each.receiver_clock, 12) for each in samples],
    }


def _satellites(report: SessionReport) -> Figures:
    """Columns for each satellite; `sample` is the row of the series."""
    rows = defaultdict(list)
    for index, each in enumerate(report.history.samples):
        angles = np.degrees(each.azimuth), np.degrees(each.elevation)
        table = np.column_stack([*angles, each.phase_residual, each.code_residual])
        for satellite, row in zip(each.satellite.tolist(), table.tolist(), strict=True):
            rows[satellite].append([index, *row])
    satellites = {}
    for satellite in sorted(rows):
        sample, azimuth, elevation, phase, code = np.array(rows[satellite]).T
        satellites[satellite_name(satellite)] = {
            "sample": sample.astype(int).tolist(),
            "azimuth": _numbers(azimuth, 1),
            "elevation": _numbers(elevation, 1),
            "phase_residual": _numbers(phase),
            "code_residual": _numbers(code, 2),
        }
    return satellites


def _numbers(values: Any, decimals: int = 4) -> list[float | None]:
    return [_number(value, decimals) for value in np.asarray(values).tolist()]


def _number(value: float | None, decimals: int = 4) -> float | None:
    return None if value is None else rounded(value, decimals)
