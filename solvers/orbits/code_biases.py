"""Satellite code delays from files, made relative to the clocks of the precise products."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from decoders.records import Array, GpsTime, System
from decoders.records.products import CodeBias, CodeBiases
from decoders.records.signals import (
    CODE_LIMIT,
    SATELLITE_LIMIT,
    band_frequency,
    parse_code,
    system_of,
)

# The codes whose ionosphere-free combination the IGS's clocks refer to.
CLOCK_CODES = {
    System.GPS: ("1W", "2W"),
    System.GLONASS: ("1P", "2P"),
    System.GALILEO: ("1C", "5Q"),
    System.BEIDOU: ("2I", "6I"),
    System.QZSS: ("1C", "2L"),
}
# Codes whose delays in a satellite are alike, in the order in which they stand in for each other.
_ALIKE = {
    System.GPS: ("1W 1P 1Y", "2W 2P 2Y 2D", "2L 2X 2S", "5Q 5X 5I", "1L 1X 1S"),
    System.GALILEO: ("1C 1X 1B", "5Q 5X 5I", "7Q 7X 7I", "8Q 8X 8I", "6C 6X 6B"),
    System.BEIDOU: ("2I 2X 2Q", "6I 6X 6Q", "7I 7X 7Q", "1P 1X 1D", "5P 5X 5D"),
    System.QZSS: ("1L 1X 1S", "2L 2X 2S", "5Q 5X 5I"),
}
_STAND_INS = {
    (system, parse_code(name)): [parse_code(other) for other in group.split()]
    for system, groups in _ALIKE.items()
    for group in groups
    for name in group.split()
}


def stand_ins(satellite: int, code: int) -> tuple[int, ...]:
    """The code itself, then those whose delay may stand for its own."""
    return code, *_STAND_INS.get((system_of(satellite), code), ())


def remoteness(biases: CodeBiases, time: GpsTime) -> float:
    """Seconds from `time` to the period that the biases are for."""
    early = biases.start - time if biases.start else 0.0
    late = time - biases.end + 1 if biases.end else 0.0
    return max(early, late, 0.0)


def delay_table(periods: Sequence[CodeBiases]) -> Array:
    """Metres by satellite and code; NaN if unknown. Earlier `periods` overrule later ones."""
    table = np.full((SATELLITE_LIMIT, CODE_LIMIT), np.nan)
    differences: defaultdict[int, list[CodeBias]] = defaultdict(list)
    for period in periods:
        for bias in period.biases:
            if bias.reference is not None:
                differences[bias.satellite].append(bias)
            elif np.isnan(table[bias.satellite, bias.code]):
                table[bias.satellite, bias.code] = bias.delay
    for satellite in range(100 * len(CLOCK_CODES)):
        row, own = table[satellite], differences[satellite]
        system = system_of(satellite)
        first, second = map(parse_code, CLOCK_CODES[system])
        is_open = math.isnan(row[first]) and math.isnan(row[second])
        if is_open and not own:
            row[first] = row[second] = 0.0
        elif is_open:
            relative = np.full(CODE_LIMIT, np.nan)
            relative[first] = 0.0
            _follow(own, relative)
            apart = float(np.nan_to_num(relative[second]))
            ratio = (
                band_frequency(system, first // 32) / band_frequency(system, second // 32)
            ) ** 2
            row[first], row[second] = apart / (ratio - 1), apart * ratio / (ratio - 1)
        _follow(own, row)
    return table


def _follow(differences: Sequence[CodeBias], delays: Array) -> None:
    """Fill in each delay that a chain of differences ties to a known one."""
    for _ in range(3):
        for _, code, reference, delay in differences:
            if np.isnan(delays[code]):
                delays[code] = delays[reference] + delay
            elif np.isnan(delays[reference]):
                delays[reference] = delays[code] - delay
