"""Reads RTCM-SSR and IGS-SSR. Galileo HAS over the internet is RTCM-SSR too."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from decoders.bitfields import Field, Layout, MalformedError, signed
from decoders.broadcast.parameters import MOSCOW_AHEAD
from decoders.records import Array, Record, System
from decoders.records.corrections import (
    CodeBiasCorrections,
    CorrectionFrame,
    CorrectionHeader,
    PhaseBiasCorrections,
    Service,
    StateCorrections,
)
from decoders.records.gpstime import BEIDOU_LAG, DAY, WEEK
from decoders.records.signals import satellite_id
from decoders.rtcm.ssr_messages import (
    IGS_SIGNALS,
    IGS_SSR,
    IGS_SUBTYPES,
    RTCM_MESSAGES,
    RTCM_SIGNALS,
    SERVICE_FRAME,
    Content,
)

_INTERVALS = (1, 2, 5, 10, 15, 30, 60, 120, 240, 300, 600, 900, 1800, 3600, 7200, 10800)  # s
_ORBIT = (
    signed(22, 1e-4), signed(20, 4e-4), signed(20, 4e-4),
    signed(21, 1e-6), signed(19, 4e-6), signed(19, 4e-6),
)  # fmt: skip
_CLOCK = (signed(22, 1e-4), signed(21, 1e-6), signed(27, 2e-8))
_BIAS = signed(14, 0.01)
_LARGEST_BIAS = 81.9  # m; beyond this the field is at its end, which means "not available"
_WITH_ORBIT = (Content.ORBIT, Content.COMBINED)
_YAW, _YAW_RATE = Field(9, math.pi / 256), signed(8, math.pi / 8192)
_PHASE_BIAS = signed(20, 1e-4)
_LARGEST_PHASE_BIAS = 52.4286  # m, likewise
_IGS_START = Layout({"version": Field(3), "subtype": Field(8)}, "12 version subtype")
_HEADER_FIELDS = {
    "interval": Field(4),
    "regional": Field(1),
    "issue": Field(4),
    "provider": Field(16),
    "solution": Field(4),
}


class _Dialect(NamedTuple):
    """Field widths in bits."""

    igs: bool = False
    time: int = 20
    rows: int = 6
    satellite: int = 6
    before_issue: int = 0  # BeiDou's toe modulo 8192 s, which services leave at zero
    issue: int = 8


_IGS = _Dialect(igs=True)
_RTCM = {
    System.GPS: _Dialect(),
    System.GLONASS: _Dialect(time=17, satellite=5),
    System.GALILEO: _Dialect(issue=10),
    System.QZSS: _Dialect(satellite=4),
    System.BEIDOU: _Dialect(before_issue=10),
}
_EARLY_DRAFTS = {
    System.QZSS: _Dialect(rows=4, satellite=4),  # MADOCA
    System.BEIDOU: _Dialect(before_issue=10, issue=24),  # names its ephemeris by a checksum
}


def read_ssr(number: int, payload: bytes, leap_seconds: int) -> list[Record]:
    """Nothing for the kinds that rtd does not use. Raises MalformedError."""
    if number == SERVICE_FRAME:
        return _frame(payload)
    if number == IGS_SSR:
        start = _IGS_START.read(payload)
        known = IGS_SUBTYPES.get(int(start["subtype"]))
    else:
        known = RTCM_MESSAGES.get(number)
    if known is None or known[1] is Content.ACCURACY:
        return []
    system, content = known
    dialect = _IGS if number == IGS_SSR else _RTCM[system]
    try:
        return [_read(payload, system, content, dialect, leap_seconds)]
    except MalformedError:
        if dialect.igs or system not in _EARLY_DRAFTS:
            raise
        return [_read(payload, system, content, _EARLY_DRAFTS[system], leap_seconds)]


def _frame(payload: bytes) -> list[Record]:
    bits = _Bits(payload, 12)
    text = bytes(bits.take(8) for _ in range(bits.take(5))).partition(b"\0")[0]
    name = text.decode("latin-1").strip()
    return [CorrectionFrame(name)] if name and name.isascii() and name.isprintable() else []


class _Bits:
    def __init__(self, payload: bytes, start: int) -> None:
        self._message, self._left = int.from_bytes(payload), 8 * len(payload) - start

    def take(self, width: int) -> int:
        self._left -= width
        if self._left < 0:
            raise MalformedError("it is too short")
        return self._message >> self._left & (1 << width) - 1

    def finish(self) -> None:
        """Drafts differ in their widths, and one read by another's would give plausible rubbish."""
        if self._left >= 8 and self.take(self._left):
            raise MalformedError("it is longer than its satellites need")


@cache
def _header_layout(dialect: _Dialect, content: Content) -> Layout:
    fields = _HEADER_FIELDS | {"time": Field(dialect.time), "count": Field(dialect.rows)}
    datum = "regional" if content in _WITH_ORBIT else ""
    # Two flags that say which other corrections the biases agree with, which many leave at zero.
    count = "2 count" if content is Content.PHASE_BIAS else "count"
    if dialect.igs:
        return Layout(fields, f"23 time interval 1 issue provider solution {datum} {count}")
    return Layout(fields, f"12 time interval 1 {datum} issue provider solution {count}")


def _read(
    payload: bytes, system: System, content: Content, dialect: _Dialect, leap_seconds: int
) -> Record:
    layout = _header_layout(dialect, content)
    head = {name: int(value) for name, value in layout.read(payload).items()}
    period, lag = WEEK, 0
    if not dialect.igs and system is System.GLONASS:
        period, lag = DAY, leap_seconds - MOSCOW_AHEAD
    elif not dialect.igs and system is System.BEIDOU:
        lag = BEIDOU_LAG
    if head["time"] > period:
        raise MalformedError("its time is impossible")
    header = CorrectionHeader(
        system,
        (head["time"] + lag) % period,
        period,
        _INTERVALS[head["interval"]],
        Service(head["provider"], head["solution"]),
        head["issue"],
    )
    bits = _Bits(payload, layout.bits)
    if content is Content.CODE_BIAS:
        return _biases(header, bits, head["count"], dialect)
    if content is Content.PHASE_BIAS:
        return _phase_biases(header, bits, head["count"], dialect)

    fields = [Field(dialect.satellite)]
    if content in _WITH_ORBIT:
        fields += [Field(dialect.before_issue), Field(dialect.issue), *_ORBIT]
    if content is not Content.ORBIT:
        fields += _CLOCK[:1] if content is Content.FAST_CLOCK else _CLOCK
    bits.take(head["count"] * sum(field.bits for field in fields))
    bits.finish()
    table = _table(payload, layout.bits, head["count"], tuple(fields))
    table = table[table[:, 0] > 0]
    satellites = satellite_id(system, 0) + table[:, 0].astype(np.int64)
    if content is Content.FAST_CLOCK:
        return StateCorrections(header, satellites, fast_clock=table[:, 1:])
    clock = None if content is Content.ORBIT else table[:, -3:]
    if content is Content.CLOCK:
        return StateCorrections(header, satellites, clock=clock)
    issues, orbit = table[:, 2].astype(np.int64), table[:, 3:9]
    regional = bool(head["regional"])
    return StateCorrections(
        header, satellites, issues, dialect.issue, orbit, clock, regional=regional
    )


@cache
def _columns(fields: tuple[Field, ...]) -> tuple[Array, Array, Array]:
    """What each bit is worth in each field, the fields' scales, and their saturated sizes."""
    weights = np.zeros((sum(field.bits for field in fields), len(fields)))
    limits = np.full(len(fields), np.inf)
    start = 0
    for column, field in enumerate(fields):
        weights[start : start + field.bits, column] = 2.0 ** np.arange(field.bits)[::-1]
        if field.form == "signed":
            limits[column] = weights[start, column] - 1
            weights[start, column] *= -1
        start += field.bits
    return weights, np.array([field.scale for field in fields]), limits


def _table(payload: bytes, start: int, rows: int, fields: tuple[Field, ...]) -> Array:
    """Rows of equal layout, with NaN for a value at the end of its range."""
    weights, scales, limits = _columns(fields)
    bits = np.unpackbits(np.frombuffer(payload, np.uint8))[start : start + rows * len(weights)]
    raw = bits.reshape(rows, len(weights)) @ weights
    return np.where(np.abs(raw) < limits, raw * scales, np.nan)


def _biases(header: CorrectionHeader, bits: _Bits, count: int, dialect: _Dialect) -> Record:
    codes = (IGS_SIGNALS if dialect.igs else RTCM_SIGNALS)[header.system]
    biases: dict[tuple[int, int], float] = {}
    for _ in range(count):
        number = bits.take(dialect.satellite)
        for _ in range(bits.take(5)):
            code, bias = codes.get(bits.take(5)), _BIAS.decode(bits.take(_BIAS.bits))
            if number and code and abs(bias) <= _LARGEST_BIAS:
                # The first counts: the IGS combination sends an L5 bias under L1 C/A's id, last.
                biases.setdefault((satellite_id(header.system, number), code), bias)
    bits.finish()
    satellites, signals = np.array(list(biases), np.int64).reshape(-1, 2).T
    return CodeBiasCorrections(header, satellites, signals, np.array(list(biases.values())))


def _phase_biases(header: CorrectionHeader, bits: _Bits, count: int, dialect: _Dialect) -> Record:
    codes = (IGS_SIGNALS if dialect.igs else RTCM_SIGNALS)[header.system]
    rows: dict[tuple[int, int], tuple[float, ...]] = {}
    for _ in range(count):
        number, signals = bits.take(dialect.satellite), bits.take(5)
        yaw, rate = (field.decode(bits.take(field.bits)) for field in (_YAW, _YAW_RATE))
        for _ in range(signals):
            code, integer, _, counter = codes.get(bits.take(5)), *map(bits.take, (1, 2, 4))
            bias = _PHASE_BIAS.decode(bits.take(_PHASE_BIAS.bits))
            if number and code:
                bias = bias if abs(bias) <= _LARGEST_PHASE_BIAS else math.nan
                signal = satellite_id(header.system, number), code
                rows.setdefault(signal, (bias, counter, integer, yaw, rate))
    bits.finish()
    satellite, signal_code = np.array(list(rows), np.int64).reshape(-1, 2).T
    table = np.array(list(rows.values())).reshape(-1, 5)
    # A service without a model of the attitude sends zeros.
    yaws = table[:, 3:] if table[:, 3:].any() else None
    return PhaseBiasCorrections(
        header, satellite, signal_code, table[:, 0], table[:, 1].astype(np.int64), table[:, 2] > 0,
        yaws,
    )  # fmt: skip
