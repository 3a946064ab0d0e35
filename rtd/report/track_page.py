"""The page of a moving rover's report."""

from collections.abc import Iterator
from datetime import datetime
from html import escape

from rtd.report import track_plots as plots
from rtd.report.figures import Figures
from rtd.report.page import Section, decimal, document, duration, observation_sections, table
from rtd.report.track import Track
from solvers.solution import BASE_FRAME, Mode, Quality

_LOSSES_SHOWN = 60  # the longest


def track_page(track: Track, report: Figures) -> str:
    figures, origin = report["track"], report["track"]["origin"]
    frame = figures["frame"]
    rows = [
        ("Method", f"{report['method']}, {figures['direction']}"),
        ("Frame", "That of the base's coordinates" if frame == BASE_FRAME else frame),
        ("Observed (GPS time)", f"{_time(figures['start'])} to {_time(figures['end'])}"),
        ("Duration", f"{duration(track.duration)}, {figures['epochs']} epochs"),
        *((name.capitalize(), "; ".join(lines)) for name, lines in figures["stations"].items()),
        (
            "Origin of the plots",
            "{latitude:.9f}°, {longitude:.9f}°, {height:.4f} m".format(**origin),
        ),
    ]
    title = f"{'RTK' if track.mode is Mode.RTK else 'Kinematic PPP'} report: {figures['rover']}"
    footer = f"{report['program']}. The tables are also in the .json file of the same name."
    return document(title, table(None, rows, "words"), _sections(track, report), footer)


def _sections(track: Track, report: Figures) -> Iterator[Section]:
    figures = report["track"]
    legend = " ".join(
        f'<span style="color:{plots.COLOURS[Quality(name)]}">●</span>&nbsp;{name}'
        for name in figures["qualities"]
        if name != Quality.NONE
    )
    note = "Medians, in metres, horizontal / vertical. σ is one standard deviation."
    yield "Quality", note, _qualities(figures) + plots.qualities(track)
    yield "Track", f"{legend}. The ring is the start.", plots.ground_track(track)
    yield (
        "East, north and up",
        "In GPS time. The protection level is shaded, or ±3σ where there is none. "
        "What lies beyond a scale is drawn at its edge.",
        "".join(plots.component(track, axis) for axis in ("east", "north", "up"))
        + plots.levels(track),
    )
    yield "Satellites", "", plots.satellites(track) + plots.age(track)
    aim = "the fix" if track.mode is Mode.RTK else "PPP"
    yield f"When and why {aim} was lost", "", _losses(figures, track.duration)
    if "series" in report:
        yield from observation_sections(report)


def _qualities(figures: Figures) -> str:
    rows = [
        (
            name,
            str(each["epochs"]),
            f"{100 * each['epochs'] / figures['epochs']:.1f}",
            _pair(each["sigma_horizontal"], each["sigma_up"]),
            _pair(each["protection_horizontal"], each["protection_vertical"]),
        )
        for name, each in figures["qualities"].items()
    ]
    return table(("", "Epochs", "%", "σ", "Protection level"), rows)


def _losses(figures: Figures, seconds: float) -> str:
    count = figures["loss_count"]
    if not count:
        return "<p>Never.</p>"
    longest = sorted(figures["losses"], key=lambda loss: loss["duration"], reverse=True)
    form = "%H:%M:%S" if seconds <= 86_400 else "%d %b %H:%M:%S"
    rows = []
    for loss in sorted(longest[:_LOSSES_SHOWN], key=lambda loss: loss["start"]):
        before, first, main = loss["satellites_before"], loss["first_reason"], loss["main_reason"]
        why = ["at the start"] if before is None else []
        why += [f"{loss['slips']} slips"] if loss["slips"] > 1 else ["a slip"] * loss["slips"]
        why += [first] if first else []
        why += [f"then mostly: {main}"] if main and main != first else []
        rows.append(
            (
                datetime.fromisoformat(loss["start"]).strftime(form),
                f"{round(loss['duration'], 1):g}",
                loss["quality"],
                ("" if before is None else f"{before} → ") + str(loss["satellites_least"]),
                "; ".join(why),
            )
        )
    note = "Once." if count == 1 else f"{count} times."
    if count > _LOSSES_SHOWN:
        note += f" These are the {_LOSSES_SHOWN} longest."
    note += " The satellites are those used just before, and the fewest meanwhile."
    titles = "From", "Seconds", "Down to", "Satellites", "Why"
    return f"<p>{escape(note)}</p>{table(titles, rows, 'words losses')}"


def _pair(horizontal: float | None, vertical: float | None) -> str:
    return "–" if horizontal is None else f"{decimal(horizontal, 3)} / {decimal(vertical, 3)}"


def _time(text: str) -> str:
    return text[:19].replace("T", " ")
