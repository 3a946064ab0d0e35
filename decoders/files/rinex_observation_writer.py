"""Writes RINEX 3.04 observation files."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import datetime

import numpy as np

from decoders.files.rinex_writing import header_line, opening_lines
from decoders.records import Array, Epoch, EventMark, GpsTime, Station, System
from decoders.records.signals import (
    CODE_LIMIT,
    SATELLITE_LIMIT,
    SYSTEM_LETTERS,
    code_name,
    satellite_name,
    systems_of,
)
from decoders.rtcm.station import BIAS_CODES
from decoders.streams.decimation import retagged, rounded
from decoders.streams.encoding import channel_indices

_KINDS = "CLDS"  # code, phase, Doppler and C/N0
_BLANK = 16 * " "
_NEW_OCCUPATION, _EXTERNAL_EVENT = 3, 5  # epoch flags
_TIME_STEP = 1e-7  # s
_LARGEST_VALUE = 999_999_999.0  # that fits a field with its sign
_STEPS_KEPT = 1000


class ObservationWriter:
    """The header describes the whole file, so `note` every epoch before asking for any text."""

    def __init__(self) -> None:
        self.epochs = 0
        self.span: tuple[GpsTime, GpsTime] | None = None
        self._types: defaultdict[int, set[tuple[int, int]]] = defaultdict(set)  # code and kind
        self._channels: dict[int, int] = {}
        self._steps: Counter[float] = Counter()
        self._unresolved = np.zeros(SATELLITE_LIMIT * CODE_LIMIT, np.bool_)  # by signal

    def note(self, epoch: Epoch) -> None:
        if self.span and len(self._steps) < _STEPS_KEPT:
            self._steps[round(epoch.time - self.span[1], 2)] += 1
        self.epochs += 1
        self.span = self.span[0] if self.span else epoch.time, epoch.time
        system = systems_of(epoch.satellite)
        kind, row = np.isfinite(_values(epoch)).nonzero()
        present = zip(system[row].tolist(), epoch.code[row].tolist(), kind.tolist(), strict=True)
        for each, code, index in set(present):
            self._types[each].add((code, index))
        glonass = (system == System.GLONASS) & np.isfinite(epoch.frequency)
        if set(epoch.satellite[glonass].tolist()) - self._channels.keys():
            channels = channel_indices(epoch)[glonass] - 7
            self._channels |= zip(epoch.satellite[glonass].tolist(), channels.tolist(), strict=True)

    def header(self, station: Station, leap_seconds: int, program: str, made: datetime) -> str:
        """`station.position` is the marker's. There must have been an epoch."""
        assert self.span is not None
        lines = [
            (station.name, "MARKER NAME"),
            ("", "OBSERVER / AGENCY"),
            *_station_lines(station),
            *((text, "SYS / # / OBS TYPES") for text in self._type_lists()),
            ("DBHZ", "SIGNAL STRENGTH UNIT"),
            *((f"{step:10.3f}", "INTERVAL") for step, _ in self._steps.most_common(1)),
            (_header_time(self.span[0]), "TIME OF FIRST OBS"),
            (_header_time(self.span[1]), "TIME OF LAST OBS"),
            # A letter alone says that the phases are as the receiver gave them.
            *((SYSTEM_LETTERS[system], "SYS / PHASE SHIFT") for system in sorted(self._types)),
            *((text, "GLONASS SLOT / FRQ #") for text in self._channel_lists()),
            (_glonass_biases(station), "GLONASS COD/PHS/BIS"),
            (f"{leap_seconds:6}", "LEAP SECONDS"),
            ("", "END OF HEADER"),
        ]
        opening = opening_lines("OBSERVATION DATA", program, made)
        return "".join([*opening, *(header_line(*line) for line in lines)])

    def text(self, epoch: Epoch) -> str:
        time = rounded(epoch.time, _TIME_STEP)
        if time != epoch.time:
            epoch = retagged(epoch, time)
        fields: defaultdict[int, dict[tuple[int, int], str]] = defaultdict(dict)
        # A phase may jump as its half cycle is resolved, and few readers look for that.
        signal, has_phase = epoch.signal, np.isfinite(epoch.phase)
        slip = epoch.slip | (epoch.half_cycle != self._unresolved[signal])
        self._unresolved[signal[has_phase]] = epoch.half_cycle[has_phase]
        lock = (slip + 2 * epoch.half_cycle).tolist()
        rows = epoch.satellite.tolist(), epoch.code.tolist(), lock, _values(epoch).T.tolist()
        for satellite, code, flag, values in zip(*rows, strict=True):
            own = fields[satellite]
            for kind, value in enumerate(values):
                if math.isfinite(value):
                    own[code, kind] = f"{value:14.3f}{flag if flag and kind == 1 else ' '} "
        lines = [_epoch_line(time, 0, len(fields))]
        types = {system: sorted(each) for system, each in self._types.items()}
        for satellite, own in fields.items():
            text = "".join([own.get(key, _BLANK) for key in types.get(satellite // 100, ())])
            lines.append(satellite_name(satellite) + text.rstrip())
        return "\n".join([*lines, ""])

    def _type_lists(self) -> Iterator[str]:
        for system, types in sorted(self._types.items()):
            names = [f" {_KINDS[kind]}{code_name(code)}" for code, kind in sorted(types)]
            yield from _continued(f"{SYSTEM_LETTERS[system]}{len(names):5}", names, 13)

    def _channel_lists(self) -> Iterator[str]:
        slots = [f"{satellite_name(each)}{n:3} " for each, n in sorted(self._channels.items())]
        return _continued(f"{len(slots):3} ", slots, 8)


def _station_lines(station: Station) -> list[tuple[str, str]]:
    east, north, up = station.antenna_offset
    antenna, _, radome = station.antenna.partition(" ")
    return [
        (f"{'':20}{station.receiver:.20}", "REC # / TYPE / VERS"),
        (f"{'':20}{antenna:16}{radome.strip()}"[:40], "ANT # / TYPE"),
        ("".join(f"{v:14.4f}" for v in station.position or (0, 0, 0)), "APPROX POSITION XYZ"),
        (f"{up:14.4f}{east:14.4f}{north:14.4f}", "ANTENNA: DELTA H/E/N"),
    ]


def occupation_text(station: Station, time: GpsTime) -> str:
    """The event that puts another station, or another height, in force for the epochs to come."""
    lines = [(station.name, "MARKER NAME"), *_station_lines(station)]
    opening = _epoch_line(rounded(time, _TIME_STEP), _NEW_OCCUPATION, len(lines))
    return "".join([opening, "\n", *(header_line(*line) for line in lines)])


def event_text(mark: EventMark) -> str:
    return _epoch_line(rounded(mark.time, _TIME_STEP), _EXTERNAL_EVENT, 0) + "\n"


def _epoch_line(time: GpsTime, flag: int, count: int) -> str:
    calendar, seconds = _split(time)
    return f"> {calendar:%Y %m %d %H %M}{seconds:11.7f}  {flag}{count:3}"


def _values(epoch: Epoch) -> Array:
    """A row for each of _KINDS."""
    values = np.array([epoch.pseudorange, epoch.phase, epoch.doppler, epoch.cn0], float)
    values[np.abs(values) > _LARGEST_VALUE] = np.nan
    return values


def _continued(opening: str, items: list[str], per_line: int) -> Iterator[str]:
    for first in range(0, len(items) or 1, per_line):
        yield (" " * len(opening) if first else opening) + "".join(items[first : first + per_line])


def _split(time: GpsTime) -> tuple[datetime, float]:
    """The minute, and the seconds into it."""
    rest = time.nanoseconds % (60 * 10**9)
    return GpsTime(time.nanoseconds - rest).to_datetime(), rest / 1e9


def _header_time(time: GpsTime) -> str:
    calendar, seconds = _split(rounded(time, _TIME_STEP))
    return "".join(f"{part:6}" for part in calendar.timetuple()[:5]) + f"{seconds:13.7f}{'GPS':>8}"


def _glonass_biases(station: Station) -> str:
    """Blank if they are unknown."""
    if station.glonass_biases is None:
        return ""
    biases = dict(station.glonass_biases)
    return "".join(f" C{code} {biases.get(code, 0):8.3f}" for code in BIAS_CODES)
