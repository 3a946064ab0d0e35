"""A TCP server that sends the same bytes to every client and waits for none."""

import asyncio
import errno
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self, cast

from rtd.errors import UsageError
from rtd.links.address import LOOPBACK, join_host, split_host
from rtd.links.failure import system_reason
from rtd.logs import LimitedLog

MAX_CLIENTS = 200
MAX_BACKLOG = 256 * 1024  # bytes unsent to one client, beyond what the system holds
_SYSTEM_BACKLOG = 64 * 1024  # bytes; left to itself, Linux holds megabytes of old positions


@dataclass(frozen=True, slots=True)
class Endpoint:
    """Where a server listens. With port 0 the system picks one."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """HOST:PORT; a port alone means loopback, so that nothing is exposed by accident."""
        host, port = split_host(f":{text}" if text.isdigit() else text)
        if port is None:
            raise UsageError("The address needs a port, as in 127.0.0.1:10110.")
        return cls(host or LOOPBACK, port)

    def __str__(self) -> str:
        return join_host(self.host, self.port)


@contextmanager
def listening_on(endpoint: Endpoint, purpose: str) -> Iterator[None]:
    """Explains a failure to open a server's port."""
    try:
        yield
    except OSError as error:
        cure = (
            "Stop the program that holds it, perhaps another rtd, or choose another port."
            if error.errno == errno.EADDRINUSE
            else "Choose an address of this computer, and a port above 1023."
        )
        reason = system_reason(error)
        raise UsageError(f"Cannot serve {purpose} on {endpoint}: {reason}. {cure}") from None


class StreamServer:
    """Listens while entered with `async with`; `endpoint` then holds the real port."""

    def __init__(self, name: str, endpoint: Endpoint) -> None:
        self.name, self.endpoint = name, endpoint
        self.dropped = 0  # clients
        self.problem = ""  # a server that listens has none
        self._clients: set[_Client] = set()
        self._log = LimitedLog(output=name)

    async def __aenter__(self) -> Self:
        loop, host = asyncio.get_running_loop(), self.endpoint.host
        with listening_on(self.endpoint, self.name):
            self._server = await loop.create_server(lambda: _Client(self), host, self.endpoint.port)
        self.endpoint = Endpoint(host, self._server.sockets[0].getsockname()[1])
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        for client in list(self._clients):
            client.transport.abort()
        await asyncio.sleep(0)  # transports close their sockets on the loop's next turn

    @property
    def client_count(self) -> int:
        return len(self._clients)

    def publish(self, data: bytes) -> None:
        """`data` must be whole sentences, so that a new client never starts within one."""
        for client in list(self._clients):
            if client.transport.get_write_buffer_size() > MAX_BACKLOG:
                self._drop(client, "dropped a client that does not keep up")
            elif not client.transport.is_closing():
                try:
                    client.transport.write(data)
                except Exception:
                    self._log.exception("internal", "internal error in a client's connection")
                    self._drop(client, "dropped a client that cannot be written to")

    async def drain(self) -> None:
        """Wait until the system has taken all that was published."""
        while any(c.transport.get_write_buffer_size() for c in self._clients):  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    def admit(self, client: "_Client") -> None:
        self._clients.add(client)
        self._log.info("client", "client connected", client=client.peer)
        if len(self._clients) > MAX_CLIENTS:
            # Until something is sent, a client that left looks like one that only stopped sending.
            surplus = next((other for other in self._clients if other.finished_sending), client)
            self._drop(surplus, f"dropped a client, as the limit is {MAX_CLIENTS}")

    def release(self, client: "_Client") -> None:
        if client in self._clients:
            self._clients.remove(client)
            self._log.info("client", "client left", client=client.peer)

    def _drop(self, client: "_Client", why: str) -> None:
        self._clients.remove(client)
        self.dropped += 1
        client.transport.abort()
        self._log.warning("dropped", why, client=client.peer)


class _Client(asyncio.Protocol):
    """Whatever a client sends, such as gpsd's probes, is read and discarded."""

    def __init__(self, server: StreamServer) -> None:
        self._server = server
        self.finished_sending = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.peer = (transport.get_extra_info("peername") or ("unknown",))[0]
        link = transport.get_extra_info("socket")
        link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SYSTEM_BACKLOG)
        self._server.admit(self)

    def eof_received(self) -> bool:
        self.finished_sending = True
        return True  # netcat and socat close their sending half and go on reading

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.release(self)
