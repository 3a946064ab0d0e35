"""The NTRIP 1 and 2 client."""

import asyncio
import base64
import contextlib
import ssl
from collections.abc import AsyncIterator, Callable
from dataclasses import replace
from http import HTTPStatus
from urllib.parse import quote

from rtd import __version__
from rtd.errors import UsageError
from rtd.links.address import NtripAddress, join_host
from rtd.links.failure import Cause, SourceError, system_reason
from rtd.links.streams import READ_SIZE, Link, connection
from rtd.ntrip.reply import Reply
from rtd.ntrip.source_table import Offer, explain_missing, parse_table

MAX_TABLE = 8 * 2**20  # bytes; the largest public tables are under 1 MB
TABLE_TIMEOUT = 20.0  # s
GGA_INTERVAL = 10.0  # s
POSITION_POLL = 0.1  # s between looks for a first position

GgaSupply = Callable[[], bytes | None]  # a whole sentence; None while there is no position


class NtripClient:
    """Makes one link after another to the same mountpoint."""

    def __init__(self, address: NtripAddress, gga: GgaSupply | None) -> None:
        self._address = address
        self._gga = gga if gga and address.gga else lambda: None
        self._offers: list[Offer] | None = None

    def lacks_position(self) -> bool:
        return self._address.gga and self._gga() is None

    async def link(self) -> Link:
        address, reply = self._address, Reply()
        async with _request(address, self._gga()) as (reader, writer):
            body = await _read_head(reader, reply)
            if reply.status == HTTPStatus.OK and not reply.is_table:
                uploads = asyncio.create_task(self._upload_positions(writer))
                try:
                    yield b""
                    while not reply.is_table:
                        yield body
                        if reply.ended or not (data := await reader.read(READ_SIZE)):
                            raise SourceError(Cause.CONNECTION, "The caster closed the connection.")
                        body = reply.feed(data)
                finally:
                    uploads.cancel()
            if reply.is_table:
                self._offers = await _read_table(reader, reply, body)
                if any(offer.mount == address.mount for offer in self._offers):
                    raise _withheld(address)
            elif reply.status != HTTPStatus.NOT_FOUND:
                raise _refusal(reply, address)
        if self._offers is None:  # asked for once only, to spare the caster
            self._offers = []
            with contextlib.suppress(SourceError):
                self._offers = await fetch_table(address)
        raise SourceError(Cause.MOUNTPOINT, explain_missing(address.mount, self._offers))

    async def _upload_positions(self, writer: asyncio.StreamWriter) -> None:
        while not writer.is_closing():
            sentence = self._gga()
            if sentence and not writer.transport.get_write_buffer_size():
                writer.write(sentence)
            await asyncio.sleep(GGA_INTERVAL if sentence else POSITION_POLL)


async def fetch_table(address: NtripAddress) -> list[Offer]:
    """The streams that a caster offers. Raises SourceError."""
    reply = Reply()
    try:
        async with (
            asyncio.timeout(TABLE_TIMEOUT),
            _request(replace(address, mount=""), None) as (reader, _),
        ):
            body = await _read_head(reader, reply)
            if reply.status != HTTPStatus.OK:
                raise _refusal(reply, address)
            offers = await _read_table(reader, reply, body)
    except TimeoutError:
        message = f"No source table came within {TABLE_TIMEOUT:g} s: check the host and the port."
        raise SourceError(Cause.STALL, message) from None
    if not offers and not reply.is_table:
        raise SourceError(Cause.REPLY, "The reply is not a source table: check the port.")
    return offers


def tls_context(address: NtripAddress) -> ssl.SSLContext | None:
    """Raises UsageError when the certificates to trust cannot be read."""
    try:
        return ssl.create_default_context(cafile=address.ca) if address.tls else None
    except OSError as error:
        reason = "it is not a PEM file" if isinstance(error, ssl.SSLError) else system_reason(error)
        raise UsageError(f"Cannot read the certificates in {address.ca}: {reason}.") from None


def host_header(address: NtripAddress) -> str:
    return f"Host: {join_host(address.host.encode('idna').decode(), address.port)}"


def login_header(address: NtripAddress) -> str:
    login = f"{address.user}:{address.password}".encode(errors="surrogateescape")
    return f"Authorization: Basic {base64.b64encode(login).decode()}"


@contextlib.asynccontextmanager
async def _request(
    address: NtripAddress, gga: bytes | None
) -> AsyncIterator[tuple[asyncio.StreamReader, asyncio.StreamWriter]]:
    version = address.version or 2
    lines = [
        f"GET /{quote(address.mount, safe='/+,;=:$!()*')} HTTP/1.{version - 1}",
        host_header(address),
        f"User-Agent: NTRIP rtd/{__version__}",  # some casters insist on the first word
    ]
    if version == 2:
        lines += ["Ntrip-Version: Ntrip/2.0", "Connection: close"]
        if gga:
            lines.append(f"Ntrip-GGA: {gga.decode().strip()}")
    if address.user or address.password:
        lines.append(login_header(address))
    try:
        tls = await asyncio.to_thread(tls_context, address) if address.tls else None
    except UsageError as error:
        raise SourceError(Cause.TLS, str(error)) from None
    async with connection(address.host, address.port, tls) as (reader, writer):
        writer.write("\r\n".join([*lines, "", ""]).encode())
        yield reader, writer


async def _read_head(reader: asyncio.StreamReader, reply: Reply) -> bytes:
    """Returns as much of the body as came with the head."""
    body = b""
    while reply.status is None:
        if not (data := await reader.read(READ_SIZE)):
            raise SourceError(
                Cause.CONNECTION,
                "The caster closed the connection without an NTRIP reply. Check whether the port "
                "needs ntrip+tls://, and that this computer is not banned.",
            )
        body = reply.feed(data)
    return body


async def _read_table(reader: asyncio.StreamReader, reply: Reply, start: bytes) -> list[Offer]:
    body = bytearray(start)
    while not reply.ended and b"ENDSOURCETABLE" not in body[-2 * READ_SIZE :]:
        if not (data := await reader.read(READ_SIZE)):
            break
        body += reply.feed(data)
        if len(body) > MAX_TABLE:
            raise SourceError(Cause.REPLY, f"The source table is over {MAX_TABLE >> 20} MB.")
    return await asyncio.to_thread(parse_table, bytes(body))


def _withheld(address: NtripAddress) -> SourceError:
    """RTK2go answers a missing login with its table, and blocks those who soon try again."""
    fact = f"The mountpoint {address.mount} is listed but not served"
    login = "RTK2go wants an e-mail address as the user, and the password none"
    if not address.user:
        return SourceError(Cause.LOGIN, f"{fact}: it may need a login ({login}), or be down.")
    doubt = "" if "@" in address.user else f", or the login refused ({login})"
    return SourceError(Cause.MOUNTPOINT, f"{fact}: its base may be down{doubt}.")


def _refusal(reply: Reply, address: NtripAddress) -> SourceError:
    if reply.status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        cure = (
            "check the user and the password, and that no other device is using the account"
            if address.user or address.password
            else "it needs a user and a password"
        )
        return SourceError(Cause.LOGIN, f"The caster refused the login ({reply.status}): {cure}.")
    busy = reply.status in (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE)
    other = 2 if address.version == 1 else 1
    cure = "it is busy" if busy else f"check the URL, or try it with ?version={other}"
    return SourceError(Cause.REPLY, f"The caster answered with status {reply.status}: {cure}.")
