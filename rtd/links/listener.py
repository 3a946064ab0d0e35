"""Sources that call in over TCP or UDP, as radios and modems do.

One sender is heard at a time, since two receivers' data must never be mixed. Another takes over
once the first has hung up or fallen silent: a modem that calls again leaves its old call open.
"""

import asyncio
import time
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

from rtd.errors import UsageError
from rtd.links.address import LOOPBACK, ListenAddress
from rtd.links.failure import Cause, SourceError
from rtd.links.server import Endpoint, listening_on
from rtd.links.streams import READ_SIZE, Companion, Link, accompanied_by
from rtd.logs import LimitedLog

TAKEOVER_SILENCE = 5.0  # s
MAX_CALLERS = 8
_QUEUE_LENGTH = 256  # reads or datagrams


class Listener(asyncio.DatagramProtocol):
    """Its port stays open from the first link until `close`. `companion` runs for each caller."""

    def __init__(self, address: ListenAddress, companion: Companion) -> None:
        self._address, self._companion = address, companion
        self._socket: asyncio.Server | asyncio.BaseTransport | None = None
        self._queue: asyncio.Queue[bytes] = asyncio.Queue(_QUEUE_LENGTH)  # b"": the sender hung up
        self._callers: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}  # oldest first
        self._sender: Hashable = None  # a caller, or the host that datagrams come from
        self._last_heard = 0.0
        self._log = LimitedLog(address=str(address))

    @property
    def advice(self) -> str:
        """For when nobody calls."""
        if self._address.host != LOOPBACK:
            return "Check where the sender is told to send."
        return "Only this computer can: write 0.0.0.0 as the host to let others in."

    async def link(self) -> Link:
        if self._socket is None:
            await self._bind()
        hung_up = False
        try:
            if data := await self._queue.get():
                yield b""
            while data:
                yield data
                data = await self._queue.get()
            hung_up = True
            raise SourceError(Cause.CONNECTION, "The caller hung up.")
        finally:
            if not hung_up:
                self._drop_sender()

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None
        for task in self._callers.values():
            task.cancel()
        self._queue = asyncio.Queue(_QUEUE_LENGTH)

    def datagram_received(self, data: bytes, addr: tuple[Any, ...]) -> None:
        if data and self._is_heard(addr[0], addr[0]):
            if self._queue.full():
                self._log.warning("full", "datagrams come faster than they can be used")
            else:
                self._queue.put_nowait(data)

    async def _bind(self) -> None:
        loop, host, port = asyncio.get_running_loop(), self._address.host, self._address.port
        try:
            with listening_on(Endpoint(host, port), "callers"):
                if self._address.transport == "tcp":
                    self._socket = await asyncio.start_server(self._answer, host, port)
                else:
                    self._socket, _ = await loop.create_datagram_endpoint(
                        lambda: self, (host, port)
                    )
        except UsageError as error:
            raise SourceError(Cause.CONNECTION, str(error)) from None

    def _answer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        def hang_up(_: object) -> None:
            self._callers.pop(writer, None)
            writer.transport.abort()

        if len(self._callers) >= MAX_CALLERS:
            oldest = next(caller for caller in self._callers if caller is not self._sender)
            self._callers.pop(oldest).cancel()
        self._callers[writer] = asyncio.create_task(self._hear(reader, writer))
        self._callers[writer].add_done_callback(hang_up)

    async def _hear(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        peer = (writer.get_extra_info("peername") or ("unknown",))[0]
        with suppress(OSError), accompanied_by(self._companion(writer)):
            while data := await reader.read(READ_SIZE):
                if self._is_heard(writer, peer):
                    await self._queue.put(data)
        if self._sender is writer:
            self._sender = None
            await self._queue.put(b"")

    def _is_heard(self, sender: Hashable, peer: str) -> bool:
        now = time.monotonic()
        if sender != self._sender:
            busy = now - self._last_heard < TAKEOVER_SILENCE or self._queue.full()
            if self._sender is not None and busy:
                self._log.warning("second", "a second sender is ignored", sender=peer)
                return False
            self._drop_sender()
            self._sender = sender
            self._log.info("sender", "a sender has called in", sender=peer)
        self._last_heard = now
        return True

    def _drop_sender(self) -> None:
        if isinstance(self._sender, asyncio.StreamWriter) and self._sender in self._callers:
            self._callers[self._sender].cancel()
        self._sender = None
