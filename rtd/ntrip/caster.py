"""A small NTRIP 1 and 2 caster: a source table, and streams behind a Basic login."""

import asyncio
import base64
import contextlib
import hmac
import time
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from http import HTTPStatus
from typing import Self
from urllib.parse import unquote

from rtd.links.address import LOOPBACK
from rtd.links.server import Endpoint, listening_on
from rtd.logs import LimitedLog

MAX_CLIENTS = 100
MAX_REQUEST = 8192  # bytes
MAX_BACKLOG = 256 * 1024  # bytes unsent to one client: minutes of corrections, long since stale
REQUEST_TIMEOUT = 10.0  # s
MAX_FAILED_LOGINS = 5  # from one address, before it must wait
LOCKOUT_TIME = 60.0  # s after the last of them
_ADDRESSES_KEPT = 1000
_SPARE_CONNECTIONS = 20  # beyond the clients: for requests under way, and for the source table


@dataclass(frozen=True, slots=True)
class Mount:
    """One stream, as the source table describes it."""

    name: str
    identifier: str = ""  # the place, in words
    messages: str = ""  # such as "1006(10),1077(1)"
    systems: str = ""  # such as "GPS+GAL"
    latitude: float = 0.0  # degrees
    longitude: float = 0.0


@dataclass(frozen=True, slots=True)
class _Request:
    method: str
    mount: str
    headers: Mapping[str, str]  # by lower-case name

    @property
    def version_2(self) -> bool:
        return self.headers.get("ntrip-version", "").lower().startswith("ntrip/2")


class _RefusalError(Exception):
    def __init__(self, status: HTTPStatus) -> None:
        self.status = status


class Caster:
    """Serves what is published, while entered with `async with`.

    `logins` maps users to passwords; without any, the streams are open to all. With port 0 the
    system picks a port, which `port` holds once the caster is entered. `refusals` counts by status.
    """

    def __init__(
        self,
        mounts: Iterable[Mount],
        logins: Mapping[str, str] | None = None,
        host: str = LOOPBACK,
        port: int = 2101,
        max_clients: int = MAX_CLIENTS,
    ) -> None:
        self.host, self.port = host, port
        self.refusals: Counter[HTTPStatus] = Counter()
        self.dropped_clients = 0
        self._max_clients = max_clients
        self._log = LimitedLog()
        self._failures: dict[
            str, tuple[int, float]
        ] = {}  # by address: how many, and the last's time
        self._mounts = {mount.name: mount for mount in mounts}
        self._tokens = [
            base64.b64encode(f"{user}:{password}".encode())
            for user, password in (logins or {}).items()
        ]
        # Each mount's clients, and whether they take chunks.
        self._clients: dict[str, dict[asyncio.StreamWriter, bool]] = {
            name: {} for name in self._mounts
        }
        self._connections: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}

    async def __aenter__(self) -> Self:
        with listening_on(Endpoint(self.host, self.port), "the caster"):
            self._server = await asyncio.start_server(
                self._accept, self.host, self.port, limit=MAX_REQUEST
            )
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        for writer in self._connections:
            writer.transport.abort()
        await asyncio.gather(*self._connections.values())

    def describe(self, mount: Mount) -> None:
        """Replace a mount's row in the source table, as when its place becomes known."""
        if mount.name not in self._mounts:
            raise KeyError(mount.name)
        self._mounts[mount.name] = mount

    def client_count(self, mount: str) -> int:
        return len(self._clients[mount])

    def publish(self, mount: str, data: bytes) -> None:
        """Send to every client of a mount without waiting. One that lags too far is dropped."""
        if not data:  # an empty chunk would end the stream
            return
        chunk = as_chunk(data)
        clients = self._clients[mount]
        for writer, chunked in list(clients.items()):
            if writer.transport.get_write_buffer_size() > MAX_BACKLOG:
                self._log.warning("slow", "dropped a caster client that does not keep up")
                self.dropped_clients += 1
                writer.transport.abort()
                del clients[writer]
            elif not writer.is_closing():
                writer.write(chunk if chunked else data)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        full = len(self._connections) >= self._max_clients + _SPARE_CONNECTIONS
        if full or not self._server.is_serving():
            writer.transport.abort()
        else:
            self._connections[writer] = asyncio.create_task(self._serve(reader, writer))

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            with contextlib.suppress(OSError):  # the client left, or timed out
                await self._answer(reader, writer)
                writer.close()
                await asyncio.wait_for(writer.wait_closed(), REQUEST_TIMEOUT)
        finally:
            writer.transport.abort()
            del self._connections[writer]

    async def _answer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        request = None
        try:
            request = await asyncio.wait_for(_read_request(reader), REQUEST_TIMEOUT)
            if request.method != "GET":
                raise _RefusalError(HTTPStatus.NOT_IMPLEMENTED)
            if request.mount in self._mounts:
                self._check_login(request, (writer.get_extra_info("peername") or ("",))[0])
                if sum(map(len, self._clients.values())) >= self._max_clients:
                    self._log.warning("full", "refused a caster client: there are too many")
                    raise _RefusalError(HTTPStatus.SERVICE_UNAVAILABLE)
                await self._stream(request, reader, writer)
            elif request.mount and request.version_2:
                raise _RefusalError(HTTPStatus.NOT_FOUND)
            else:  # version 1 answers an unknown mount with the table
                writer.write(self._source_table(request.version_2))
        except _RefusalError as refusal:
            self.refusals[refusal.status] += 1
            writer.write(_refusal(refusal.status, request is not None and request.version_2))

    def _check_login(self, request: _Request, address: str) -> None:
        failures, last = self._failures.get(address, (0, 0.0))
        now = time.monotonic()
        if now - last >= LOCKOUT_TIME:
            failures = 0
        if failures >= MAX_FAILED_LOGINS:  # the right password too, or guessing could go on
            raise _RefusalError(HTTPStatus.TOO_MANY_REQUESTS)
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        offered = token.strip().encode() if scheme.lower() == "basic" else b""
        # Every login is compared in full, so that timing tells nothing of any of them.
        matches = [hmac.compare_digest(known, offered) for known in self._tokens]
        if not matches or any(matches):
            return
        if offered:  # HTTP clients ask without a login first
            self._log.warning("login", "refused a wrong login at the caster", address=address)
            self._failures.pop(address, None)
            self._failures[address] = failures + 1, now
            if len(self._failures) > _ADDRESSES_KEPT:
                del self._failures[next(iter(self._failures))]
        raise _RefusalError(HTTPStatus.UNAUTHORIZED)

    async def _stream(
        self, request: _Request, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        if request.version_2:
            fields = "Content-Type: gnss/data", "Transfer-Encoding: chunked"
            writer.write(_head("HTTP/1.1 200 OK", True, *fields, "Cache-Control: no-store"))
        else:
            writer.write(b"ICY 200 OK\r\n")
        clients = self._clients[request.mount]
        clients[writer] = request.version_2
        try:
            while await reader.read(MAX_REQUEST):  # rovers send GGA, which one base does not need
                pass
        finally:
            clients.pop(writer, None)

    def _source_table(self, version_2: bool) -> bytes:
        authentication = "B" if self._tokens else "N"
        rows = [
            f"STR;{mount.name};{mount.identifier};RTCM 3.3;{mount.messages};2;{mount.systems};;;"
            f"{mount.latitude:.2f};{mount.longitude:.2f};0;0;rtd;none;{authentication};N;0;\r\n"
            for mount in self._mounts.values()
        ]
        body = "".join([*rows, "ENDSOURCETABLE\r\n"]).encode()
        status = "HTTP/1.1 200 OK" if version_2 else "SOURCETABLE 200 OK"
        kind = "gnss/sourcetable" if version_2 else "text/plain"
        fields = f"Content-Type: {kind}", f"Content-Length: {len(body)}"
        return _head(status, version_2, *fields) + body


def as_chunk(data: bytes) -> bytes:
    return b"%X\r\n%b\r\n" % (len(data), data)


async def _read_request(reader: asyncio.StreamReader) -> _Request:
    lines: list[str] = []
    size = 0
    try:
        while line := (await reader.readline()).rstrip(b"\r\n"):
            size += len(line)
            if size > MAX_REQUEST:
                raise _RefusalError(HTTPStatus.BAD_REQUEST)
            lines.append(line.decode("latin-1"))
        method, target, *_ = lines[0].split()
    except (ValueError, IndexError):  # a line past the reader's limit, or no request line
        raise _RefusalError(HTTPStatus.BAD_REQUEST) from None
    fields = (line.partition(":") for line in lines[1:])
    headers = {name.strip().lower(): value.strip() for name, _, value in fields}
    return _Request(method, unquote(target.partition("?")[0].removeprefix("/")), headers)


def _head(status: str, version_2: bool, *fields: str) -> bytes:
    version = ["Ntrip-Version: Ntrip/2.0"] if version_2 else []
    lines = [status, *version, "Server: NTRIP rtd", "Connection: close", *fields, "", ""]
    return "\r\n".join(lines).encode()


def _refusal(status: HTTPStatus, version_2: bool) -> bytes:
    fields = ["Content-Length: 0"]
    if status is HTTPStatus.UNAUTHORIZED:
        fields.append('WWW-Authenticate: Basic realm="rtd"')
    protocol = "HTTP/1.1" if version_2 else "HTTP/1.0"
    return _head(f"{protocol} {status.value} {status.phrase}", version_2, *fields)
