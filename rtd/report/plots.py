"""The pictures of a report, drawn from its figures."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from decoders.records.signals import SYSTEM_LETTERS, SYSTEM_NAMES
from rtd.report.figures import Figures
from rtd.report.svg import BOTTOM, TOP, Chart, Pair, dots, picture, stroke, text

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PINK = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
_COLOURS = dict(zip(SYSTEM_LETTERS, (BLUE, PINK, GREEN, ORANGE, *["#555"] * 3), strict=True))
_HEIGHT, _ARC_PITCH, _ARCS_A_CHART = 135, 11, 60


def _chart(report: Figures, title: str, low: float, high: float, height: int = _HEIGHT) -> Chart:
    start = datetime.fromisoformat(report["start"])
    return Chart(title, start, report["duration"], low, high, height)


def _known(times: Sequence[float], values: Sequence[float | None], unit: float) -> list[Pair]:
    return [(t, value / unit) for t, value in zip(times, values, strict=True) if value is not None]


def _series(report: Figures, key: str, title: str, unit: float, about_zero: bool) -> str:
    """One column with its sigma. The scale suits the settled part, not the first minutes."""
    series = report["series"]
    points = _known(series["seconds"], series[key], unit)
    if not points:
        return ""
    sigmas = series.get(f"sigma_{key}")
    sigma = dict(_known(series["seconds"], sigmas, unit)) if sigmas else {}
    lower = [(t, value - sigma.get(t, 0.0)) for t, value in points]
    upper = [(t, value + sigma.get(t, 0.0)) for t, value in points]
    settled = len(points) // 10 if sigma else 0
    low, high = min(v for _, v in lower[settled:]), max(v for _, v in upper[settled:])
    if about_zero:
        low, high = min(low, -high), max(high, -low)
    margin = max(0.15 * (high - low), 0.001)
    chart = _chart(report, title, low - margin, high + margin)
    chart.scale()
    chart.band(lower, upper, BLUE)
    chart.line(points, BLUE)
    qualities = zip(series["seconds"], series["quality"], strict=True)
    if fixed := {t for t, quality in qualities if quality == "fixed" and about_zero}:
        chart.scatter([point for point in points if point[0] in fixed], GREEN, 3)
    return str(chart)


def convergence(report: Figures) -> str:
    return "".join(
        _series(report, axis, f"{axis.capitalize()} (mm)", 1e-3, about_zero=True)
        for axis in ("east", "north", "up")
    )


def atmosphere_and_clock(report: Figures) -> str:
    return (
        _series(report, "zenith_delay", "Total zenith delay (mm)", 1e-3, about_zero=False)
        + _series(report, "gradient_north", "Gradient north (mm)", 1e-3, about_zero=False)
        + _series(report, "gradient_east", "Gradient east (mm)", 1e-3, about_zero=False)
        + _series(report, "receiver_clock", "Receiver clock (µs)", 1e-6, about_zero=False)
    )


def residuals(report: Figures, key: str, name: str, unit: float, symbol: str) -> str:
    seconds = report["series"]["seconds"]
    by_colour: dict[str, list[Pair]] = {}
    for satellite, track in report["satellites"].items():
        points = _known([seconds[row] for row in track["sample"]], track[key], unit)
        by_colour.setdefault(_COLOURS[satellite[0]], []).extend(points)
    values = np.array([value for points in by_colour.values() for _, value in points])
    if not len(values):
        return ""
    limit = max(1.3 * float(np.percentile(np.abs(values), 99.5)), 0.1)
    title = f"{name} ({symbol}), RMS {math.sqrt(np.mean(values**2)):.2f} {symbol}"
    chart = _chart(report, title, -limit, limit, 170)
    chart.scale()
    for colour, points in by_colour.items():
        chart.scatter(points, colour)
    return str(chart)


def _runs(rows: Sequence[int]) -> Iterator[tuple[int, int]]:
    """The first and last of each run of consecutive numbers."""
    present = set(rows)
    firsts = (row for row in rows if row - 1 not in present)
    return zip(firsts, (row for row in rows if row + 1 not in present), strict=True)


def arcs(report: Figures) -> str:
    seconds, names = report["series"]["seconds"], list(report["satellites"])
    charts = []
    for first in range(0, len(names), _ARCS_A_CHART):  # so that each fits a printed page
        part = names[first : first + _ARCS_A_CHART]
        height = TOP + BOTTOM + _ARC_PITCH * (len(part) + 1)
        chart = _chart(report, "Satellite arcs", -len(part), 1, height)
        for place, name in enumerate(part):
            chart.rule(-place, name, "#f0f0f0")
            for start, end in _runs(report["satellites"][name]["sample"]):
                chart.line([(seconds[start], -place), (seconds[end], -place)], _COLOURS[name[0]], 4)
        for repaired, colour in ((True, "#111"), (False, RED)):
            places = (
                chart.at(slip["seconds"], -part.index(slip["satellite"]))
                for slip in report["slips"]
                if slip["satellite"] in part and slip["repaired"] is repaired
            )
            marks = "".join(f"M{x:.1f} {y - 4:.1f}v8" for x, y in places)
            chart.parts.append(stroke(marks, colour, 1.5))
        charts.append(str(chart))
    return "".join(charts)


def sky(report: Figures) -> str:
    centre, radius = 220, 195

    def at(azimuth: float, elevation: float) -> Pair:
        reach, angle = radius * (1 - elevation / 90), math.radians(azimuth)
        return centre + reach * math.sin(angle), centre - reach * math.cos(angle)

    parts = [stroke(f"M{centre} 25v{2 * radius}M25 {centre}h{2 * radius}", "#ddd", 1)]
    for elevation in (0, 30, 60):
        ring = f'cx="{centre}" cy="{centre}" r="{radius * (1 - elevation / 90):.0f}"'
        parts.append(f'<circle {ring} stroke="{"#ddd" if elevation else "#777"}"/>')
    for quarter, letter in enumerate("NESW"):
        x, y = at(90 * quarter, -6)
        parts.append(text(x, y + 4, letter))
    labels = [text(*at(0, elevation), f"{elevation}°") for elevation in (30, 60)]
    for name, track in report["satellites"].items():
        angles = zip(track["azimuth"], track["elevation"], strict=True)
        points = [at(*pair) for pair in angles if None not in pair]
        parts.append(stroke(dots(points), _COLOURS[name[0]], 2.5))
        if points:
            labels.append(text(points[-1][0], points[-1][1] - 5, name, colour="#111"))
    return picture(2 * centre, "Sky plot", parts + labels, 2 * centre)


def legend(report: Figures) -> str:
    letters = [name[0] for name in report["satellites"]]
    return " ".join(
        f'<span style="color:{_COLOURS[letter]}">●</span>&nbsp;{name} ({letters.count(letter)})'
        for letter, name in zip(SYSTEM_LETTERS, SYSTEM_NAMES, strict=True)
        if letter in letters
    )
