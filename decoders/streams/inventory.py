"""What a stream or a file holds, as plain data for `rtd inspect`."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from decoders.records import (
    AntennaCalibration,
    Ephemeris,
    Epoch,
    EventMark,
    GpsTime,
    LeapSeconds,
    Notice,
    Record,
    Station,
)
from decoders.records.corrections import (
    CodeBiasCorrections,
    CorrectionFrame,
    PhaseBiasCorrections,
    StateCorrections,
)
from decoders.records.signals import (
    CODE_LIMIT,
    SATELLITE_LIMIT,
    SYSTEM_NAMES,
    code_name,
    satellite_name,
)
from decoders.streams.decoder import StreamContext, StreamDecoder
from decoders.streams.framing import Frame

_STEPS_KEPT = 1000  # distinct intervals between epochs


class Summary:
    def __init__(self) -> None:
        self.messages: Counter[str] = Counter()
        self.notices: list[Notice] = []
        self._epochs = 0
        self._first: GpsTime | None = None
        self._last: GpsTime | None = None
        self._steps: Counter[float] = Counter()
        self._seen = np.zeros((SATELLITE_LIMIT, CODE_LIMIT), dtype=np.bool_)
        self._phases = self._slips = self._antennas = self._event_marks = 0
        self._ephemerides: Counter[int] = Counter()  # by satellite
        self._corrected: defaultdict[str, set[int]] = defaultdict(set)  # satellites, by content
        self._correction_frame: str | None = None
        self._station: Station | None = None
        self._leap_seconds: int | None = None

    def add_stream(self, frames: Callable[[], Iterable[Frame]], context: StreamContext) -> None:
        """Goes through `frames()` twice, so that even the first epoch has the data's own week."""
        ahead = StreamDecoder(context, observations=False)
        for frame in frames():
            self.messages[frame.kind] += 1
            ahead.decode(frame)
        ahead.flush()
        decoder = StreamDecoder(context)
        for frame in frames():
            self.add(decoder.decode(frame))
        self.add(decoder.flush())
        if self._epochs and context.is_guessing:
            message = "The data do not give the week, so the system clock's is shown. Use --date."
            self.notices.append(Notice("week_guessed", message))

    def add(self, records: Iterable[Record]) -> None:
        for record in records:
            if isinstance(record, Epoch):
                self._add_epoch(record)
            elif isinstance(record, Ephemeris):
                self._ephemerides[record.satellite] += 1
            elif isinstance(record, StateCorrections | CodeBiasCorrections):
                self._add_corrections(record)
            elif isinstance(record, PhaseBiasCorrections):
                if known := record.satellite[np.isfinite(record.bias)].tolist():
                    self._corrected["phase bias"].update(known)
            elif isinstance(record, CorrectionFrame):
                self._correction_frame = record.name
            elif isinstance(record, Station):
                self._station = record
            elif isinstance(record, LeapSeconds):
                self._leap_seconds = record.seconds
            elif isinstance(record, AntennaCalibration):
                self._antennas += 1
            elif isinstance(record, EventMark):
                self._event_marks += 1
            elif isinstance(record, Notice):
                self.notices.append(record)

    def _add_corrections(self, record: StateCorrections | CodeBiasCorrections) -> None:
        for content in ("orbit", "clock", "bias"):
            if getattr(record, content, None) is not None:
                self._corrected[content].update(record.satellite.tolist())

    def _add_epoch(self, epoch: Epoch) -> None:
        if not len(epoch):
            return
        if self._last is not None and len(self._steps) < _STEPS_KEPT:
            self._steps[round(epoch.time - self._last, 2)] += 1
        self._epochs += 1
        self._first, self._last = self._first or epoch.time, epoch.time
        self._phases += int(np.isfinite(epoch.phase).sum())
        self._slips += int((epoch.slip & self._seen[epoch.satellite, epoch.code]).sum())
        self._seen[epoch.satellite, epoch.code] = True

    def as_dict(self) -> dict[str, Any]:
        """Times are GPS time; `interval` is the commonest step between epochs, in seconds."""
        signals: defaultdict[str, dict[str, list[str]]] = defaultdict(dict)
        for satellite, code in np.argwhere(self._seen).tolist():
            by_code = signals[SYSTEM_NAMES[satellite // 100]]
            by_code.setdefault(code_name(code), []).append(satellite_name(satellite))
        ephemerides: defaultdict[str, dict[str, int]] = defaultdict(dict)
        for satellite, count in sorted(self._ephemerides.items()):
            ephemerides[SYSTEM_NAMES[satellite // 100]][satellite_name(satellite)] = count
        return {
            "messages": dict(sorted(self.messages.items())),
            "epochs": self._epochs,
            "start": self._first and str(self._first),
            "end": self._last and str(self._last),
            "interval": self._steps.most_common(1)[0][0] if self._steps else None,
            "signals": dict(signals),
            "phases": self._phases,
            "slips": self._slips,
            "event_marks": self._event_marks,
            "ephemerides": dict(ephemerides),
            "corrections": {
                content: [satellite_name(satellite) for satellite in sorted(satellites)]
                for content, satellites in self._corrected.items()
            },
            "correction_frame": self._correction_frame,
            "leap_seconds": self._leap_seconds,
            "station": self._station and asdict(self._station),
            "antennas": self._antennas,
            "notices": [asdict(notice) for notice in self.notices],
        }
