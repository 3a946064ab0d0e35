"""Serial ports, TCP connections and files as streams of bytes.

Each link yields b"" once it is open, then its data. A live link ends only by raising SourceError.
"""

import asyncio
import ssl
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager

from decoders.files.opening import open_decompressed
from rtd.links.address import FileAddress, SerialAddress, TcpAddress
from rtd.links.failure import Cause, SourceError, network_failure
from rtd.links.serial_port import SerialPort, open_serial

READ_SIZE = 16_384  # bytes

Link = AsyncGenerator[bytes, None]


@asynccontextmanager
async def connection(
    host: str, port: int, tls: ssl.SSLContext | None = None
) -> AsyncIterator[tuple[asyncio.StreamReader, asyncio.StreamWriter]]:
    """A TCP connection whose every failure is a SourceError."""
    try:
        reader, writer = await asyncio.open_connection(host, port, ssl=tls)
        try:
            yield reader, writer
        finally:
            writer.transport.abort()
    except OSError as error:
        raise network_failure(error) from None


async def tcp_link(address: TcpAddress) -> Link:
    async with connection(address.host, address.port) as (reader, _):
        yield b""
        while data := await reader.read(READ_SIZE):
            yield data
    raise SourceError(Cause.CONNECTION, "The other side closed the connection.")


async def serial_link(
    address: SerialAddress, accompany: Callable[[SerialPort], Coroutine[None, None, None]]
) -> Link:
    """`accompany` runs for as long as the port is open."""
    async with open_serial(address) as port:
        companion = asyncio.create_task(accompany(port))
        try:
            yield b""
            while True:
                yield await port.read(READ_SIZE)
        finally:
            companion.cancel()


async def file_link(address: FileAddress) -> Link:
    """Raises FileError when the file cannot be read."""
    with await asyncio.to_thread(open_decompressed, address.path) as file:
        yield b""
        while data := await asyncio.to_thread(file.read, READ_SIZE):
            yield data
