"""Galileo HAS message 1, read into the records of an SSR stream (HAS SIS ICD 1.0, section 5)."""

import math
from collections.abc import Callable, Iterator
from enum import IntFlag
from typing import NamedTuple

import numpy as np

from decoders.bitfields import BitReader, MalformedError, signed
from decoders.records import System
from decoders.records.corrections import (
    GALILEO_HAS,
    CodeBiasCorrections,
    CorrectionHeader,
    PhaseBiasCorrections,
    StateCorrections,
)
from decoders.records.gpstime import WEEK
from decoders.records.signals import SPEED_OF_LIGHT, band_frequency, parse_code, satellite_id

HOUR = 3600  # s
_SYSTEMS = {0: System.GPS, 2: System.GALILEO}
_ISSUE_BITS = {System.GPS: 8, System.GALILEO: 10}
_SIGNALS = {  # by their place in the signal mask; 0 where that is reserved
    system: [0 if name == "-" else parse_code(name) for name in names.split()]
    for system, names in (
        (System.GPS, "1C - - 1S 1L 1X 2S 2L 2X 2P - 5I 5Q 5X - -"),
        (System.GALILEO, "1B 1C 1X 5I 5Q 5X 7I 7Q 7X 8I 8Q 8X 6B 6C 6X -"),
    )
}
_VALIDITIES = (5, 10, 15, 20, 30, 60, 90, 120, 180, 240, 300, 600, 900, 1800, 3600)  # s
_ORBIT = signed(13, 0.0025), signed(12, 0.008), signed(12, 0.008)  # m: radial, along, across
_CLOCK = signed(13, 0.0025)  # m
_CODE_BIAS = signed(11, 0.02)  # m
_PHASE_BIAS = signed(11, 0.01)  # cycles
_CLOCK_ABSENT, _DO_NOT_USE = 0x1000, 0x0FFF


class Block(IntFlag):
    """What a message holds, in the order of its flags and of its body."""

    MASK = 512
    ORBIT = 256
    CLOCK = 128
    CLOCK_SUBSET = 64
    CODE_BIAS = 32
    PHASE_BIAS = 16
    RESERVED = 15


class Header(NamedTuple):
    second_of_hour: int
    blocks: Block
    mask_id: int
    issue_set: int  # changes when any satellite's corrections turn to another ephemeris

    @staticmethod
    def of(message: bytes) -> "Header":
        bits = BitReader(message[:4])
        return Header(bits.take(12), Block(bits.take(10)), bits.take(5), bits.take(5))


class SystemMask(NamedTuple):
    system: System
    satellites: list[int]
    cells: list[tuple[int, int]]  # satellite and code, in the order of their biases
    navigation_message: int  # 0 is LNAV or I/NAV, and the rest are reserved


Mask = list[SystemMask]
_Corrections = StateCorrections | CodeBiasCorrections | PhaseBiasCorrections


class MessageReader:
    """`seconds` is the message's time of week, and `mask` the one it names if it has none itself.

    Raises MalformedError.
    """

    def __init__(self, message: bytes, seconds: int, mask: Mask) -> None:
        self._header, self._bits = Header.of(message), BitReader(message, 32)
        self._seconds = seconds
        self.mask = self._read_mask() if Block.MASK in self._header.blocks else mask

    def corrections(self) -> list[_Corrections]:
        readers: dict[Block, Callable[[], Iterator[_Corrections]]] = {
            Block.ORBIT: self._orbits,
            Block.CLOCK: self._clocks,
            Block.CLOCK_SUBSET: self._clock_subset,
            Block.CODE_BIAS: self._code_biases,
            Block.PHASE_BIAS: self._phase_biases,
        }
        blocks = self._header.blocks
        records = [each for block, read in readers.items() if block in blocks for each in read()]
        if not blocks & Block.RESERVED:  # else blocks of a later issue may follow
            self._check_padding()
        usable = {each.system for each in self.mask if each.navigation_message == 0}
        return [each for each in records if each.header.system in usable and len(each.satellite)]

    def _check_padding(self) -> None:
        """A message has no checksum, and one made from the pages of two would be noise."""
        padding = "".join(str(self._bits.take(1)) for _ in range(self._bits.left))
        if "00" in padding or "11" in padding:
            raise MalformedError("it does not end in padding")

    def _read_mask(self) -> Mask:
        bits, mask = self._bits, list[SystemMask]()
        for _ in range(bits.take(4)):
            system = self._system()
            if any(each.system is system for each in mask):
                raise MalformedError("it lists a constellation twice")
            satellites = bits.chosen([satellite_id(system, n) for n in range(1, 41)])
            codes = bits.chosen(_SIGNALS[system])
            cells = [(satellite, code) for satellite in satellites for code in codes]
            if bits.take(1):
                cells = bits.chosen(cells)
            mask.append(SystemMask(system, satellites, cells, bits.take(3)))
        bits.take(6)
        return mask

    def _system(self) -> System:
        number = self._bits.take(4)
        if number not in _SYSTEMS:  # the width of its issue numbers is then unknown too
            raise MalformedError(f"it is for a constellation, {number}, that rtd does not know")
        return _SYSTEMS[number]

    def _headers(self) -> dict[System, CorrectionHeader]:
        """Reads the validity that opens a block."""
        index = self._bits.take(4)
        if index >= len(_VALIDITIES):
            raise MalformedError("its validity interval is a reserved one")
        issue = 32 * self._header.mask_id + self._header.issue_set
        return {
            system: CorrectionHeader(
                system, self._seconds, WEEK, 0, GALILEO_HAS, issue, _VALIDITIES[index]
            )
            for system in _SYSTEMS.values()
        }

    def _orbits(self) -> Iterator[StateCorrections]:
        bits, headers = self._bits, self._headers()
        for system, satellites, _, _ in self.mask:
            width = _ISSUE_BITS[system]
            rows = [[each, bits.take(width), *map(bits.value, _ORBIT)] for each in satellites]
            table = np.array(rows).reshape(-1, 5)
            table = table[np.isfinite(table).all(axis=1)]
            present, issues = table[:, :2].T.astype(np.int64)
            orbit = np.zeros((len(table), 6))
            orbit[:, :3] = -table[:, 2:]  # HAS adds what RTCM subtracts
            yield StateCorrections(headers[system], present, issues, width, orbit)

    def _clocks(self) -> Iterator[StateCorrections]:
        headers = self._headers()
        multipliers = [self._bits.take(2) + 1 for _ in self.mask]
        for each, multiplier in zip(self.mask, multipliers, strict=True):
            yield self._clock_rows(headers[each.system], each.satellites, multiplier)

    def _clock_subset(self) -> Iterator[StateCorrections]:
        bits, headers = self._bits, self._headers()
        listed = {each.system: each.satellites for each in self.mask}
        for _ in range(bits.take(4)):
            system, multiplier = self._system(), bits.take(2) + 1
            if system not in listed:
                raise MalformedError("it has clocks of a constellation that its mask lacks")
            yield self._clock_rows(headers[system], bits.chosen(listed[system]), multiplier)

    def _clock_rows(
        self, header: CorrectionHeader, satellites: list[int], multiplier: int
    ) -> StateCorrections:
        sent = {satellite: self._bits.take(_CLOCK.bits) for satellite in satellites}
        metres = {
            satellite: math.nan if raw == _DO_NOT_USE else multiplier * _CLOCK.decode(raw)
            for satellite, raw in sent.items()
            if raw != _CLOCK_ABSENT
        }
        clock = np.zeros((len(metres), 3))
        clock[:, 0] = list(metres.values())
        return StateCorrections(header, np.array(list(metres), np.int64), clock=clock)

    def _code_biases(self) -> Iterator[CodeBiasCorrections]:
        headers = self._headers()
        for system, _, cells, _ in self.mask:
            biases = np.array([self._bits.value(_CODE_BIAS) for _ in cells])
            satellites, codes = np.array(cells, np.int64).reshape(-1, 2).T
            kept = np.isfinite(biases) & (codes > 0)
            yield CodeBiasCorrections(headers[system], satellites[kept], codes[kept], biases[kept])

    def _phase_biases(self) -> Iterator[PhaseBiasCorrections]:
        bits, headers = self._bits, self._headers()
        for system, _, cells, _ in self.mask:
            rows = [[*cell, bits.value(_PHASE_BIAS), bits.take(2)] for cell in cells]
            table = np.array([row for row in rows if row[1]]).reshape(-1, 4)
            satellites, codes, counters = table[:, [0, 1, 3]].T.astype(np.int64)
            frequencies = np.array([band_frequency(system, code // 32) for code in codes])
            biases = table[:, 2] * SPEED_OF_LIGHT / frequencies
            yield PhaseBiasCorrections(
                headers[system], satellites, codes, biases, counters, np.isfinite(biases)
            )
