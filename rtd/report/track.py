"""A moving rover's solutions, kept small, and the figures of its report."""

import math
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from decoders.records import Array, Bools, GpsTime
from rtd.engine.markers import Placed, describe
from rtd.outputs.json_lines import rounded, sigmas
from rtd.report.figures import Figures
from solvers.models.geodesy import local_axes, to_geodetic
from solvers.solution import Mode, Quality, Solution

QUALITIES = list(Quality)  # worst first; a track holds their indices
AIMS = {Mode.RTK: Quality.FIXED, Mode.PPP_KINEMATIC: Quality.PPP}
NO_DATA = "the rover's files have no observations"

_COLUMNS = (
    "seconds", "quality", "reason", "slips", "age", "x", "y", "z",
    "sigma_east", "sigma_north", "sigma_up", "horizontal", "vertical", "used", "in_view",
)  # fmt: skip
_MAX_REASONS = 5000  # different ones: some hold a number
_MAX_LOSSES = 2000  # the longest
_GAP_FACTOR = 2.5  # times the usual step: more than one epoch is missing


class TrackLog:
    """120 bytes for each epoch."""

    def __init__(self, mode: Mode) -> None:
        self._mode, self._values = mode, array("d")
        self._start: GpsTime | None = None
        self._reasons = {"": 0}
        self._frames: dict[Quality, str | None] = {}

    def add(self, solution: Solution) -> None:
        self._start = self._start or solution.time
        estimate, nan = solution.estimate, math.nan
        if len(self._reasons) < _MAX_REASONS:
            self._reasons.setdefault(solution.reason, len(self._reasons))
        self._frames[solution.quality] = solution.frame
        row = [solution.time - self._start, QUALITIES.index(solution.quality)]
        row += self._reasons.get(solution.reason, 0), solution.slips
        row.append(solution.base.age if solution.base else nan)
        if estimate:
            axes = local_axes(estimate.position)
            row += *estimate.position.tolist(), *sigmas(axes @ estimate.covariance @ axes.T)
            row += estimate.protection or (nan, nan)
            row += estimate.satellites_used, len(estimate.sky.satellite)
        self._values.extend(row + [nan] * (len(_COLUMNS) - len(row)))

    def track(self) -> "Track":
        """Needs an epoch with a position."""
        assert self._start is not None
        table = np.frombuffer(self._values).reshape(-1, len(_COLUMNS))
        columns = dict(zip(_COLUMNS, table.T, strict=True))
        earliest, best = columns["seconds"].min(), columns["quality"].max()
        columns["seconds"] = columns["seconds"] - earliest
        positions = np.column_stack([columns[axis] for axis in "xyz"])
        # A position of the track itself, since a ring's middle may be far from any.
        candidates = positions[columns["quality"] == best]
        apart = np.linalg.norm(candidates - np.median(candidates, axis=0), axis=1)
        origin = candidates[apart.argmin()]
        local = local_axes(origin) @ (positions - origin).T
        columns |= dict(zip(("east", "north", "up"), local, strict=True))
        # Over kilometres the ground curves away from the origin's horizon.
        heights = [to_geodetic(position)[2] for position in positions]
        columns["up"] = np.array(heights) - to_geodetic(origin)[2]
        start, frame = self._start + earliest, self._frames[QUALITIES[int(best)]]
        return Track(self._mode, start, origin, frame, columns, list(self._reasons))


@dataclass(frozen=True, eq=False)
class Track:
    mode: Mode
    start: GpsTime
    origin: Array  # of east, north and up
    frame: str | None
    columns: dict[str, Array]  # a row for each epoch; NaN for what is not known
    reasons: list[str]

    def __getitem__(self, column: str) -> Array:
        return self.columns[column]

    @property
    def duration(self) -> float:
        return float(self["seconds"].max())

    @property
    def step(self) -> float:
        """The usual seconds between epochs."""
        steps = np.diff(self["seconds"])
        return float(np.median(steps)) if len(steps) else 0.0

    def of(self, quality: Quality) -> Bools:
        rows: Bools = self["quality"] == QUALITIES.index(quality)
        return rows


def track_figures(track: Track, rover: str, placed: Sequence[Placed], direction: str) -> Figures:
    """Lengths in m, angles in degrees, times in GPS time. docs/outputs.md describes the keys."""
    latitude, longitude, height = to_geodetic(track.origin)
    losses = sorted(_losses(track), key=lambda loss: loss["duration"], reverse=True)
    return {
        "rover": rover,
        "direction": direction,
        "frame": track.frame,
        "start": str(track.start),
        "end": str(track.start + track.duration),
        "epochs": len(track["seconds"]),
        "origin": {
            "latitude": round(math.degrees(latitude), 9),
            "longitude": round(math.degrees(longitude), 9),
            "height": round(height, 4),
        },
        "stations": {name: describe(station) for name, station in placed},
        "qualities": {
            quality.value: _of_quality(track, rows)
            for quality in reversed(QUALITIES)
            if (rows := track.of(quality)).any()
        },
        "loss_count": len(losses),
        "losses": sorted(losses[:_MAX_LOSSES], key=lambda loss: loss["start"]),
    }


def _of_quality(track: Track, rows: Bools) -> Figures:
    columns = {
        "sigma_horizontal": np.hypot(track["sigma_east"], track["sigma_north"]),
        "sigma_up": track["sigma_up"],
        "protection_horizontal": track["horizontal"],
        "protection_vertical": track["vertical"],
    }
    medians = {}
    for name, column in columns.items():
        known = column[rows & np.isfinite(column)]
        medians[name] = rounded(float(np.median(known)), 4) if len(known) else None
    return {"epochs": int(rows.sum()), **medians}


def _losses(track: Track) -> Iterator[Figures]:
    """Each run of epochs below what the mode aims at, and each gap in the data."""
    seconds, step = track["seconds"], track.step
    below = np.concatenate([[False], ~track.of(AIMS[track.mode]), [False]])
    for first, end in np.flatnonzero(np.diff(below)).reshape(-1, 2).tolist():
        reasons = [track.reasons[int(number)] for number in track["reason"][first:end]]
        yield {
            "start": str(track.start + seconds[first]),
            "duration": round(seconds[end - 1] - seconds[first] + step, 3),
            "epochs": end - first,
            "quality": QUALITIES[int(track["quality"][first:end].min())].value,
            "satellites_before": int(track["used"][first - 1]) if first else None,
            "satellites_least": int(np.nan_to_num(track["used"][first:end]).min()),
            "slips": int(track["slips"][first]),
            "first_reason": reasons[0] or None,
            "main_reason": Counter(reasons).most_common(1)[0][0] or None,
        }
    for last in np.flatnonzero(np.diff(seconds) > _GAP_FACTOR * step).tolist():
        yield {
            "start": str(track.start + (seconds[last] + step)),
            "duration": round(seconds[last + 1] - seconds[last] - step, 3),
            "epochs": 0,
            "quality": Quality.NONE.value,
            "satellites_before": int(np.nan_to_num(track["used"][last])),
            "satellites_least": 0,
            "slips": 0,
            "first_reason": NO_DATA,
            "main_reason": NO_DATA,
        }
