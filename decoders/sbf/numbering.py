"""Septentrio's numbers for satellites (SVID) and signals."""

import numpy as np

from decoders.records import System
from decoders.records.signals import parse_code, satellite_id

# First and last SVID, and the first one's system and RINEX number. 62 is an unknown GLONASS slot.
_SVIDS = (
    (1, 37, System.GPS, 1),
    (38, 61, System.GLONASS, 1),
    (63, 68, System.GLONASS, 25),
    (71, 106, System.GALILEO, 1),
    (120, 140, System.SBAS, 20),
    (141, 180, System.BEIDOU, 1),
    (181, 190, System.QZSS, 1),
    (191, 197, System.NAVIC, 1),
    (198, 215, System.SBAS, 41),
    (216, 222, System.NAVIC, 8),
    (223, 245, System.BEIDOU, 41),
)
UNKNOWN_SLOT = 62
GLONASS_CHANNEL_OFFSET = 8
GALILEO_E6 = 19
_SIGNALS = {
    System.GPS: {0: "1C", 1: "1W", 2: "2W", 3: "2L", 4: "5Q", 5: "1L"},
    System.GLONASS: {8: "1C", 9: "1P", 10: "2P", 11: "2C", 12: "3Q"},
    System.GALILEO: {17: "1C", GALILEO_E6: "6C", 20: "5Q", 21: "7Q", 22: "8Q"},
    System.BEIDOU: {13: "1P", 14: "5P", 28: "2I", 29: "7I", 30: "6I", 34: "7D"},
    System.QZSS: {6: "1C", 7: "2L", 26: "5Q", 27: "6L", 32: "1L", 33: "1Z", 38: "1E", 39: "5P"},
    System.SBAS: {24: "1C", 25: "5I"},
    System.NAVIC: {15: "5A", 36: "9A", 37: "1P"},
}

SATELLITES = np.zeros(256, dtype=np.int64)  # by SVID; 0 for what is unknown
for _first, _last, _system, _number in _SVIDS:
    SATELLITES[_first : _last + 1] = satellite_id(_system, _number) + np.arange(_last + 1 - _first)

CODES = np.zeros((len(System), 64), dtype=np.int64)  # by system and signal number
for _system, _names in _SIGNALS.items():
    CODES[_system, list(_names)] = [parse_code(_name) for _name in _names.values()]
