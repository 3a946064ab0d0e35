"""Commands for a u-blox, and its answers. pyubx2 is imported only when one is needed."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from decoders.streams.framing import Frame

_FIRST_WITH_VALSET = 27  # protocol version: the F9 and later
_ALIGN_TO_GPS_TIME = 1


class PortId(IntEnum):
    """Named as in the keys of the configuration."""

    UART1 = 1
    UART2 = 2
    USB = 3


def poll(name: str) -> bytes:
    from pyubx2 import POLL, UBXMessage

    return bytes(UBXMessage(name.partition("-")[0], name, POLL).serialize())


def set_in_ram(values: Mapping[str, int]) -> bytes:
    from pyubx2 import SET_LAYER_RAM, TXN_NONE, UBXMessage

    return bytes(UBXMessage.config_set(SET_LAYER_RAM, TXN_NONE, list(values.items())).serialize())


def _legacy(name: str, **fields: object) -> bytes:
    from pyubx2 import SET, UBXMessage

    return bytes(UBXMessage("CFG", name, SET, **fields).serialize())


def unmute(port: PortId) -> bytes:
    """With its UBX output off, a receiver obeys but cannot answer."""
    return set_in_ram({f"CFG_{port.name}OUTPROT_UBX": 1})


def fields_of(frame: Frame) -> dict[str, Any]:
    """By pyubx2's names, in which a repeated field ends in _01, _02 …; empty if it is malformed."""
    from pyubx2 import UBXMessageError, UBXParseError, UBXReader, UBXTypeError

    try:
        return dict(vars(UBXReader.parse(frame.data)))
    except (UBXMessageError, UBXParseError, UBXTypeError, LookupError):
        return {}


def repeated(fields: Mapping[str, Any], name: str) -> list[Any]:
    return [value for key, value in fields.items() if key.rpartition("_")[0] == name]


def plain_text(data: bytes) -> str:
    return re.sub(rb"[^ -~]", b"", data.partition(b"\0")[0]).decode()[:80]


@dataclass(frozen=True, slots=True)
class Model:
    name: str
    has_valset: bool

    @staticmethod
    def from_version(frame: Frame) -> "Model":
        """MON-VER's extensions read like PROTVER=27.31, or in old firmware PROTVER 15.00."""
        texts = map(plain_text, repeated(fields_of(frame), "extension"))
        facts = {
            found[1]: found[2] for text in texts if (found := re.match(r"(\w+)[= ](.*)", text))
        }
        protocol = re.match(r"\d+", facts.get("PROTVER", ""))
        name = f"u-blox {facts.get('MOD', '')} {facts.get('FWVER', '')}".strip()
        return Model(name, protocol is not None and int(protocol[0]) >= _FIRST_WITH_VALSET)

    @property
    def monitoring(self) -> tuple[str, ...]:
        """The messages that tell of interference. Firmware without one ignores its poll."""
        return ("MON-RF", "SEC-SIG", "NAV-STATUS") if self.has_valset else ("MON-HW", "NAV-STATUS")

    def output(self, kind: str, port: PortId, rate: int) -> bytes | None:
        """Sets how often a message, such as RXM-RAWX or GSV, is sent; None if it cannot be set.

        Only our own port is touched: output to an unused UART would fill the shared buffer.
        """
        from pyubx2 import UBX_CONFIG_DATABASE, UBX_MSGIDS

        if self.has_valset:
            name = f"UBX_{kind.replace('-', '_')}" if "-" in kind else f"NMEA_ID_{kind}"
            key = f"CFG_MSGOUT_{name}_{port.name}"
            return set_in_ram({key: rate}) if key in UBX_CONFIG_DATABASE else None
        ids = next((ids for ids, name in UBX_MSGIDS.items() if name == kind), None)
        # pyubx2's own form sets every port. The short one is for the port that it comes by.
        return ids and _legacy("CFG-MSG", payload=ids + bytes([rate]))

    def measurement_rate(self, hertz: float) -> bytes:
        period = round(1000 / hertz)  # ms
        if self.has_valset:
            return set_in_ram({"CFG_RATE_MEAS": period, "CFG_RATE_NAV": 1})
        return _legacy("CFG-RATE", measRate=period, navRate=1, timeRef=_ALIGN_TO_GPS_TIME)

    def baud_rate(self, port: PortId, baud: int, port_settings: bytes) -> bytes:
        """`port_settings` is the payload of an M8's CFG-PRT, the rest of which is to stay."""
        if self.has_valset:
            return set_in_ram({f"CFG_{port.name}_BAUDRATE": baud})
        payload = port_settings[:8] + baud.to_bytes(4, "little") + port_settings[12:]
        return _legacy("CFG-PRT", payload=payload)

    def galileo_e6(self) -> bytes | None:
        """The signal that carries HAS. A model without it, such as the F9P, refuses this."""
        return set_in_ram({"CFG_SIGNAL_GAL_E6_ENA": 1}) if self.has_valset else None

    def jamming_monitor(self) -> bytes:
        """It is off at the factory. Newer firmware, in which it is always on, refuses this."""
        if self.has_valset:
            return set_in_ram({"CFG_ITFM_ENABLE": 1})
        # The factory's thresholds in dB, and the bits that the protocol prescribes.
        prescribed = {"algorithmBits": 0x16B156, "generalBits": 0x31E}
        return _legacy("CFG-ITFM", bbThreshold=3, cwThreshold=15, enable=1, **prescribed)
