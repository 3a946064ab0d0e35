"""What a u-blox knows of jamming, spoofing and its antenna."""

import asyncio
import math
import time
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from decoders.streams.framing import Frame, ubx_frame
from rtd.logs import LimitedLog
from rtd.sources.ublox.messages import fields_of, repeated

MAX_REPORT_AGE = 30.0  # s
LOG_INTERVAL = 1.0  # s between looks for a change
# Each by the receiver's number for it, which rises with the harm.
JAMMING_STATES = "unknown", "ok", "warning", "critical"
SPOOFING_STATES = "unknown", "ok", "indicated", "affirmed"
ANTENNA_STATES = "unknown", "ok", "short", "open"

_KINDS = frozenset(("MON-RF", "MON-HW", "SEC-SIG", "NAV-STATUS"))
_RF_HEADER_BYTES, _RF_BLOCK_BYTES, _COMPACT_RF_BLOCK_BYTES = 4, 24, 20
_PAYLOAD_BYTES = {"MON-HW": 60, "NAV-STATUS": 16}
_FULL_GAIN, _FULL_INDICATOR = 8191, 255
_WARNINGS = {
    ("jamming", "warning"): "The receiver sees interference: move the antenna away from radios, "
    "USB 3 and the computer.",
    ("jamming", "critical"): "The receiver is jammed: look for a transmitter near the antenna.",
    ("spoofing", "indicated"): "The receiver suspects spoofing: do not trust the position.",
    ("spoofing", "affirmed"): "The receiver is being spoofed: do not trust the position.",
    ("antenna", "short"): "The receiver's antenna is short-circuited: check its cable.",
    ("antenna", "open"): "The receiver's antenna is disconnected: check its cable.",
}


class RfBlock(NamedTuple):
    """One band's front end."""

    gain: float  # share of the automatic gain control's range; it falls under broadband jamming
    noise: int  # in the receiver's own unit
    narrowband: float | None  # the indicator of narrowband jamming, from 0 to 1


class Report(NamedTuple):
    jamming: str
    spoofing: str
    antenna: str
    blocks: list[RfBlock]

    @property
    def warning(self) -> str:
        subjects = "spoofing", "jamming", "antenna"
        found = (_WARNINGS.get((subject, getattr(self, subject))) for subject in subjects)
        return " ".join(filter(None, found))


class InterferenceMonitor:
    """Listens to any stream, whether or not rtd has asked the receiver for these messages."""

    def __init__(self) -> None:
        self._latest: dict[str, tuple[float, Frame]] = {}

    def note(self, frames: Iterable[Frame]) -> None:
        for frame in frames:
            if frame.kind in _KINDS and frame.payload:
                self._latest[frame.kind] = time.monotonic(), frame

    def report(self) -> Report | None:
        """The worst that any recent message says: new firmware leaves the old fields at 0."""
        recent = {
            kind: _fields(frame)
            for kind, (when, frame) in dict(self._latest).items()
            if time.monotonic() - when < MAX_REPORT_AGE
        }
        if not any(recent.values()):
            return None

        def worst(states: tuple[str, ...], *names: str, first: int = 0) -> str:
            numbers = [n - first for fields in recent.values() for n in _values(fields, *names)]
            return states[max((n for n in numbers if 0 <= n < len(states)), default=0)]

        front_end = recent.get("MON-RF") or recent.get("MON-HW") or {}
        gains, noises = _values(front_end, "agcCnt"), _values(front_end, "noisePerMS")
        indicators = _values(front_end, "jamInd") or [math.nan] * len(gains)
        return Report(
            worst(JAMMING_STATES, "jammingState"),
            worst(SPOOFING_STATES, "spoofingState", "spoofDetState"),
            worst(ANTENNA_STATES, "antStatus", "aStatus", first=1),  # 0 is "starting"
            [
                RfBlock(gain / _FULL_GAIN, noise, level / _FULL_INDICATOR if level >= 0 else None)
                for gain, noise, level in zip(gains, noises, indicators, strict=True)
            ],
        )


async def log_changes(monitors: Mapping[str, InterferenceMonitor]) -> None:
    """Until cancelled. `monitors` are by the names of their sources."""
    log, logged = LimitedLog(), dict.fromkeys(monitors, "")
    while True:
        await asyncio.sleep(LOG_INTERVAL)
        for name, monitor in monitors.items():
            if (report := monitor.report()) and report.warning != logged[name]:
                write = log.warning if report.warning else log.info
                if write(
                    name, report.warning or "the receiver reports no more faults", source=name
                ):
                    logged[name] = report.warning


def _values(fields: dict[str, Any], *names: str) -> list[Any]:
    single = [fields[name] for name in names if name in fields]
    return single + [value for name in names for value in repeated(fields, name)]


def _fields(frame: Frame) -> dict[str, Any]:
    """Empty for a layout that we do not know, which pyubx2 would read as rubbish."""
    payload = frame.payload
    if frame.kind != "MON-RF":
        return (
            fields_of(frame) if len(payload) == _PAYLOAD_BYTES.get(frame.kind, len(payload)) else {}
        )
    head, body = payload[:_RF_HEADER_BYTES], payload[_RF_HEADER_BYTES:]
    count, size = head[1] if body else 0, _COMPACT_RF_BLOCK_BYTES
    if len(body) == count * _RF_BLOCK_BYTES:
        return fields_of(frame)
    if len(body) != count * size:
        return {}
    # An F9R's compact blocks have the states, the noise and the gain where the full ones do.
    blocks = (
        body[at : at + size].ljust(_RF_BLOCK_BYTES, b"\0") for at in range(0, len(body), size)
    )
    padded = frame._replace(data=ubx_frame(frame.data[2], frame.data[3], head + b"".join(blocks)))
    return {key: value for key, value in fields_of(padded).items() if "jamInd" not in key}
