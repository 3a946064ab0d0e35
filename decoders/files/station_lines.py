"""The lines of an observation header that place the antenna, however they are cut or shifted."""

import math
import re
from dataclasses import replace

from decoders.files.text import split_label
from decoders.printable import printable
from decoders.records import Station, Vector

POSITION, OFFSET, ANTENNA = "APPROX POSITION XYZ", "ANTENNA: DELTA H/E/N", "ANT # / TYPE"
UNLABELLED = "unlabelled"
_LONGEST_OFFSET = 1000.0  # m from a marker to its antenna
_LARGEST_COORDINATE = 1e8  # m
_EARTH_RADII = 6.2e6, 6.5e6  # m

# What bears on the position, but rtd does not apply.
_UNAPPLIED = ("ANTENNA: DELTA X/Y/Z", "ANTENNA: PHASECENTER", "ANTENNA: ZERODIR AZI")
# Each label, by as much of its start as tells it from the others.
_LABELS = {
    OFFSET: "ANTENNA: DELTA H",
    POSITION: "APPROX POS",
    ANTENNA: "ANT #",
    **dict(zip(_UNAPPLIED, ("ANTENNA: DELTA X", "ANTENNA: PH", "ANTENNA: ZERODIR A"), strict=True)),
    **{label: label for label in ("MARKER NAME", "TIME OF FIRST OBS", "SYS / SCALE FACTOR")},
    "WAVELENGTH FACT L1/2": "WAVELENGTH FACT",
}


def _pattern(label: str, start: str) -> str:
    """`start` with any blanks, and as much of the rest of `label` as there is."""
    rest = "".join(f"(?:{re.escape(each)}" for each in label[len(start) :])
    opening = r"\s*".join(map(re.escape, re.findall(r"\w+|\S", start)))
    return f"({opening}{rest}{')?' * (len(label) - len(start))})"


_ANY_LABEL = re.compile("|".join(_pattern(*each) for each in _LABELS.items()), re.IGNORECASE)
_COMMENT = re.compile(r".{0,72}COMMENT")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def labelled(line: bytes) -> list[tuple[str, str]]:
    """The label and the data of a header line, or of each of several that have run together.

    The data keep the length that they had, if that is not the 60 columns.
    """
    label, data = split_label(line)
    if label == "COMMENT" or label in _LABELS:
        return [(label, data)]
    text = printable(line.replace(b"\t", b" ").decode(errors="replace"))
    if comment := _COMMENT.match(text):
        text, label, data = text[comment.end() :].removeprefix(13 * " "), "COMMENT", ""
    found, start = [], 0
    for match in _ANY_LABEL.finditer(text):
        if match.start() - start > 100:  # after another line, whose end was lost
            found.append((text[start + 60 : start + 80].strip(), text[start : start + 60]))
            start = match.start() - 60
        found.append((list(_LABELS)[(match.lastindex or 1) - 1], text[start : match.start()]))
        start = match.end()
    if rest := text[start:].rstrip()[20 + 60 * (not found) :].strip():
        found.append((UNLABELLED, rest))
    if found:
        return found
    is_cut = any(each.startswith(label.upper()) for each in (OFFSET, POSITION))
    return [(UNLABELLED, data)] if is_cut and data.strip() else [(label, data)]


def described(station: Station, label: str, data: str) -> tuple[Station, str]:
    """With what the line says, and a remark if the user should know. Raises ValueError."""
    if label == UNLABELLED:
        return _guessed(station, data)
    if len(data) != 60 and not data.strip():  # the label of a line that was wrapped
        return station, ""
    if label == "MARKER NAME":
        station = replace(station, name=data.strip())
    elif label == "REC # / TYPE / VERS":
        station = replace(station, receiver=data[20:40].strip())
    elif label == ANTENNA:
        station = replace(station, antenna=_antenna(data))
    elif label == POSITION:
        position = _vector(data, _LARGEST_COORDINATE)
        if any(position) and not _EARTH_RADII[0] < math.hypot(*position) < _EARTH_RADII[1]:
            raise ValueError("it is not on the Earth")
        source = f"the RINEX header's {POSITION}"
        station = replace(station, position=position if any(position) else None)
        station = replace(station, position_source=source)
    elif label == OFFSET:
        up, east, north = _vector(data, _LONGEST_OFFSET)
        source = "the RINEX header"
        station = replace(station, antenna_offset=(east, north, up), height_source=source)
    elif label in _UNAPPLIED and any(map(float, _NUMBER.findall(data[5 * ("PHASE" in label) :]))):
        return station, f"the {label} line is not applied"
    return station, ""


def _guessed(station: Station, data: str) -> tuple[Station, str]:
    """Only two lines are three decimal numbers, and their sizes tell them apart."""
    fields, shown = data.split(), ascii(" ".join(data.split()))
    if len(fields) == 3 and all("." in each and _NUMBER.fullmatch(each) for each in fields):
        is_offset = math.hypot(*map(float, fields)) < _LONGEST_OFFSET
        if not (station.height_source if is_offset else station.position_source):
            label = OFFSET if is_offset else POSITION
            remark = f"the line {shown} has lost its label, and is taken for {label}"
            return described(station, label, data)[0], remark
    return station, f"the line {shown} has lost its label, and is not used"


def _antenna(data: str) -> str:
    """The type begins in column 21, after the serial number."""
    starts = [match.start() for match in re.finditer(r"\S+", data)]
    wanted = 20, 20 + len(data) - 60  # if the line is shifted as a whole
    near = [at for column in wanted for at in starts if abs(at - column) <= 2]
    if len(data) != 60 and not near and data.strip():
        raise ValueError("the type cannot be told from the serial number")
    start = min(near, key=lambda at: at not in wanted, default=20)
    if data[:20].strip() and " " not in data[17:21]:  # a serial number that fills its columns
        start = 20
    text = data[start:]
    return " ".join((f"{text[:16]} {text[16:20]}" if " " not in text[:17] else text).split()[:2])


def _vector(data: str, longest: float) -> Vector:
    """Lines edited by hand are often out of their columns, and leave zeros out."""
    numbers = list(_NUMBER.finditer(data))
    if len(numbers) > 3 or _NUMBER.sub("", data).strip():
        fields = [data[column : column + 14].strip() or "0" for column in (0, 14, 28)]
    elif len(numbers) == 3:
        fields = [each[0] for each in numbers]
    else:
        columns = [min(each.start() // 14, 2) for each in numbers]
        if len(set(columns)) < len(columns) or len(data) != 60:
            columns = list(range(len(numbers)))
        placed = {column: each[0] for column, each in zip(columns, numbers, strict=True)}
        fields = [placed.get(column, "0") for column in range(3)]
    x, y, z = map(float, fields)
    if not math.hypot(x, y, z) < longest:
        raise ValueError("impossible numbers")
    return x, y, z
