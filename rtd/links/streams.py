"""Serial ports, TCP connections and files as streams of bytes.

Each link yields b"" once it is open, then its data. A live link ends only by raising SourceError.
"""

import asyncio
import ssl
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Coroutine, Iterator
from contextlib import asynccontextmanager, contextmanager

from decoders.files.opening import open_decompressed
from rtd.links.address import FileAddress, SerialAddress, TcpAddress
from rtd.links.failure import Cause, SourceError, network_failure
from rtd.links.serial_port import SerialPort, open_serial

READ_SIZE = 16_384  # bytes

Link = AsyncGenerator[bytes, None]
Port = SerialPort | asyncio.StreamWriter
Companion = Callable[[Port], Coroutine[None, None, None]]  # talks back while a link is open


@contextmanager
def accompanied_by(work: Coroutine[None, None, None]) -> Iterator[None]:
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()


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


async def tcp_link(address: TcpAddress, companion: Companion) -> Link:
    async with connection(address.host, address.port) as (reader, writer):
        with accompanied_by(companion(writer)):
            yield b""
            while data := await reader.read(READ_SIZE):
                yield data
    raise SourceError(Cause.CONNECTION, "The other side closed the connection.")


async def serial_link(address: SerialAddress, companion: Companion) -> Link:
    async with open_serial(address) as port:
        with accompanied_by(companion(port)):
            yield b""
            while True:
                yield await port.read(READ_SIZE)


async def file_link(address: FileAddress) -> Link:
    """Raises FileError when the file cannot be read."""
    with await asyncio.to_thread(open_decompressed, address.path) as file:
        yield b""
        while data := await asyncio.to_thread(file.read, READ_SIZE):
            yield data
