"""Switches on a u-blox receiver's raw output, in RAM only, while its data go on flowing."""

import asyncio
import re
import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from decoders.streams.framing import Frame, ubx_frame
from decoders.ubx.names import RAWX, SFRBX
from rtd.links.serial_port import BITS_PER_BYTE, SerialPort
from rtd.logs import LimitedLog

BAUDS = 38_400, 115_200, 9600, 460_800, 230_400, 921_600, 57_600, 19_200  # the likeliest first
ANSWER_TIMEOUT = 1.2  # s for an answer: a receiver may queue it behind an epoch's output
# s at each other baud rate, so that all are tried before the link counts as stalled
PROBE_TIMEOUT = 0.7
ATTEMPTS = 3
MAX_LINK_LOAD = 0.8  # the share of a link's capacity beyond which epochs begin to lag
_EPOCH_BYTES = 2400  # RAWX for 60 signals, with SFRBX and some NMEA

_CFG, _PRT, _MSG, _RATE, _VALSET = 0x06, 0x00, 0x01, 0x08, 0x8A
_POLL_VERSION = ubx_frame(0x0A, 0x04, b"")
_POLL_PORT = ubx_frame(_CFG, _PRT, b"")  # answered for the port that asks
_FIRST_WITH_VALSET = 27  # protocol version
_RATE_MEAS, _RATE_NAV = 0x30210001, 0x30210002


class _Keys(NamedTuple):
    ubx_output: int
    rawx: int
    sfrbx: int


# By port id. Only our own port is touched: output to an unused UART would fill the shared buffer.
_UART1, _UART2, _USB = 1, 2, 3
_KEYS = {
    _UART1: _Keys(0x10740001, 0x209102A5, 0x20910232),
    _UART2: _Keys(0x10760001, 0x209102A6, 0x20910233),
    _USB: _Keys(0x10780001, 0x209102A7, 0x20910234),
}


def _valset(values: dict[int, int]) -> bytes:
    payload = bytes((0, 1, 0, 0))  # version 0, the RAM layer
    for key, value in values.items():
        size = {1: 1, 2: 1, 3: 2}[key >> 28]
        payload += struct.pack("<I", key) + value.to_bytes(size, "little")
    return ubx_frame(_CFG, _VALSET, payload)


def _text(data: bytes) -> str:
    return re.sub(rb"[^ -~]", b"", data.partition(b"\0")[0]).decode()[:80]


def _facts(version: bytes) -> dict[str, str]:
    """The extensions of a MON-VER, such as PROTVER=27.31, or in old firmware PROTVER 15.00."""
    fields = (_text(version[start : start + 30]) for start in range(40, len(version), 30))
    return {found[1]: found[2] for text in fields if (found := re.match(r"(\w+)[= ](.*)", text))}


@dataclass(slots=True)
class ReceiverState:
    model: str = ""  # as the receiver names itself
    ready: bool = False  # it has acknowledged every setting
    warning: str = ""


class UbloxSetup:
    """`rate` is in Hz; with None the receiver keeps its own. Show `note` all of its frames."""

    def __init__(self, rate: float | None = None) -> None:
        self.state = ReceiverState()
        self._rate = rate
        self._log = LimitedLog(source="rover")
        self._heard = False
        self._awaited: tuple[Callable[[Frame], bool], asyncio.Future[Frame]] | None = None

    def note(self, frames: list[Frame]) -> None:
        self._heard = True
        for frame in frames:
            if self._awaited and not self._awaited[1].done() and self._awaited[0](frame):
                self._awaited[1].set_result(frame)
            elif frame.kind in ("INF-ERROR", "INF-WARNING"):
                self._complain(_text(frame.payload))
            elif frame.kind == "TXT" and (fault := re.search(rb",0[01],([^,]*)$", frame.payload)):
                self._complain(_text(fault[1]))

    async def run(self, port: SerialPort) -> None:
        """To be run whenever the port is opened, since a replug loses what is in RAM."""
        self.state = ReceiverState()
        version = await self._find(port)
        if version is None:
            if self._heard:
                self._log.info("other", "no u-blox answers here; the receiver is left as it is")
            return
        facts = _facts(version)
        self.state.model = f"u-blox {facts.get('MOD', '')} {facts.get('FWVER', '')}".strip()
        protocol = re.match(r"\d+", facts.get("PROTVER", ""))
        reply = await self._ask(port, _POLL_PORT, lambda frame: frame.kind == "CFG-PRT")
        if reply and reply.payload and reply.payload[0] in _KEYS:
            port_id = reply.payload[0]
            port.is_usb = port_id == _USB
        else:
            port_id = _USB if port.is_usb else _UART1
        modern = protocol is not None and int(protocol[0]) >= _FIRST_WITH_VALSET
        for command, refusal in self._commands(port_id, modern):
            if (accepted := await self._command(port, command)) is not True:
                silence = "The receiver does not acknowledge its settings: is the link overloaded?"
                self._warn(silence if accepted is None else refusal)
                return
        self.state.ready = True
        self._log.info("ready", "receiver set up", model=self.state.model, baud=port.baud)
        self._check_capacity(port)

    def _commands(self, port_id: int, modern: bool) -> list[tuple[bytes, str]]:
        """Each with what its refusal means."""
        if modern:
            keys = _KEYS[port_id]
            outputs = [_valset({keys.rawx: 1, keys.sfrbx: 1})]
        else:
            outputs = [ubx_frame(_CFG, _MSG, bytes((*message, 1))) for message in (RAWX, SFRBX)]
        no_raw = (
            f"This {self.state.model} refuses to send raw measurements: "
            "rtd needs a model that has RXM-RAWX, such as an F9P, X20P, M8T or M8P."
        )
        commands = [(command, no_raw) for command in outputs]
        if self._rate:
            period, gps_time = round(1000 / self._rate), 1  # ms
            command = (
                _valset({_RATE_MEAS: period, _RATE_NAV: 1})
                if modern
                else ubx_frame(_CFG, _RATE, struct.pack("<3H", period, 1, gps_time))
            )
            commands.append((command, f"The receiver refuses {self._rate:g} Hz: lower its rate."))
        return commands

    async def _find(self, port: SerialPort) -> bytes | None:
        """The receiver's MON-VER. The port is left at the first baud rate that brings any frame."""
        given, self._heard = port.baud, False

        async def poll(before: bytes, patience: float) -> Frame | None:
            return await self._ask(port, before + _POLL_VERSION, _is_version, patience)

        reply = await poll(b"", ANSWER_TIMEOUT)
        for baud in () if port.is_usb else BAUDS:
            if not self._heard and baud != given and port.try_baud(baud):
                reply = await poll(b"", PROBE_TIMEOUT)
        if not self._heard:
            port.try_baud(given)
        elif port.baud != given:
            self._log.info("baud", "found the receiver at another baud rate", baud=port.baud)
        for _ in range(ATTEMPTS - 1):  # with its UBX output off, a receiver obeys but cannot answer
            unmute = _valset({_KEYS[_USB if port.is_usb else _UART1].ubx_output: 1})
            reply = reply or await poll(unmute, ANSWER_TIMEOUT)
        return reply.payload if reply else None

    async def _command(self, port: SerialPort, command: bytes) -> bool | None:
        """Whether the receiver accepted it; None if it never said."""

        def answers(frame: Frame) -> bool:
            return frame.kind in ("ACK-ACK", "ACK-NAK") and frame.payload == command[2:4]

        for _ in range(ATTEMPTS):
            if reply := await self._ask(port, command, answers):
                return reply.kind == "ACK-ACK"
        return None

    async def _ask(
        self,
        port: SerialPort,
        message: bytes,
        answers: Callable[[Frame], bool],
        patience: float = 0,
    ) -> Frame | None:
        reply: asyncio.Future[Frame] = asyncio.get_running_loop().create_future()
        self._awaited = answers, reply
        port.write(message)
        with suppress(TimeoutError):
            async with asyncio.timeout(patience or ANSWER_TIMEOUT):
                return await reply
        return None

    def _check_capacity(self, port: SerialPort) -> None:
        needed = (self._rate or 1) * _EPOCH_BYTES * BITS_PER_BYTE / MAX_LINK_LOAD
        if not port.is_usb and port.baud < needed:
            enough = min((baud for baud in BAUDS if baud >= needed), default=max(BAUDS))
            self._warn(
                f"{port.baud} baud is too slow for raw measurements at {self._rate or 1:g} Hz: "
                f"use USB, set the receiver to {enough} baud, or lower the rate."
            )

    def _complain(self, text: str) -> None:
        hint = " Its output overflows: switch off unused ports and messages." * ("txbuf" in text)
        self._log.warning("complaint", f"The receiver reports: {text}.{hint}")

    def _warn(self, warning: str) -> None:
        self.state.warning = warning
        self._log.warning("setup", warning)


def _is_version(frame: Frame) -> bool:
    return frame.kind == "MON-VER" and len(frame.payload) >= 40  # not our own poll, echoed
