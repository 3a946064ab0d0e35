"""What moves a station: ocean loading (BLQ) and the pole (IGS ERP, version 2)."""

import math
import re
from collections.abc import Iterator

import numpy as np

from decoders.files.opening import Content
from decoders.files.reading import Reading
from decoders.files.text import numbered_lines, quoted
from decoders.printable import printable
from decoders.records import Record
from decoders.records.products import OceanLoading, PolePositions

LOADING_LIMIT = 50_000  # stations in a file
POLE_LIMIT = 200_000  # positions in a file; every day since 1962 makes 24,000
_TIDES = 11
_LARGEST_LOAD = 0.5  # m
_LARGEST_POLE = 2.0  # arcseconds
_PLACE = re.compile(rb"lon/lat: *(-?\d{1,3}\.\d*) +(-?\d{1,2}\.\d*)")


def read_blq(content: Content, reading: Reading) -> Iterator[Record]:
    name, found, number = "", 0, 0
    place: tuple[float, float] | None = None
    rows: list[list[bytes]] = []
    for number, line in numbered_lines(content):
        fields = line.split()
        if line.lstrip().startswith(b"$$") or not fields:
            if stated := _PLACE.search(line):
                place = math.radians(float(stated[2])), math.radians(float(stated[1]))
        elif len(fields) < 3 or not re.fullmatch(rb"-?\d*\.\d+", fields[0]):
            if rows:
                yield content.damage(number, f"skipped the station {name!a}, which lacks rows")
            name, place, rows = printable(line.decode("latin-1")).strip(), None, []
        elif len(rows := [*rows, fields]) == 6:
            try:
                table = np.array([[float(field) for field in row] for row in rows])
                if table.shape != (6, _TIDES) or not (np.abs(table) <= 360).all():
                    raise ValueError
                if np.abs(table[:3]).max() > _LARGEST_LOAD:
                    raise ValueError
                yield OceanLoading(name, place, table[:3], np.radians(table[3:]))
                found += 1
                content.check_count(number, found, LOADING_LIMIT, "stations")
            except ValueError:
                yield content.damage(number, f"skipped the station {name!a}, which is damaged")
            name, place, rows = "", None, []
    if not found:
        raise content.error(number, "the file ends without a station's loading coefficients")
    if rows:
        yield content.damage(number, f"skipped the station {name!a}, which lacks rows")


def read_erp(content: Content, reading: Reading) -> Iterator[Record]:
    poles: dict[float, tuple[float, float]] = {}
    number = 0
    for number, line in numbered_lines(content):
        if not re.match(rb" *\d{5}\.\d", line):
            continue
        try:
            mjd, x, y, _ = map(float, line.split()[:4])
            if not math.hypot(x, y) * 1e-6 < _LARGEST_POLE:
                raise ValueError
            poles[mjd] = x * 1e-6, y * 1e-6
            content.check_count(number, len(poles), POLE_LIMIT, "positions of the pole")
        except ValueError:
            yield content.damage(number, f"skipped {quoted(line)}")
    if not poles:
        raise content.error(number, "the file ends without a position of the pole")
    yield PolePositions(np.array(list(poles)), np.array(list(poles.values())))
