"""Serial ports, TCP connections and files as streams of bytes.

Each link yields b"" once it is open, then its data. A live link ends only by raising SourceError.
"""

import asyncio
import errno
import ssl
import termios
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager

from decoders.files.opening import open_decompressed
from rtd.sources.address import FileAddress, SerialAddress, TcpAddress
from rtd.sources.failure import Cause, SourceError, network_failure, system_reason

READ_SIZE = 16_384  # bytes

Link = AsyncGenerator[bytes, None]

_SERIAL_CURES = {
    errno.ENOENT: "Waiting for it; names under /dev/serial/by-id/ survive a replug.",
    errno.EACCES: "Add this user to the group dialout.",
    errno.EBUSY: "Another program, such as gpsd or ModemManager, holds it.",
    errno.EAGAIN: "Another program holds it.",
}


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


async def serial_link(address: SerialAddress) -> Link:
    from serial_asyncio_fast import open_serial_connection

    try:
        reader, writer = await open_serial_connection(
            url=address.device,
            baudrate=address.baud,
            bytesize=address.data_bits,
            parity=address.parity,
            stopbits=address.stop_bits,
            rtscts=address.rts_cts,
            exclusive=True,  # two readers would each get half the bytes
        )
    except (OSError, ValueError, termios.error) as error:
        if isinstance(error, OSError) and error.errno:
            reason = f"{system_reason(error)}. {_SERIAL_CURES.get(error.errno, '')}".rstrip()
        else:
            reason = "it is not a serial port, or does not take these settings."
        raise SourceError(Cause.CONNECTION, f"Cannot open {address.device}: {reason}") from None
    lost = SourceError(Cause.CONNECTION, f"Lost {address.device}: was it unplugged?")
    try:
        yield b""
        while data := await reader.read(READ_SIZE):
            yield data
    except OSError:
        raise lost from None
    finally:
        writer.close()
    raise lost


async def file_link(address: FileAddress) -> Link:
    """Raises FileError when the file cannot be read."""
    with await asyncio.to_thread(open_decompressed, address.path) as file:
        yield b""
        while data := await asyncio.to_thread(file.read, READ_SIZE):
            yield data
