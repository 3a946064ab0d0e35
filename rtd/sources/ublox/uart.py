"""Makes room for raw measurements on a u-blox's UART: fewer messages, then a higher baud rate."""

from collections.abc import Iterable

from rtd.links.serial_port import BITS_PER_BYTE, MAX_LINK_LOAD
from rtd.logs import LimitedLog
from rtd.sources.ublox.dialogue import ATTEMPTS, BAUDS, Dialogue
from rtd.sources.ublox.messages import Model, PortId

_EPOCH_BYTES = 3300  # RAWX for 100 signals, and GGA
_M8_EPOCH_BYTES = 1400  # the same for 40 signals
_FACTORY_NMEA_BYTES = 2300  # in each epoch, nearly all of it GSV
_STEADY_BYTES = 1500  # each second: SFRBX, and the answers to our polls
_FACTORY_NMEA = "GSV", "GSA", "RMC", "VTG", "GLL"
# GGA stays, since a virtual base may wait for it before there is any solution.
_UNNEEDED = (
    *_FACTORY_NMEA, "DTM", "GBS", "GNS", "GRS", "GST", "VLW", "ZDA",
    "NAV-", "MON-SPAN", "RXM-MEASX",
)  # fmt: skip


def needed_baud(model: Model, rate: float, with_nmea: bool) -> float:
    """For `rate` epochs a second."""
    epoch = (
        _EPOCH_BYTES if model.has_valset else _M8_EPOCH_BYTES
    ) + with_nmea * _FACTORY_NMEA_BYTES
    return (rate * epoch + _STEADY_BYTES) * BITS_PER_BYTE / MAX_LINK_LOAD


def standard_baud(needed: float) -> int:
    return min((baud for baud in BAUDS if baud >= needed), default=max(BAUDS))


class ReceiverLostError(Exception):
    """It answers at neither baud rate."""


class Uart:
    """`failed_bauds` outlasts a reset of the receiver, so that none of them is tried twice."""

    def __init__(
        self,
        dialogue: Dialogue,
        model: Model,
        port_id: PortId,
        port_settings: bytes,
        failed_bauds: set[int],
    ) -> None:
        self.is_trimmed = False
        self._dialogue, self._model, self._port_id = dialogue, model, port_id
        self._port_settings, self._failed_bauds = port_settings, failed_bauds
        self._log = LimitedLog(source="rover")

    async def trim(self, seen: Iterable[str]) -> None:
        """Switch off the factory's NMEA, and whatever else of `seen` rtd has no use for."""
        others = sorted(kind for kind in seen if kind.startswith(_UNNEEDED))
        kinds = list(dict.fromkeys([*_FACTORY_NMEA, *others]))
        for kind in kinds:
            if command := self._model.output(kind, self._port_id, 0):
                await self._dialogue.command(command, once=True)
        self.is_trimmed = True
        self._log.info("trimmed", "switched messages off to make room", messages=",".join(kinds))

    async def raise_baud(self, wanted: int) -> None:
        """To `wanted`, or as near below it as works. Raises ReceiverLostError."""
        if not (self._model.has_valset or self._port_settings):
            return
        present = self._dialogue.port.baud
        for baud in sorted(BAUDS, reverse=True):
            if present < baud <= wanted and baud not in self._failed_bauds:
                if await self._can_follow(baud) and await self._switch(baud):
                    self._log.info("baud", "raised the receiver's baud rate", baud=baud)
                    return
                self._failed_bauds.add(baud)

    async def _can_follow(self, baud: int) -> bool:
        """Whether our side can change to `baud` too.

        If the receiver is still understood there, the wire's rate is set by a bridge in between,
        such as Bluetooth's, and the receiver would be lost behind it.
        """
        dialogue, present = self._dialogue, self._dialogue.port.baud
        if not dialogue.port.try_baud(baud):
            return False
        await dialogue.version(quickly=True)  # meanwhile, frames that were under way arrive
        dialogue.heard = False
        await dialogue.version(quickly=True)
        can_follow = not dialogue.heard
        dialogue.port.try_baud(present)
        await self._answers()  # a receiver that has heard noise is deaf for a second
        return can_follow

    async def _switch(self, baud: int) -> bool:
        port = self._dialogue.port
        present = port.baud
        if not await self._order(baud):
            return False
        if await self._answers():
            return True
        await self._order(present)  # it may hear us, though we cannot hear it
        port.try_baud(present)
        if await self._answers():
            self._log.warning("baud", "the receiver fell quiet, so its baud rate is put back")
            return False
        self._failed_bauds.update(BAUDS)
        raise ReceiverLostError(
            f"The receiver has not answered since its baud rate was raised to {baud}: switch it "
            "off and on. If a radio lies in between, set keep_baud = true under [rover]."
        )

    async def _order(self, baud: int) -> bool:
        """False if it is refused. An acknowledgement may come at either rate, and so be lost."""
        command = self._model.baud_rate(self._port_id, baud, self._port_settings)
        if await self._dialogue.command(command, once=True) is False:
            return False
        return self._dialogue.port.try_baud(baud)

    async def _answers(self) -> bool:
        for _ in range(ATTEMPTS):
            if await self._dialogue.version():
                return True
        return False
