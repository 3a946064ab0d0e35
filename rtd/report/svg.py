"""Charts against time, as inline SVG."""

import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from html import escape

import numpy as np

from decoders.records import Array

WIDTH, LEFT, RIGHT, TOP, BOTTOM = 720, 62, 20, 20, 22
_TIME_STEPS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 10800, 21600, 43200)

Pair = tuple[float, float]


def picture(height: float, label: str, parts: Iterable[str], width: float = WIDTH) -> str:
    start = f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{escape(label)}">'
    return f"{start}{''.join(parts)}</svg>"


def text(x: float, y: float, words: str, anchor: str = "middle", colour: str = "#444") -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f'<text {place} fill="{colour}">{escape(words)}</text>'


def stroke(path: str, colour: str, width: float) -> str:
    return f'<path d="{path}" stroke="{colour}" stroke-width="{width}"/>' if path else ""


def polyline(points: Iterable[Pair]) -> str:
    """A path; of one point, a dot."""
    corners = [f"{x:.1f} {y:.1f}" for x, y in points]
    return f"M{'L'.join(corners)}h0" if corners else ""


def dots(points: Iterable[Pair]) -> str:
    return "".join(dict.fromkeys(f"M{x:.0f} {y:.0f}h0" for x, y in points))


def round_step(least: float) -> float:
    """1, 2 or 5 times a power of ten."""
    power: float = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)


class Chart:
    """Values beyond `low` and `high` are drawn at the edge."""

    def __init__(
        self, title: str, start: datetime, duration: float, low: float, high: float, height: int
    ) -> None:
        self._title, self._height = title, height
        self._duration, self._low, self._high = max(duration, 1.0), low, high
        self.parts = [text(LEFT, TOP - 7, title, "start", "#111")]
        for seconds, label in _time_ticks(start, self._duration):
            x = self.at(seconds, low)[0]
            self.parts += [
                stroke(f"M{x:.1f} {TOP}V{height - BOTTOM}", "#e2e2e2", 1),
                text(x, height - BOTTOM + 14, label),
            ]

    def at(self, seconds: float, value: float) -> Pair:
        across = min(max(seconds / self._duration, 0.0), 1.0)
        down = min(max((self._high - value) / (self._high - self._low), 0.0), 1.0)
        return LEFT + across * (WIDTH - LEFT - RIGHT), TOP + down * (self._height - TOP - BOTTOM)

    def all_at(self, seconds: Array, values: Array) -> tuple[Array, Array]:
        left, top = self.at(0, self._high)
        right, bottom = self.at(self._duration, self._low)
        x = np.interp(seconds, (0, self._duration), (left, right))
        return x, np.interp(values, (self._low, self._high), (bottom, top))

    def rule(self, value: float, label: str, colour: str = "#e2e2e2") -> None:
        y = self.at(0, value)[1]
        self.parts += [
            stroke(f"M{LEFT} {y:.1f}H{WIDTH - RIGHT}", colour, 1),
            text(LEFT - 6, y + 3.5, label, "end"),
        ]

    def scale(self) -> None:
        step = round_step((self._high - self._low) / 5)
        decimals = max(0, -math.floor(math.log10(step) + 1e-9))
        for count in range(math.ceil(self._low / step), math.floor(self._high / step) + 1):
            self.rule(count * step, f"{count * step:.{decimals}f}", "#e2e2e2" if count else "#999")

    def line(self, points: Sequence[Pair], colour: str, width: float = 1.4) -> None:
        self.parts.append(stroke(polyline(self.at(*point) for point in points), colour, width))

    def band(self, lower: Sequence[Pair], upper: Sequence[Pair], colour: str) -> None:
        outline = polyline(self.at(*point) for point in (*lower, *reversed(upper)))
        if outline:
            self.parts.append(f'<path d="{outline}z" style="fill:{colour}" opacity=".18"/>')

    def scatter(self, points: Sequence[Pair], colour: str, size: float = 1.8) -> None:
        self.parts.append(stroke(dots(self.at(*point) for point in points), colour, size))

    def __str__(self) -> str:
        box = f"M{LEFT} {TOP}H{WIDTH - RIGHT}V{self._height - BOTTOM}H{LEFT}z"
        return picture(self._height, self._title, [*self.parts, stroke(box, "#777", 1)])


def _time_ticks(start: datetime, duration: float) -> Iterator[tuple[float, str]]:
    days = 86_400 * math.ceil(duration / 8 / 86_400)
    step = next((step for step in _TIME_STEPS if step >= duration / 8), days)
    form = "%H:%M:%S" if step < 60 else "%H:%M" if duration <= 86_400 else "%d %b %H:%M"
    into_day = (start - start.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()
    seconds = -into_day % step
    while seconds <= duration:
        yield seconds, (start + timedelta(seconds=seconds)).strftime(form)
        seconds += step
