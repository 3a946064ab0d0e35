"""One source: its link, its framer, and the rules for giving up on a link and trying again."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import aclosing

from decoders.streams.framing import Frame, Framer
from rtd.links.address import (
    Address,
    FileAddress,
    ListenAddress,
    NtripAddress,
    SerialAddress,
    TcpAddress,
)
from rtd.links.failure import Cause, SourceError
from rtd.links.listener import Listener
from rtd.links.status import Status, Timing
from rtd.links.streams import Link, file_link, serial_link, tcp_link
from rtd.logs import LimitedLog
from rtd.ntrip.client import POSITION_POLL, GgaSupply, NtripClient
from rtd.sources.attendant import Attendant
from rtd.sources.commands import Command
from rtd.sources.ublox.setup import UbloxSetup

Deliver = Callable[[list[Frame]], Awaitable[None]]

# Before this much has come without a frame, we may only have joined in the middle of one.
_UNFRAMED_BYTES = 4096
_UNFRAMED_TIME = 3.0  # s
_CLOSING_TIME = 0.2  # s that a link is given to close before it is opened again
_NEEDS_POSITION = (
    "If the mountpoint is a virtual base, it is waiting for our position, and there is none yet: "
    "set approximate_position under [rover], or let the receiver send GGA."
)


_LOCAL = Timing(stall=10, first_retry=0.5, longest_retry=2, healthy=5)
_TIMINGS = {
    SerialAddress: _LOCAL,
    FileAddress: _LOCAL,
    TcpAddress: Timing(stall=35, first_retry=0.5, longest_retry=8, healthy=5),
    ListenAddress: Timing(stall=35, first_retry=0.1, longest_retry=1, healthy=5),
    # Public casters ban clients that return within 10 s.
    NtripAddress: Timing(stall=35, first_retry=10, longest_retry=300, healthy=60),
}


class Source:
    """`gga` supplies our position for casters that ask for it. `setup` is for a serial port.

    `commands` are sent on connecting.
    """

    def __init__(
        self,
        name: str,
        address: Address,
        gga: GgaSupply | None = None,
        timing: Timing | None = None,
        setup: UbloxSetup | None = None,
        commands: Sequence[Command] = (),
    ) -> None:
        self.name, self.address, self.setup = name, address, setup
        self.status = Status()
        self._timing = timing or _TIMINGS[type(address)]
        self._log = LimitedLog(source=name, address=str(address))
        observes = not name.startswith("with")
        self._attendant = attendant = Attendant(self.status, self._log, commands, setup, observes)
        self.interference = attendant.interference
        self._ntrip = NtripClient(address, gga) if isinstance(address, NtripAddress) else None
        self._listener = (
            Listener(address, attendant.attend) if isinstance(address, ListenAddress) else None
        )
        self._first_frame: float | None = None  # on the latest link

    @property
    def warning(self) -> str:
        """What is amiss even though frames may be coming."""
        report = self.interference.report()
        return f"{report.warning if report else ''} {self._attendant.warning}".strip()

    async def run(self, deliver: Deliver) -> None:
        """Deliver frames until cancelled or, for a file, until its end or a FileError."""
        if isinstance(self.address, FileAddress):
            await self._follow_link(deliver)
            return
        try:
            await self._follow_links(deliver)
        finally:
            if self._listener:
                self._listener.close()

    async def _follow_links(self, deliver: Deliver) -> None:
        failures, may_hurry = 0, True
        while True:
            try:
                await self._follow_link(deliver)
            except SourceError as error:
                cause, problem = error.cause, str(error)
            except Exception as error:
                self._log.exception("internal", "internal error in a source")
                cause, problem = Cause.INTERNAL, f"Internal error: {type(error).__name__}."
            spell = self.status.last_frame - self._first_frame if self._first_frame else -1.0
            if spell >= self._timing.healthy:
                failures, may_hurry = 0, True
            # A stall has itself lasted longer than any caster wants between connections.
            if cause is Cause.STALL and may_hurry:
                delay, may_hurry = min(self._timing.first_retry, _CLOSING_TIME), False
            else:
                failures += 1
                delay = self._timing.delay(failures, cause)
            self.status.errors[cause] += 1
            self.status.problem = problem
            self._log.warning(cause, problem, cause=cause.value, retry_seconds=round(delay, 1))
            await self._back_off(delay, cause)
            self.status.reconnects += 1

    async def _back_off(self, delay: float, cause: Cause) -> None:
        """A first position cuts the wait to its least, since a virtual base may now answer."""
        deadline = time.monotonic() + delay
        if cause in (Cause.CONNECTION, Cause.STALL) and self._lacks_position():
            await asyncio.sleep(min(delay, self._timing.first_retry))
            while time.monotonic() < deadline and self._lacks_position():  # noqa: ASYNC110
                await asyncio.sleep(POSITION_POLL)
        else:
            await asyncio.sleep(delay)

    def _lacks_position(self) -> bool:
        return self._ntrip is not None and self._ntrip.lacks_position()

    def _open(self) -> Link:
        match self.address:
            case SerialAddress():
                return serial_link(self.address, self._attendant.attend)
            case TcpAddress():
                return tcp_link(self.address, self._attendant.attend)
            case FileAddress():
                return file_link(self.address)
        maker = self._ntrip or self._listener
        assert maker
        return maker.link()

    async def _follow_link(self, deliver: Deliver) -> None:
        framer = Framer()
        self._first_frame = None
        try:
            async with aclosing(self._open()) as link:
                await self._pump(link, framer, deliver)
        except SourceError as error:
            explained = self._explained(error, framer)
            await self._pass_on(framer, None, deliver)
            raise explained from None
        else:
            await self._pass_on(framer, None, deliver)
            if self._first_frame is None:
                self._report(framer.diagnosis() or "The file is empty.")
        finally:
            self.status.connected, self.status.link_load = False, None

    async def _pump(self, link: Link, framer: Framer, deliver: Deliver) -> None:
        loop, status = asyncio.get_running_loop(), self.status
        stall = None if isinstance(self.address, FileAddress) else self._timing.stall
        progress, unframed = loop.time(), 0
        quiet: asyncio.TimerHandle | None = None
        try:
            while True:
                try:
                    async with asyncio.timeout_at(stall and progress + stall):
                        data = await anext(link, None)
                except TimeoutError:
                    raise self._stalled() from None
                if data is None:
                    return
                if not status.connected:
                    status.connected, progress = True, loop.time()
                    self._log.info("connected", "connected")
                    quiet = loop.call_later(_UNFRAMED_TIME, self._explain_quiet, framer)
                unframed += len(data)
                if await self._pass_on(framer, data, deliver):
                    # Timed from here, so that a slow consumer is not taken for a stalled source.
                    progress, unframed = loop.time(), 0
                elif unframed >= _UNFRAMED_BYTES and (diagnosis := framer.diagnosis()):
                    self._report(diagnosis)
        finally:
            if quiet:
                quiet.cancel()

    def _stalled(self) -> SourceError:
        what, advice = "No answer came", ""
        if self.status.connected:
            what, advice = "No data have come", self._attendant.port_advice
        elif self._listener:
            what, advice = "Nothing has called in", self._listener.advice
        return SourceError(Cause.STALL, f"{what} for {self._timing.stall:g} s. {advice}".strip())

    async def _pass_on(self, framer: Framer, data: bytes | None, deliver: Deliver) -> bool:
        """Frame `data`, or with None what is left, and say whether any frame came of it."""
        status = self.status
        discarded, errors = framer.discarded_bytes, framer.checksum_errors
        frames = framer.finish() if data is None else framer.feed(data)
        status.bytes += len(data or b"")
        status.discarded_bytes += framer.discarded_bytes - discarded
        status.checksum_errors += framer.checksum_errors - errors
        has_observations = any(frame.has_observations for frame in frames)
        if frames:
            status.frames.update(frame.protocol for frame in frames)
            self._attendant.note(frames, has_observations)
            await deliver(frames)
        if all(frame.kind == "empty" for frame in frames):  # keep-alives hide a dead base
            return False
        status.last_frame = time.monotonic()
        if has_observations:
            status.last_observation = status.last_frame
        self._first_frame = self._first_frame or status.last_frame
        has_waited = status.last_frame - self._first_frame >= _UNFRAMED_TIME
        if advice := has_waited and framer.unread_format():  # amid NMEA, say
            self._report(advice)
        elif status.problem:
            status.problem = ""
            self._log.info("recovered", "data are flowing")
        return True

    def _explain_quiet(self, framer: Framer) -> None:
        if self._first_frame is None:
            silence = "Connected, but no data have come."
            hint = _NEEDS_POSITION if self._lacks_position() else self._attendant.port_advice
            self._report(self._diagnosis(framer) or f"{silence} {hint}".strip())

    def _explained(self, error: SourceError, framer: Framer) -> SourceError:
        """The error of an open link, with the likelier cause if it gave nothing of use."""
        if not self.status.connected or error.cause not in (Cause.CONNECTION, Cause.STALL):
            return error
        if diagnosis := self._diagnosis(framer):
            return SourceError(Cause.FORMAT, diagnosis)
        if self._first_frame is None and self._lacks_position():
            return SourceError(error.cause, f"{error} {_NEEDS_POSITION}")
        return error

    def _diagnosis(self, framer: Framer) -> str | None:
        # Casters follow ICY with an empty line or a few headers, which say nothing of the stream.
        return framer.diagnosis() if not self._ntrip or framer.discarded_bytes > 256 else None

    def _report(self, problem: str) -> None:
        if problem != self.status.problem:
            self.status.problem = problem
            self._log.warning("unframed", problem)
