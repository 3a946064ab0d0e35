"""An NTRIP 1 and 2 server: it pushes our stream to somebody else's caster."""

import asyncio
import re
import time
from dataclasses import replace
from typing import NoReturn
from urllib.parse import quote

from rtd import __version__
from rtd.errors import UsageError
from rtd.links.address import NtripAddress
from rtd.links.failure import Cause, SourceError
from rtd.links.status import Status, Timing
from rtd.links.streams import READ_SIZE, connection
from rtd.logs import LimitedLog
from rtd.ntrip.caster import MAX_BACKLOG, as_chunk
from rtd.ntrip.client import host_header, login_header, tls_context

# Public casters ban servers that return within 10 s.
UPLINK_TIMING = Timing(stall=35, first_retry=10, longest_retry=300, healthy=60)


class Uplink:
    """Connects only once there is something to send. Making one raises UsageError."""

    def __init__(self, address: NtripAddress, timing: Timing = UPLINK_TIMING) -> None:
        if not address.mount:
            raise UsageError(f"{address} names no mountpoint to push to.")
        plain = re.fullmatch(r"[!-~]+", address.password)
        if address.version == 1 and not plain:
            raise UsageError("NTRIP 1 needs a password of plain letters and signs, without spaces.")
        # SNIP and RTK2go reserve a mountpoint for one version, and only version 2 has a user.
        version = address.version or (1 if plain and not address.user else 2)
        self.address = replace(address, version=version)
        self.status = Status()
        self._timing = timing
        self._tls = tls_context(address)
        self._log = LimitedLog(uplink=str(address))
        self._writer: asyncio.StreamWriter | None = None
        self._has_data = asyncio.Event()
        self._fell_behind = False

    def publish(self, data: bytes) -> None:
        """Send without waiting. While there is no link the data are dropped: they go stale."""
        if not data:
            return
        self._has_data.set()
        if self._writer is None or self._writer.is_closing():
            return
        if self._writer.transport.get_write_buffer_size() > MAX_BACKLOG:
            self._fell_behind = True
            self._writer.transport.abort()
        else:
            self._writer.write(as_chunk(data) if self.address.version == 2 else data)
            self.status.bytes += len(data)

    async def run(self) -> None:
        """Until cancelled."""
        failures = 0
        while True:
            await self._has_data.wait()
            started = time.monotonic()
            try:
                await self._push()
            except SourceError as error:
                cause, problem = error.cause, str(error)
            healthy = self.status.connected and time.monotonic() - started >= self._timing.healthy
            failures = 1 if healthy else failures + 1
            delay = self._timing.delay(failures, cause)
            self.status.connected, self.status.problem = False, problem
            self.status.errors[cause] += 1
            self._log.warning(cause, problem, cause=cause.value, retry_seconds=round(delay, 1))
            await asyncio.sleep(delay)
            self._has_data.clear()
            self.status.reconnects += 1

    async def _push(self) -> NoReturn:
        address, self._fell_behind = self.address, False
        try:
            async with (
                asyncio.timeout(self._timing.stall) as deadline,
                connection(address.host, address.port, self._tls) as (reader, writer),
            ):
                writer.write(_request(address))
                _check_reply(await _first_line(reader), address)
                deadline.reschedule(None)
                self._writer, self.status.connected, self.status.problem = writer, True, ""
                self._log.info("connected", "connected")
                while await reader.read(READ_SIZE):
                    pass
        except TimeoutError:
            raise SourceError(
                Cause.STALL, f"No answer came for {self._timing.stall:g} s."
            ) from None
        finally:
            self._writer = None
        if self._fell_behind:
            raise SourceError(
                Cause.STALL, "The caster does not take the data as fast as they come."
            )
        raise SourceError(Cause.CONNECTION, "The caster closed the connection.")


def _request(address: NtripAddress) -> bytes:
    mount, agent = quote(address.mount, safe="/+,;=:$!()*"), f"NTRIP rtd/{__version__}"
    lines = [f"SOURCE {address.password} /{mount}", f"Source-Agent: {agent}"]
    if address.version == 2:
        lines = [
            f"POST /{mount} HTTP/1.1",
            host_header(address),
            "Ntrip-Version: Ntrip/2.0",
            f"User-Agent: {agent}",
            login_header(address),
            "Connection: close",
            "Transfer-Encoding: chunked",
        ]
    return "\r\n".join([*lines, "", ""]).encode()


async def _first_line(reader: asyncio.StreamReader) -> str:
    data = b""
    while b"\n" not in data and len(data) < READ_SIZE and (more := await reader.read(READ_SIZE)):
        data += more
        if data.startswith(b"ICY 200 OK"):  # which may lack its line end
            break
    return data.partition(b"\n")[0].decode("latin-1").strip()


def _check_reply(line: str, address: NtripAddress) -> None:
    """Version 1 refuses in words, which the client's parser of replies does not take."""
    if re.match(r"(ICY|HTTP/1\.\d) +200\b|OK$", line):
        return
    other = "?version=2 and a user" if address.version == 1 else "?version=1"
    reserved = f"If it is reserved for the other NTRIP version, give the URL {other}."
    if re.search(r"(?i) 40[13]\b|password", line):
        cure = f"check the password for {address.mount}. {reserved}"
        raise SourceError(Cause.LOGIN, f"The caster refused the login: {cure}")
    if re.search(r"(?i) 40[49]\b|mount", line):
        cure = f"check its name, and that nothing else is pushing to it. {reserved}"
        raise SourceError(Cause.MOUNTPOINT, f"The caster refused {address.mount}: {cure}")
    cure = f"check the port, or try the URL with {other}"
    raise SourceError(Cause.REPLY, f"The caster did not accept the stream: {cure}.")
