"""A report's figures as one HTML page that needs no other file and no script."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape

from rtd.engine.markers import credit
from rtd.report import plots
from rtd.report.figures import Figures
from solvers.solution import BASE_FRAME

_STYLE = """
body{font:14px/1.4 system-ui,sans-serif;color:#111;background:#fff;max-width:760px;margin:2em auto;
padding:0 1em}
h1{font-size:1.6em;margin:0 0 .4em}
h2{font-size:1.15em;border-bottom:1.5px solid #111;margin:1.6em 0 .5em;break-after:avoid}
h3{font-size:1em;margin:1em 0 .2em;break-after:avoid}
p{margin:.4em 0}h2+p{color:#444;break-after:avoid}
.table{overflow-x:auto}
table{border-collapse:collapse;width:100%;margin:.4em 0;font-variant-numeric:tabular-nums}
th,td{padding:.15em .5em;border-bottom:1px solid #ddd;text-align:right;white-space:nowrap}
th:first-child,.words th,.words td{text-align:left;white-space:normal}
tbody th{font-weight:400;color:#444;width:30%}
.losses tbody th{width:auto}.losses tr{vertical-align:top}.losses td:last-child{width:55%}
table.losses{break-inside:auto}
svg{display:block;width:100%;fill:none;stroke-linecap:round;stroke-linejoin:round;font-size:10px}
svg,table{break-inside:avoid}.sky svg{max-width:440px;margin:auto}
footer{margin-top:2em;color:#555}
@page{margin:16mm}@media print{body{margin:0;max-width:none;font-size:10pt}}
"""
_TITLES = {"static": "Static baseline", "ppp": "Static PPP", "ppp-kinematic": "Kinematic PPP"}
_QUALITIES = {
    "fixed": "Fixed: the ambiguities were resolved to integers",
    "float": "Float: the ambiguities were not fixed",
    "ppp": "Precise point positioning",
}
_ENU = ("east", "north", "up")

Row = Sequence[str]
Section = tuple[str, str, str]  # heading, note and content; one without content is left out


def page(report: Figures) -> str:
    name = report["points"][0]["name"]
    title = f"{_TITLES.get(report['mode'], report['mode'])} report: {name}"
    footer = f"{report['program']}. These figures are also in the .json file of the same name."
    return document(title, _session(report), _sections(report), footer)


def document(title: str, opening: str, sections: Iterable[Section], footer: str) -> str:
    title = escape(title)
    body = "\n".join(
        f"<h2>{heading}</h2>\n" + (f"<p>{note}</p>\n" if note else "") + content
        for heading, note, content in sections
        if content
    )
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width,initial-scale=1">\n'
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n<h1>{title}</h1>\n"
        f"{opening}\n{body}\n<footer>{escape(footer)}</footer>\n</html>\n"
    )


def _sections(report: Figures) -> Iterator[Section]:
    yield (
        "Coordinates",
        "Of the marker. On the WGS 84 ellipsoid; σ is one standard deviation.",
        "".join(map(_point, report["points"])),
    )
    if converted := report["converted"]:
        operation = converted["operation"]
        note = escape(f"{operation[0].upper()}{operation[1:]}.")
        yield f"Coordinates in {escape(converted['crs'])}", note, _converted(converted["points"])
    yield "Vectors", "Marker to marker; east, north and up are the base's.", _vectors(report)
    yield "Antennas", "", _antennas(report["points"])
    yield "Models", "", table(None, report["models"].items(), "words")
    statistics = [
        (name.replace("_", " ").capitalize(), _figure(value))
        for name, value in report["statistics"].items()
    ]
    yield "Statistics", "", table(None, statistics, "words")
    yield "Paraboloid iterations", "", _iterations(report["iterations"])
    yield (
        "Convergence",
        "The running estimate less the result, with ±1σ shaded, in GPS time. Green dots are fixed. "
        "What lies beyond a scale is drawn at its edge.",
        plots.convergence(report),
    )
    yield from observation_sections(report)


def observation_sections(report: Figures) -> Iterator[Section]:
    yield "Troposphere and clock", "As estimated at the time.", plots.atmosphere_and_clock(report)
    if not report["satellites"]:
        return
    legend = plots.legend(report)
    yield "Sky", legend, f'<div class="sky">{plots.sky(report)}</div>'
    yield (
        "Residuals",
        f"At {len(report['series']['seconds'])} epochs spread over the session. {legend}",
        plots.residuals(report, "phase_residual", "Phase", 1e-3, "mm")
        + plots.residuals(report, "code_residual", "Code", 1.0, "m"),
    )
    count, shown = report["slip_count"], len(report["slips"])
    repaired = sum(slip["repaired"] for slip in report["slips"])
    note = f"Cycle slips: {count}. Repaired: {repaired}."
    if shown < count:
        note = f"Cycle slips: {count}. Repaired among the first {shown}, shown here: {repaired}."
    note += " A black tick is a repaired slip, a red one is not."
    yield "Arcs and slips", note, plots.arcs(report)


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60} h {minutes % 60} min {rest} s"


def _session(report: Figures) -> str:
    frame = f"{report['frame']} at epoch {report['epoch']:.3f}"
    if report["frame"] == BASE_FRAME:
        frame = f"That of the base's coordinates; observed at epoch {report['epoch']:.3f}"
    rows = [
        ("Solution", _QUALITIES.get(report["quality"], f"Only {report['quality']}")),
        ("Method", report["method"]),
        ("Frame", frame),
        (
            "Observed (GPS time)",
            f"{report['start'][:19]} to {report['end'][:19]}".replace("T", " "),
        ),
        ("Duration", f"{duration(report['duration'])}, {report['epochs']} epochs"),
    ]
    if report["ending"]:
        rows.append(("Session closed", report["ending"]))
    return table(None, rows, "words")


def _point(point: Figures) -> str:
    kinds = [kind for kind in ("fixed", "float", "given") if point[kind]]
    labels = ["X (m)", "Y (m)", "Z (m)", "Latitude", "Longitude", "Ellipsoidal height (m)"]
    columns = [[*map(_metres, point[kind]["xyz"]), *_geodetic(point[kind])] for kind in kinds]
    titles = [
        kind.capitalize() + (" (result)" if kind == point["result"] != "given" else "")
        for kind in kinds
    ]
    solved = [kind for kind in kinds if kind != "given"]
    if solved:
        labels += ["σ east, north, up (mm)"]
        for kind, column in zip(kinds, columns, strict=True):
            column.append(_millimetres(point[kind].get("sigma_enu", ())))
    figures = table(["", *titles], zip(labels, *columns, strict=True))
    role = "" if solved else " (base, held fixed)"
    geoid = escape(point["geoid"])
    if point["altitude"] is None:
        figures += f"<p>No altitude: this is outside {geoid}.</p>"
    else:
        figures += f"<p>Altitude {_metres(point['altitude'])} m ({geoid}).</p>"
    if source := point["position_source"]:
        figures += f"<p>Coordinates {escape(credit(source))}.</p>"
    covariance = _covariance({kind: point[kind]["covariance_xyz"] for kind in solved})
    return f"<h3>{escape(point['name'])}{role}</h3>{figures}{covariance}"


def _covariance(matrices: dict[str, list[list[float | None]]]) -> str:
    cells = [(row, column) for row in range(3) for column in range(row, 3)]
    titles = ["Covariance (mm²)", *("XYZ"[row] + "XYZ"[column] for row, column in cells)]
    rows = [
        (kind.capitalize(), *(decimal(matrix[row][column], 3, 1e6) for row, column in cells))
        for kind, matrix in matrices.items()
    ]
    return table(titles, rows)


def _converted(points: list[Figures]) -> str:
    tables = []
    for point in points:
        rows: list[Row] = []
        for key, labels in (("grid", ("Easting", "Northing", "Height")), ("xyz", "XYZ")):
            if point[key]:
                rows += zip(labels, map(_metres, point[key]), strict=True)
        rows += zip(("Latitude", "Longitude", "Ellipsoidal height"), _geodetic(point), strict=True)
        if point["altitude"] is not None:
            rows.append(("Altitude in the height system (m)", _metres(point["altitude"])))
        tables.append(f"<h3>{escape(point['name'])}</h3>{table(None, rows)}")
    return "".join(tables)


def _vectors(report: Figures) -> str:
    pairs: dict[str, list[Figures]] = {}
    for vector in report["vectors"]:
        pairs.setdefault(f"{vector['from']} → {vector['to']}", []).append(vector)
    labels = [f"Δ{axis} (m)" for axis in (*"XYZ", *_ENU)]
    labels += ["Length (m)", "Azimuth (°)", "σ east, north, up (mm)"]
    tables = []
    for name, vectors in pairs.items():
        columns = [
            [
                *map(_metres, (*each["xyz"], *each["enu"], each["length"])),
                decimal(each["azimuth"], 6),
                _millimetres(each["sigma_enu"]),
            ]
            for each in vectors
        ]
        titles = ["", *(each["solution"].capitalize() for each in vectors)]
        figures = table(titles, zip(labels, *columns, strict=True))
        covariance = _covariance({each["solution"]: each["covariance_xyz"] for each in vectors})
        tables.append(f"<h3>{escape(name)}</h3>{figures}{covariance}")
    return "".join(tables)


def _antennas(points: list[Figures]) -> str:
    rows = [
        (
            point["name"],
            point["antenna"] or "not stated",
            "applied" if point["calibrated"] else "none",
            ", ".join(map(_metres, point["antenna_offset_enu"])),
            credit(source) if (source := point["antenna_height_source"]) else "not stated",
        )
        for point in points
    ]
    titles = "Point", "Type", "Calibration", "From marker: E, N, U (m)", "Height"
    return table(titles, rows, "words")


def _iterations(iterations: list[Figures]) -> str:
    rows = [
        (
            f"{number}: {each['signal']}",
            _figure(each["step"]),
            *map(_metres, each["xyz"]),
            _figure(each["objective"]),
        )
        for number, each in enumerate(iterations, 1)
    ]
    return table(("Round", "Step (m)", "X (m)", "Y (m)", "Z (m)", "Objective"), rows)


def table(titles: Row | None, rows: Iterable[Row], style: str = "figures") -> str:
    body = "".join(
        f"<tr><th>{escape(label)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
        for label, *cells in rows
    )
    if not body:
        return ""
    head = "".join(f"<th>{escape(title)}</th>" for title in titles or ())
    head = head and f"<thead><tr>{head}</tr></thead>"
    return f'<div class="table"><table class="{style}">{head}<tbody>{body}</tbody></table></div>'


def _geodetic(place: Figures) -> list[str]:
    angles = _sexagesimal(place["latitude"], "NS"), _sexagesimal(place["longitude"], "EW")
    return [*angles, _metres(place["height"])]


def _sexagesimal(degrees: float, sides: str) -> str:
    steps = round(abs(degrees) * 3600e5)  # rounded before it is split, so that 60″ carries
    minutes, rest = divmod(steps, 60 * 10**5)
    return f"{minutes // 60}° {minutes % 60:02d}′ {rest / 1e5:08.5f}″ {sides[degrees < 0]}"


def decimal(value: float | None, decimals: int, factor: float = 1.0) -> str:
    return "–" if value is None else f"{value * factor:z.{decimals}f}"


def _metres(value: float | None) -> str:
    return decimal(value, 4)


def _millimetres(values: Sequence[float | None]) -> str:
    return ", ".join(decimal(value, 1, 1e3) for value in values)


def _figure(value: float | None) -> str:
    return decimal(value, 0) if value is None or abs(value) >= 1e4 else f"{value:.5g}"
