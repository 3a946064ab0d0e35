"""Questions to a u-blox and their answers, picked from its data as those go on flowing."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from decoders.streams.framing import Frame
from rtd.links.serial_port import SerialPort
from rtd.sources.ublox import messages
from rtd.sources.ublox.messages import PortId

BAUDS = 38_400, 115_200, 9600, 460_800, 230_400, 921_600, 57_600, 19_200  # the likeliest first
ANSWER_TIMEOUT = 1.2  # s: a receiver may queue its answer behind an epoch's output
# s at each other baud rate, so that all are tried before the link counts as stalled
PROBE_TIMEOUT = 0.7
ATTEMPTS = 3
_VERSION_BYTES = 40  # of a MON-VER without extensions


class Dialogue:
    """Lasts from one opening of the port to the next. Show `note` every frame."""

    port: SerialPort  # set while it is open

    def __init__(self) -> None:
        self.heard = False  # a frame of any kind, since this was last cleared
        self._known_bauds: list[int] = []  # at which it has answered, the latest first
        self._was_silent = False  # at every baud rate
        self._awaited: tuple[Callable[[Frame], bool], asyncio.Future[Frame]] | None = None

    def note(self, frame: Frame) -> None:
        self.heard = True
        if self._awaited and not self._awaited[1].done() and self._awaited[0](frame):
            self._awaited[1].set_result(frame)

    async def find(self) -> Frame | None:
        """The receiver's MON-VER. The port is left at the first baud rate that brings any frame."""
        self.heard = False
        ports = [PortId.USB] if self.port.is_usb else [PortId.UART1, PortId.UART2]
        reply = await self.version()
        if not self.heard and not self.port.is_usb:
            if not self._was_silent:
                reply = await self._try_bauds(b"")
                self._was_silent = not self.heard
            if not self.heard:  # as an F9P's UART2 is, which comes with all UBX output off
                reply = await self._try_bauds(b"".join(map(messages.unmute, ports)))
        for attempt in range(ATTEMPTS - 1):
            reply = reply or await self.version(messages.unmute(ports[attempt % len(ports)]))
        self._was_silent = not self.heard
        return reply

    async def version(self, before: bytes = b"", quickly: bool = False) -> Frame | None:
        def answers(frame: Frame) -> bool:  # and is not our own poll, echoed
            return frame.kind == "MON-VER" and len(frame.payload) >= _VERSION_BYTES

        reply = await self._ask(before + messages.poll("MON-VER"), answers, quickly)
        if reply:
            self._known_bauds = list(dict.fromkeys([self.port.baud, *self._known_bauds]))
        return reply

    async def query(self, name: str) -> Frame | None:
        """None if the receiver refuses the poll, or does not answer."""
        poll = messages.poll(name)

        def answers(frame: Frame) -> bool:
            refuses = frame.kind == "ACK-NAK" and frame.payload == poll[2:4]
            return refuses or (frame.kind == name and bool(frame.payload))

        for _ in range(ATTEMPTS - 1):
            if reply := await self._ask(poll, answers):
                return reply if reply.kind == name else None
        return None

    async def command(self, command: bytes, once: bool = False) -> bool | None:
        """Whether the receiver accepted it; None if it never said."""

        def answers(frame: Frame) -> bool:
            return frame.kind in ("ACK-ACK", "ACK-NAK") and frame.payload == command[2:4]

        for _ in range(1 if once else ATTEMPTS):
            if reply := await self._ask(command, answers):
                return reply.kind == "ACK-ACK"
        return None

    async def _try_bauds(self, before: bytes) -> Frame | None:
        first = self.port.baud
        for baud in dict.fromkeys([first, *self._known_bauds, *BAUDS]):
            if (before or baud != first) and self.port.try_baud(baud):
                reply = await self.version(before, quickly=True)
                if self.heard:
                    return reply
        self.port.try_baud(first)
        return None

    async def _ask(
        self, message: bytes, answers: Callable[[Frame], bool], quickly: bool = False
    ) -> Frame | None:
        reply: asyncio.Future[Frame] = asyncio.get_running_loop().create_future()
        self._awaited = answers, reply
        self.port.write(message)
        with suppress(TimeoutError):
            async with asyncio.timeout(PROBE_TIMEOUT if quickly else ANSWER_TIMEOUT):
                return await reply
        return None
