"""Live outputs besides TCP: a serial port, a pseudo-terminal and UDP. None waits for its reader."""

import asyncio
import os
import select
import socket
import termios
import tty
from contextlib import suppress
from pathlib import Path
from typing import Protocol, Self

from rtd.errors import UsageError
from rtd.links.address import SerialAddress
from rtd.links.failure import SourceError, system_reason
from rtd.links.serial_port import BITS_PER_BYTE, SerialPort, open_serial
from rtd.links.server import Endpoint
from rtd.logs import LimitedLog

RETRY_INTERVAL = 2.0  # s
DNS_INTERVAL = 60.0  # s between look-ups of a UDP host, whose address may change
_READER_POLL = 0.2  # s
_SERIAL_LAG = 0.5  # s of output that may wait for the wire
_READ_SIZE = 4096


class LiveOutput(Protocol):
    """Works while entered with `async with`, which raises UsageError if it never could."""

    name: str
    problem: str  # why nothing can be sent
    dropped: int  # clients of a server; otherwise, epochs

    @property
    def client_count(self) -> int: ...
    def publish(self, data: bytes) -> None: ...
    async def drain(self) -> None: ...
    async def __aenter__(self) -> Self: ...
    async def __aexit__(self, *_: object) -> None: ...


class _Tended:
    """An output with a task that keeps it in working order."""

    def __init__(self, name: str) -> None:
        self.name, self.problem = name, ""
        self.dropped = self.client_count = 0
        self._log = LimitedLog(output=name)

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._tend())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])

    async def drain(self) -> None:
        pass

    async def _tend(self) -> None:
        raise NotImplementedError

    def _fail(self, problem: str) -> None:
        self.problem = problem
        self._log.warning("problem", problem)

    def _drop(self, why: str) -> None:
        self.dropped += 1
        self._log.warning("dropped", why)


class SerialOutput(_Tended):
    """Waits for its port, and finds it again after a replug."""

    def __init__(self, name: str, address: SerialAddress) -> None:
        super().__init__(name)
        self._address = address
        self._port: SerialPort | None = None

    def publish(self, data: bytes) -> None:
        if self._port and self._port.unsent() * BITS_PER_BYTE > _SERIAL_LAG * self._address.baud:
            self._drop("The port is too slow: raise its baud rate, or choose fewer sentences.")
        elif self._port:
            self._port.write(data)

    async def drain(self) -> None:
        while self._port and self._port.unsent():  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    async def _tend(self) -> None:
        while True:
            try:
                async with open_serial(self._address) as self._port:
                    self.problem, self.client_count = "", 1
                    while True:
                        await self._port.read(_READ_SIZE)
            except SourceError as error:
                self._port, self.client_count = None, 0
                self._fail(str(error))
            await asyncio.sleep(RETRY_INTERVAL)


class PtyOutput(_Tended):
    """A serial port in software, behind a symbolic link. A reader never gets old positions."""

    def __init__(self, name: str, link: Path) -> None:
        super().__init__(name)
        self._link, self._unsent = link, b""
        if not link.is_symlink() and link.exists():
            raise UsageError(f"{link} exists and is not a link: choose another name for the pty.")

    async def __aenter__(self) -> Self:
        try:
            self._master, slave = os.openpty()
            tty.setraw(slave)
            os.fchmod(slave, 0o666)  # as open to this computer's users as a loopback port
            self._device = os.ttyname(slave)
            os.close(slave)
            os.set_blocking(self._master, False)
            self._link.unlink(missing_ok=True)
            self._link.symlink_to(self._device)
        except OSError as error:
            raise UsageError(f"Cannot make the pty {self._link}: {error.strerror}.") from None
        return await super().__aenter__()

    async def __aexit__(self, *_: object) -> None:
        await super().__aexit__()
        with suppress(OSError):
            self._link.unlink()
        os.close(self._master)

    def publish(self, data: bytes) -> None:
        self._send()
        if self._unsent:
            self._discard()
            self._drop("The pty's reader does not keep up.")
        self._unsent = data
        self._send()

    def _send(self) -> None:
        with suppress(OSError):
            self._unsent = self._unsent[os.write(self._master, self._unsent) :]

    def _discard(self) -> None:
        self._unsent = b""
        with suppress(OSError, termios.error):
            slave = os.open(self._device, os.O_RDWR | os.O_NOCTTY)
            try:
                termios.tcflush(slave, termios.TCIFLUSH)
            finally:
                os.close(slave)

    async def _tend(self) -> None:
        poller = select.poll()
        poller.register(self._master, select.POLLHUP)  # reported while nobody has the other end
        while True:
            readers = 0 if poller.poll(0) else 1
            if readers < self.client_count:
                self._discard()
            self.client_count = readers
            with suppress(OSError):
                os.read(self._master, _READ_SIZE)  # such as gpsd's probes
            await asyncio.sleep(_READER_POLL)


class UdpOutput(_Tended):
    """A datagram for each line. The address may be a broadcast one."""

    def __init__(self, name: str, target: Endpoint) -> None:
        super().__init__(name)
        self._target = target
        self._route: tuple[socket.socket, tuple[object, ...]] | None = None

    def publish(self, data: bytes) -> None:
        if self._route is None:
            return
        sender, address = self._route
        try:
            for line in data.splitlines(keepends=True):
                sender.sendto(line, address)
            self.problem = ""
        except OSError as error:
            self.dropped += 1
            self._fail(f"Cannot send to {self._target}: {system_reason(error)}.")

    async def __aexit__(self, *_: object) -> None:
        await super().__aexit__()
        if self._route:
            self._route[0].close()

    async def _tend(self) -> None:
        while True:
            try:
                await self._look_up()
            except OSError as error:
                self._fail(f"Cannot find {self._target.host}: {system_reason(error)}.")
            await asyncio.sleep(DNS_INTERVAL if self._route else RETRY_INTERVAL)

    async def _look_up(self) -> None:
        loop, target = asyncio.get_running_loop(), self._target
        found = await loop.getaddrinfo(target.host, target.port, type=socket.SOCK_DGRAM)
        family, kind, _, _, address = min(found, key=lambda entry: entry[0])  # IPv4 first
        sender = socket.socket(family, kind)
        sender.setblocking(False)
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        if self._route:
            self._route[0].close()
        self._route, self.client_count = (sender, address), 1
