"""Looks after the receiver at the other end of a link, for as long as that is open."""

import asyncio
import time
from collections.abc import Sequence

from decoders.streams.framing import Frame
from rtd.links.serial_port import BITS_PER_BYTE, MAX_LINK_LOAD, SerialPort
from rtd.links.status import Status
from rtd.links.streams import Port
from rtd.logs import LimitedLog
from rtd.sources.cadence import Cadence
from rtd.sources.commands import Command, send_commands
from rtd.sources.ublox.interference import InterferenceMonitor
from rtd.sources.ublox.setup import UbloxSetup

LOAD_WINDOW = 5.0  # s
CHECK_INTERVAL = 1.0  # s between looks at whether observations still come
REPEAT_INTERVAL = 90.0  # s: time enough for a receiver to start and find its satellites
_MAX_REAL_LOAD = 1.2  # beyond this the port is a virtual one, which ignores its baud rate
_OVERLOADED = (
    "The serial link is nearly full, so epochs lag or are lost: raise the baud rate, "
    "lower the rate, or switch off NMEA in the receiver."
)


class Attendant:
    """`commands` are sent on connecting. `setup` is for a serial port.

    `observes` is false for a stream that is followed for its ephemerides or corrections.
    """

    def __init__(
        self,
        status: Status,
        log: LimitedLog,
        commands: Sequence[Command],
        setup: UbloxSetup | None,
        observes: bool,
    ) -> None:
        self.interference = InterferenceMonitor()
        self.port_advice = ""  # what may be wrong with this serial port, should no frames come
        self._status, self._log, self._commands, self._setup = status, log, commands, setup
        self._observes, self._observations = observes, Cadence()

    @property
    def warning(self) -> str:
        """What is amiss with the set-up or the link, even though frames may be coming."""
        if self._setup and self._setup.state.warning:
            return self._setup.state.warning
        return _OVERLOADED if (self._status.link_load or 0) > MAX_LINK_LOAD else ""

    def note(self, frames: list[Frame], has_observations: bool) -> None:
        self.interference.note(frames)
        if self._setup:
            self._setup.note(frames)
        if has_observations:
            self._observations.note()

    async def attend(self, port: Port) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                if isinstance(port, SerialPort):
                    self.port_advice = port.advice
                    if port.advice:
                        self._log.warning("port", port.advice)
                    group.create_task(self._measure_load(port))
                await send_commands(self._commands, port)
                if self._commands and self._observes:
                    group.create_task(self._repeat_commands(port))
                if self._setup and isinstance(port, SerialPort):
                    group.create_task(self._setup.run(port, self._status))
        except Exception:
            self._log.exception("internal", "internal error in a receiver's set-up")

    async def _repeat_commands(self, port: Port) -> None:
        """When observations stop, as after a reset, and then seldom: a line may itself reset."""
        sent, observations = time.monotonic(), self._observations
        while True:
            await asyncio.sleep(CHECK_INTERVAL)
            now = time.monotonic()
            is_due = sent < observations.latest or now - sent > REPEAT_INTERVAL
            if is_due and now - observations.latest > observations.timeout:
                self._log.warning("again", "no observations come: sending the lines again")
                await send_commands(self._commands, port)
                sent = time.monotonic()

    async def _measure_load(self, port: SerialPort) -> None:
        status = self._status
        while True:
            before, started, baud = status.bytes, time.monotonic(), port.baud
            await asyncio.sleep(LOAD_WINDOW)
            load = (status.bytes - before) * BITS_PER_BYTE / (time.monotonic() - started) / baud
            is_real = load < _MAX_REAL_LOAD and baud == port.baud and not port.is_usb
            status.link_load = load if is_real else None
            if (status.link_load or 0) > MAX_LINK_LOAD:
                self._log.warning("load", _OVERLOADED, load=round(load, 2))
