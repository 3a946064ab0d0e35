"""The pictures of a track. Every epoch is drawn, but each point of a picture only once, so a day
of data stays small and a lone stray epoch still shows."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from decoders.records import Array
from rtd.report.plots import BLUE, GREEN, ORANGE, PINK, RED
from rtd.report.svg import BOTTOM, LEFT, RIGHT, TOP, WIDTH, Chart, picture, round_step, stroke, text
from rtd.report.track import Track
from solvers.solution import Quality

GREY, _BLACK = "#999", "#111"
COLOURS = {  # in order of drawing: what went wrong lies on top
    Quality.FIXED: GREEN,
    Quality.PPP: "#56b4e9",
    Quality.FLOAT: ORANGE,
    Quality.DIFFERENTIAL: BLUE,
    Quality.SINGLE: RED,
    Quality.NONE: _BLACK,
}
_HEIGHT, _MAP_HEIGHT, _DOT = 135, 460, 2.5
_MIN_HALF_RANGE = 0.02  # m
_MAX_STEPS = 4000
_SIGMAS = 3  # stand in where there is no protection level


def _cells(x: Array, y: Array) -> str:
    """A path through each whole-numbered point that is met, with those above each other joined."""
    known = np.isfinite(x + y)
    span = 4 * _MAP_HEIGHT  # more than any picture's height
    cells = np.unique(np.rint(x[known]).astype(int) * span + np.rint(y[known]).astype(int))
    firsts, lasts = cells[~np.isin(cells - 1, cells)], cells[~np.isin(cells + 1, cells)]
    runs = zip(firsts.tolist(), lasts.tolist(), strict=True)
    return "".join(f"M{first // span} {first % span}v{last - first}" for first, last in runs)


def _steps(x: Array, y: Array) -> str:
    """A path from each point to the next where they do not touch, unless there are too many."""
    points = np.rint(np.column_stack([x, y])[np.isfinite(x + y)]).astype(int)
    steps = np.hstack([points[:-1], np.diff(points, axis=0)])
    steps = np.unique(steps[np.hypot(*steps[:, 2:].T) > _DOT], axis=0)
    if len(steps) > _MAX_STEPS:
        return ""
    return "".join("M{} {}l{} {}".format(*step) for step in steps.tolist())


def _chart(track: Track, title: str, low: float, high: float, height: int = _HEIGHT) -> Chart:
    return Chart(title, track.start.to_datetime(), track.duration, low, high, height)


def _by_quality(track: Track, x: Array, y: Array, size: float = _DOT) -> Iterator[str]:
    for quality, colour in COLOURS.items():
        rows = track.of(quality)
        yield stroke(_cells(x[rows], y[rows]), colour, size)


def _bound(track: Track, axis: str) -> Array:
    level = track["vertical" if axis == "up" else "horizontal"]
    return np.where(np.isnan(level), _SIGMAS * track[f"sigma_{axis}"], level)


def _extent(track: Track, axis: str) -> tuple[float, float]:
    """Where the rover surely went, so that a still one's float epochs do not set the scale."""
    values, bound = track[axis], _bound(track, axis)
    best = track["quality"] == track["quality"].max()
    low, high = np.nanmin([*(values + bound), 0.0]), np.nanmax([*(values - bound), 0.0])
    usual = np.median(bound[best & np.isfinite(bound)]) if np.isfinite(bound[best]).any() else 0.0
    margin = max(0.06 * (high - low) + 2 * usual, _MIN_HALF_RANGE)
    return float(low - margin), float(high + margin)


def ground_track(track: Track) -> str:
    (west, east), (south, north) = _extent(track, "east"), _extent(track, "north")
    width, height = WIDTH - LEFT - RIGHT, _MAP_HEIGHT - TOP - BOTTOM
    scale = min(width / (east - west), height / (north - south))
    west, north = (west + east - width / scale) / 2, (south + north + height / scale) / 2
    step = round_step(width / scale / 9)
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    parts = [text(LEFT, TOP - 7, "North against east (m)", "start", _BLACK)]
    for count in range(math.ceil(west / step), math.floor((west + width / scale) / step) + 1):
        x = LEFT + (count * step - west) * scale
        parts.append(stroke(f"M{x:.1f} {TOP}v{height}", "#e2e2e2", 1))
        parts.append(text(x, TOP + height + 14, f"{count * step:.{decimals}f}"))
    for count in range(math.ceil((north - height / scale) / step), math.floor(north / step) + 1):
        y = TOP + (north - count * step) * scale
        parts.append(stroke(f"M{LEFT} {y:.1f}h{width}", "#e2e2e2", 1))
        parts.append(text(LEFT - 6, y + 3.5, f"{count * step:.{decimals}f}", "end"))
    across = LEFT + np.clip((track["east"] - west) * scale, 0, width)
    down = TOP + np.clip((north - track["north"]) * scale, 0, height)
    parts.append(stroke(_steps(across, down), "#ccc", 1))
    parts += _by_quality(track, across, down, 3)
    first = int(np.isfinite(across).argmax())
    parts.append(f'<circle cx="{across[first]:.0f}" cy="{down[first]:.0f}" r="5" stroke="#111"/>')
    parts.append(stroke(f"M{LEFT} {TOP}h{width}v{height}H{LEFT}z", "#777", 1))
    return picture(_MAP_HEIGHT, "The track", parts)


def qualities(track: Track) -> str:
    """A lane for each, so that none hides another."""
    reached = [quality for quality in Quality if track.of(quality).any()]
    chart = _chart(track, "Quality", -0.7, len(reached) - 0.3, TOP + BOTTOM + 14 * len(reached) + 6)
    lanes = np.zeros(len(track["seconds"]))
    for lane, quality in enumerate(reached):
        chart.rule(lane, quality.value, "#f0f0f0")
        lanes[track.of(quality)] = lane
    chart.parts += _by_quality(track, *chart.all_at(track["seconds"], lanes), 4)
    return str(chart)


def component(track: Track, axis: str) -> str:
    chart = _chart(track, f"{axis.capitalize()} (m)", *_extent(track, axis))
    chart.scale()
    seconds, values, bound = track["seconds"], track[axis], _bound(track, axis)
    x, top = chart.all_at(seconds, values + bound)
    chart.parts.append(_bars(x, top, chart.all_at(seconds, values - bound)[1], track))
    chart.parts += _by_quality(track, *chart.all_at(seconds, values))
    return str(chart)


def _bars(x: Array, top: Array, bottom: Array, track: Track) -> str:
    """Shades each column of the picture from its highest top to its lowest bottom."""
    column = np.rint(x).astype(int)
    tops, bottoms = np.full((2, WIDTH), np.nan)
    np.fmin.at(tops, column, top)
    np.fmax.at(bottoms, column, bottom)
    path = "".join(
        f"M{each} {tops[each]:.0f}V{bottoms[each]:.0f}"
        for each in np.flatnonzero(np.isfinite(tops)).tolist()
    )
    pitch = math.ceil((WIDTH - LEFT - RIGHT) * track.step / max(track.duration, 1.0))
    width = min(max(pitch, 1), 8)
    return f'<g opacity=".25" stroke-linecap="butt">{stroke(path, "#777", width + 0.3)}</g>'


def levels(track: Track) -> str:
    """On a logarithmic scale, as they range from millimetres to metres."""
    title, level, up = "Protection level", track["horizontal"], track["vertical"]
    if not np.isfinite(level).any():
        title, up = f"{_SIGMAS}σ", _SIGMAS * track["sigma_up"]
        level = _SIGMAS * np.hypot(track["sigma_east"], track["sigma_north"])
    chart = _chart(track, f"{title} (m): horizontal in black, vertical in pink", -2.4, 2, _HEIGHT)
    for power in range(-2, 3):
        chart.rule(power, f"{10.0**power:g}")
    return _with_dots(chart, track, {PINK: up, _BLACK: level}, lambda m: np.log10(m + 1e-9))


def satellites(track: Track) -> str:
    title = "Satellites: used in black, tracked in grey"
    chart = _chart(track, title, 0, np.nanmax(track["in_view"]) + 2)
    chart.scale()
    return _with_dots(chart, track, {GREY: track["in_view"], _BLACK: track["used"]})


def age(track: Track) -> str:
    ages = track["age"]
    if not np.isfinite(ages).any():
        return ""
    high = max(1.1 * np.nanmax(ages), 1.0)
    chart = _chart(track, "Age of the base's data (s)", -0.1 * high, high, 105)
    chart.scale()
    return _with_dots(chart, track, {_BLACK: ages})


def _with_dots(
    chart: Chart,
    track: Track,
    columns: dict[str, Array],
    scaled: Callable[[Array], Array] = np.asarray,
) -> str:
    for colour, values in columns.items():
        path = _cells(*chart.all_at(track["seconds"], scaled(values)))
        chart.parts.append(stroke(path, colour, 1.8))
    return str(chart)
