"""Which UBX headers can be real, and what their messages are called."""

from functools import cache

RAWX = (0x02, 0x15)
SFRBX = (0x02, 0x13)
LONGEST_PAYLOAD = 16 + 32 * 255  # bytes: a full RXM-RAWX

_CLASSES = {
    0x01: "NAV", 0x02: "RXM", 0x03: "TRK", 0x04: "INF", 0x05: "ACK", 0x06: "CFG", 0x08: "TUN",
    0x09: "UPD", 0x0A: "MON", 0x0B: "AID", 0x0C: "DBG", 0x0D: "TIM", 0x10: "ESF", 0x13: "MGA",
    0x21: "LOG", 0x27: "SEC", 0x28: "HNR", 0x29: "NAV2",
}  # fmt: skip
_MESSAGES = {
    "NAV": {
        0x01: "POSECEF", 0x02: "POSLLH", 0x03: "STATUS", 0x04: "DOP", 0x05: "ATT", 0x06: "SOL",
        0x07: "PVT", 0x09: "ODO", 0x11: "VELECEF", 0x12: "VELNED", 0x13: "HPPOSECEF",
        0x14: "HPPOSLLH", 0x20: "TIMEGPS", 0x21: "TIMEUTC", 0x22: "CLOCK", 0x23: "TIMEGLO",
        0x24: "TIMEBDS", 0x25: "TIMEGAL", 0x26: "TIMELS", 0x30: "SVINFO", 0x32: "SBAS",
        0x34: "ORB", 0x35: "SAT", 0x36: "COV", 0x39: "GEOFENCE", 0x3B: "SVIN", 0x3C: "RELPOSNED",
        0x43: "SIG", 0x61: "EOE",
    },
    "RXM": {
        0x10: "RAW", 0x11: "SFRB", 0x13: "SFRBX", 0x14: "MEASX", 0x15: "RAWX", 0x20: "SVSI",
        0x32: "RTCM", 0x34: "COR", 0x72: "PMP", 0x73: "QZSSL6",
    },
    "INF": {0x00: "ERROR", 0x01: "WARNING", 0x02: "NOTICE", 0x03: "TEST", 0x04: "DEBUG"},
    "ACK": {0x00: "NAK", 0x01: "ACK"},
    "CFG": {0x00: "PRT", 0x01: "MSG", 0x08: "RATE", 0x8A: "VALSET", 0x8B: "VALGET"},
    "MON": {0x04: "VER", 0x08: "TXBUF", 0x09: "HW", 0x31: "SPAN", 0x36: "COMMS", 0x38: "RF"},
    "SEC": {0x09: "SIG"},
    "TIM": {0x01: "TP", 0x03: "TM2"},
}  # fmt: skip
# Only messages that list every signal or a spectrum are long.
_LONG_CLASSES = frozenset(("NAV", "NAV2", "RXM", "TRK", "MON", "DBG", "TUN", "SEC"))


def is_plausible(message_class: int, message_id: int, length: int) -> bool:
    """Whether to wait for the rest: a false header holds a stream up for the length it claims."""
    if (message_class, message_id) == RAWX:
        return length <= LONGEST_PAYLOAD and length % 32 == 16
    if (message_class, message_id) == SFRBX:
        return length <= 8 + 4 * 64
    name = _CLASSES.get(message_class)
    if name is None:
        return length <= 256
    return length <= (4096 if name in _LONG_CLASSES else 1024)


@cache
def message_name(message_class: int, message_id: int) -> str:
    name = _CLASSES.get(message_class)
    if name is None:
        return "other"
    return f"{name}-{_MESSAGES.get(name, {}).get(message_id, f'0x{message_id:02X}')}"
