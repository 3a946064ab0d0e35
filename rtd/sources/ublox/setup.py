"""Switches on a u-blox's raw output, in RAM only, and again whenever that stops."""

import asyncio
import re
import time
from dataclasses import dataclass

from decoders.streams.framing import Frame
from rtd.links.serial_port import MAX_LINK_LOAD, SerialPort
from rtd.links.status import Status
from rtd.logs import LimitedLog
from rtd.sources.cadence import Cadence
from rtd.sources.ublox import messages
from rtd.sources.ublox.dialogue import Dialogue
from rtd.sources.ublox.messages import Model, PortId, fields_of, plain_text
from rtd.sources.ublox.uart import ReceiverLostError, Uart, needed_baud, standard_baud

CHECK_INTERVAL = 1.0  # s between looks at the raw data and the link's load
CHECKS_PER_POLL = 5  # of the receiver's monitors
MAX_RETRY_WAIT = 60.0  # s between set-ups that bring no raw data
_PORT_SETTINGS_BYTES = 20


@dataclass(slots=True)
class ReceiverState:
    model: str = ""  # as the receiver names itself
    ready: bool = False  # it has acknowledged every setting
    warning: str = ""


class UbloxSetup:
    """`rate` is in Hz; with None the receiver keeps its own. Show `note` all of its frames."""

    def __init__(
        self, rate: float | None = None, keep_baud: bool = False, wants_e6: bool = False
    ) -> None:
        self.state = ReceiverState()
        self._rate, self._keep_baud, self._wants_e6 = rate, keep_baud, wants_e6
        self._dialogue = Dialogue()
        self._raw = Cadence(1 / rate if rate else 0.0)
        self._seen: set[str] = set()  # kinds of message
        self._model: Model | None = None
        self._uart: Uart | None = None
        self._failed_bauds: set[int] = set()
        self._guesses = 0  # at the port, that have brought no raw data
        self._is_lost = False  # by raising its baud rate
        self._log = LimitedLog(source="rover")

    def note(self, frames: list[Frame]) -> None:
        for frame in frames:
            self._dialogue.note(frame)
            self._seen.add(frame.kind)
            if frame.kind == "RXM-RAWX":  # which comes even while no satellite is tracked
                self._raw.note()
            elif frame.kind in ("INF-ERROR", "INF-WARNING"):
                self._complain(plain_text(frame.payload))
            elif frame.kind == "TXT" and (fault := re.search(rb",0[01],([^,]*)$", frame.payload)):
                self._complain(plain_text(fault[1]))

    async def run(self, port: SerialPort, status: Status) -> None:
        """For as long as the port is open. A reset or a replug loses what is in RAM."""
        self._dialogue.port, retry_wait = port, 0.0
        while True:
            began = time.monotonic()
            try:
                await self._set_up()
                await self._watch(status, retry_wait)
            except ReceiverLostError as error:
                self._is_lost = True
                self._warn(str(error))
            if self._model and self._raw.latest > began:
                retry_wait = 0.0
                self._log.warning("again", "raw data have stopped: setting the receiver up again")
            else:
                retry_wait = min(2 * max(retry_wait, self._raw.timeout), MAX_RETRY_WAIT)
                self._guesses += self.state.ready

    async def _watch(self, status: Status, least: float) -> None:
        """Returns when raw data are overdue, and after `least` seconds at the soonest."""
        began, checks = time.monotonic(), 0
        while True:
            if self._model and checks % CHECKS_PER_POLL == 0:
                self._dialogue.port.write(b"".join(map(messages.poll, self._model.monitoring)))
            checks += 1
            await asyncio.sleep(CHECK_INTERVAL)
            latest = self._raw.latest if self._model else status.last_observation
            if self._model is None and self._raw.latest > began:
                latest = began  # a u-blox after all, whose answers an overloaded link has lost
            patience = self._raw.timeout if latest > began else max(least, self._raw.timeout)
            if time.monotonic() - max(latest, began) > patience:
                return
            if self._uart and status.link_load is not None and self.state.ready:
                if status.link_load > MAX_LINK_LOAD:
                    await self._relieve(self._uart, status)
                elif latest > began + self._raw.timeout:
                    self.state.warning = ""  # the link carries more than was feared

    async def _set_up(self) -> None:
        port = self._dialogue.port
        baud, self.state.ready, self._model, self._uart = port.baud, False, None, None
        version = await self._dialogue.find()
        if port.baud != baud:
            self._log.info("baud", "found the receiver at another baud rate", baud=port.baud)
        if version is None:
            if self._dialogue.heard:
                self._log.info("other", "no u-blox answers here; the receiver is left as it is")
            if self._dialogue.heard or not self._is_lost:
                self.state = ReceiverState()
            return
        self._model, self._is_lost = Model.from_version(version), False
        model, self.state.model = self._model, self._model.name
        port_id, port_settings = await self._find_port(model)
        port.is_usb = port_id is PortId.USB
        if not port.is_usb:
            self._uart = Uart(self._dialogue, model, port_id, port_settings, self._failed_bauds)
        shortage = await self._make_room(self._uart, model) if self._uart else ""
        for command, refusal in self._commands(model, port_id):
            if (accepted := await self._dialogue.command(command)) is not True:
                silence = "The receiver does not acknowledge its settings: is the link overloaded?"
                self._warn(silence if accepted is None else refusal)
                return
        await self._dialogue.command(model.jamming_monitor(), once=True)
        if self._wants_e6 and (e6 := model.galileo_e6()):  # last, as it may restart the tracking
            await self._dialogue.command(e6, once=True)
        self.state.ready = True
        self._log.info(
            "ready", "receiver set up", model=model.name, port=port_id.name, baud=port.baud
        )
        self._warn(shortage)

    async def _find_port(self, model: Model) -> tuple[PortId, bytes]:
        """The port that we are on, and its CFG-PRT. An X20P has none, but MON-COMMS tells."""
        known = {port.value: port for port in PortId}
        reply = await self._dialogue.query("CFG-PRT")
        if reply and len(reply.payload) == _PORT_SETTINGS_BYTES and reply.payload[0] in known:
            return known[reply.payload[0]], reply.payload
        if model.has_valset and (reply := await self._dialogue.query("MON-COMMS")):
            stated = fields_of(reply).get("outputPort", 0) - 1  # 0 means that it is not stated
            if stated in known:
                return known[stated], b""
        if self._dialogue.port.is_usb:
            return PortId.USB, b""
        return (PortId.UART2 if self._guesses % 2 else PortId.UART1), b""

    def _commands(self, model: Model, port_id: PortId) -> list[tuple[bytes, str]]:
        """Each with what its refusal means."""
        no_raw = (
            f"This {model.name} refuses to send raw measurements: "
            "rtd needs a model that has RXM-RAWX, such as an F9P, X20P, M8T or M8P."
        )
        outputs = (model.output(kind, port_id, 1) for kind in ("RXM-RAWX", "RXM-SFRBX"))
        commands = [(command, no_raw) for command in outputs if command]
        if self._rate:
            refusal = f"The receiver refuses {self._rate:g} Hz: lower its rate."
            commands.append((model.measurement_rate(self._rate), refusal))
        return commands

    async def _make_room(self, uart: Uart, model: Model) -> str:
        """Before raw output fills the link, and answers are lost. Returns what is still amiss."""
        port, rate = self._dialogue.port, self._rate or 1
        if port.baud < needed_baud(model, rate, with_nmea=True):
            await uart.trim(self._seen)
        needed = needed_baud(model, rate, with_nmea=False)
        if port.baud < needed and not self._keep_baud:
            await uart.raise_baud(standard_baud(needed))
        if port.baud >= needed:
            return ""
        faster = f"set the receiver to {standard_baud(needed)} baud, "
        return (
            f"{port.baud} baud is too slow for raw measurements at {rate:g} Hz: "
            f"use USB, {faster if standard_baud(needed) >= needed else ''}or lower the rate."
        )

    async def _relieve(self, uart: Uart, status: Status) -> None:
        """The receiver's own rate, or its other messages, need more than was foreseen."""
        baud, was_trimmed = self._dialogue.port.baud, uart.is_trimmed
        if not was_trimmed:
            await uart.trim(self._seen)
        elif not self._keep_baud:
            await uart.raise_baud(standard_baud(2 * baud))
        if not was_trimmed or self._dialogue.port.baud != baud:
            status.link_load = None

    def _complain(self, text: str) -> None:
        hint = " Its output overflows: switch off unused ports and messages." * ("txbuf" in text)
        self._log.warning("complaint", f"The receiver reports: {text}.{hint}")

    def _warn(self, warning: str) -> None:
        self.state.warning = warning
        if warning:
            self._log.warning("setup", warning)
