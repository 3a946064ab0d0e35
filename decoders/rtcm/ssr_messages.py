"""Which SSR message is which, and how they number the signals.

RTCM 10403.3 has GPS and GLONASS, its drafts the other systems, and IGS SSR 1.00 message 4076.
"""

from enum import StrEnum

from decoders.records import System
from decoders.records.signals import SYSTEM_NAMES, parse_code

IGS_SSR = 4076
SERVICE_FRAME = 1300


class Content(StrEnum):
    ORBIT = "orbits"
    CLOCK = "clocks"
    CODE_BIAS = "code biases"
    COMBINED = "orbits and clocks"
    ACCURACY = "range accuracies"
    FAST_CLOCK = "high-rate clocks"
    PHASE_BIAS = "phase biases"


_RTCM_NUMBERS = {  # the first of six in the order of Content, and the phase biases'
    System.GPS: (1057, 1265),
    System.GLONASS: (1063, 1266),
    System.GALILEO: (1240, 1267),
    System.QZSS: (1246, 1268),
    System.BEIDOU: (1258, 1270),
}
RTCM_MESSAGES = {
    number: (system, content)
    for system, (first, phase) in _RTCM_NUMBERS.items()
    for number, content in zip((*range(first, first + 6), phase), Content, strict=True)
}
IGS_SUBTYPES = {
    20 * place + step: (system, content)
    for place, system in enumerate(_RTCM_NUMBERS, 1)
    for step, content in zip((1, 2, 5, 3, 7, 4, 6), Content, strict=True)
}
MESSAGE_NAMES = {
    **{
        number: f"{SYSTEM_NAMES[system]} {content}"
        for number, (system, content) in RTCM_MESSAGES.items()
    },
    1264: "ionosphere",
    SERVICE_FRAME: "reference frame",
    1302: "reference frame's registry codes",
    IGS_SSR: "IGS-SSR",
}


def _codes(names: str) -> dict[int, int]:
    return {at: parse_code(name) for at, name in enumerate(names.split()) if name != "-"}


# By signal id. The two formats agree wherever both name one, but for GPS's L1C.
_SIGNALS = {
    System.GPS: "1C 1P 1W {} 2C 2D 2S 2L 2X 2P 2W - - 5I 5Q 5X 1S 1L 1X",
    System.GLONASS: "1C 1P 2C 2P",
    System.GALILEO: "1A 1B 1C 1X 1Z 5I 5Q 5X 7I 7Q 7X 8I 8Q 8X 6A 6B 6C 6X 6Z",
    System.QZSS: "1C 1S 1L 2S 2L 2X 5I 5Q 5X 6S 6L 6X 1X",
    System.BEIDOU: "2I 2Q 2X 6I 6Q 6X 7I 7Q 7X 1D 1P 1X 5D 5P 5X",
}
RTCM_SIGNALS = {system: _codes(names.format("- -")) for system, names in _SIGNALS.items()}
IGS_SIGNALS = {system: _codes(names.format("1S 1L")) for system, names in _SIGNALS.items()}
