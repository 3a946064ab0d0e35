"""Opening a serial port, and finding the one that a u-blox receiver is on."""

import asyncio
import errno
import os
import termios
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from rtd.links.address import AUTO_DEVICE, SerialAddress
from rtd.links.failure import Cause, SourceError, system_reason

BY_ID = Path("/dev/serial/by-id")  # udev names USB ports here by their makers
TTY_CLASS = Path("/sys/class/tty")
BITS_PER_BYTE = 10  # with the start and stop bits
MAX_LINK_LOAD = 0.8  # the share of a link's capacity beyond which epochs begin to lag

_RECEIVER_VENDORS = "1546", "152a"  # USB ids: u-blox's, and the one that Septentrio uses
_PI_PORTS = {  # by what /dev/serial0 turns out to be
    "ttyAMA10": "On a Pi 5, /dev/serial0 is the debug connector: the GPIO pins are /dev/ttyAMA0.",
    "ttyS0": "/dev/serial0 is the mini UART, which loses bytes: add dtoverlay=disable-bt to "
    "config.txt.",
}

_CURES = {
    errno.ENOENT: "Waiting for it; names under /dev/serial/by-id/ survive a replug.",
    errno.EACCES: "Add this user to the group dialout.",
    errno.EBUSY: "Another program, such as gpsd or ModemManager, holds it.",
    errno.EAGAIN: "Another program holds it.",
}


class SerialPort:
    def __init__(
        self, device: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self.device, self._reader, self._writer = device, reader, writer
        self._serial = writer.get_extra_info("serial")
        name = Path(os.path.realpath(device)).name
        self.is_usb = is_receivers_own_usb(name)  # and so as fast as USB, whatever the baud rate
        self.advice = pi_port_advice(device, name)

    @property
    def baud(self) -> int:
        return int(self._serial.baudrate)

    def try_baud(self, baud: int) -> bool:
        """Whether the port took the rate."""
        try:
            self._serial.baudrate = baud
        except (OSError, ValueError, termios.error):
            return False
        return True

    async def read(self, size: int) -> bytes:
        """Raises SourceError when the port is gone."""
        with suppress(OSError):
            if data := await self._reader.read(size):
                return data
        raise SourceError(Cause.CONNECTION, f"Lost {self.device}: was it unplugged?")

    def write(self, data: bytes) -> None:
        if not self._writer.is_closing():
            self._writer.write(data)

    def unsent(self) -> int:
        """Bytes that wait for the wire."""
        waiting = self._writer.transport.get_write_buffer_size()
        with suppress(OSError, TypeError):  # the port is gone, as `read` will tell
            waiting += self._serial.out_waiting
        return waiting


def is_receivers_own_usb(name: str) -> bool:
    """Bridges such as the CH9102 are ttyACM too, but have a UART behind them."""
    try:
        vendor = (TTY_CLASS / name / "device/../idVendor").read_text().strip()
    except OSError:
        return False
    return name.startswith("ttyACM") and vendor in _RECEIVER_VENDORS


def pi_port_advice(device: str, name: str) -> str:
    """`name` is the kernel's for `device`."""
    return _PI_PORTS.get(name, "") if Path(device).name == "serial0" else ""


def find_device(address: SerialAddress) -> str:
    """Raises SourceError if the device is to be found, and there is not exactly one."""
    if address.device != AUTO_DEVICE:
        return address.device
    found = sorted(str(path) for path in BY_ID.glob("*u-blox*"))
    if len(found) == 1:
        return found[0]
    raise SourceError(
        Cause.CONNECTION,
        f"There are several u-blox receivers: name one of {', '.join(found)}."
        if found
        else "No u-blox receiver is on USB: waiting for one. Name any other port, as in "
        "serial:///dev/ttyUSB0 or serial:///dev/ttyAMA0.",
    )


@asynccontextmanager
async def open_serial(address: SerialAddress) -> AsyncIterator[SerialPort]:
    """Raises SourceError."""
    from serial_asyncio_fast import open_serial_connection

    device = find_device(address)
    try:
        reader, writer = await open_serial_connection(
            url=device,
            baudrate=address.baud,
            bytesize=address.data_bits,
            parity=address.parity,
            stopbits=address.stop_bits,
            rtscts=address.rts_cts,
            exclusive=True,  # two readers would each get half the bytes
        )
    except (OSError, ValueError, termios.error) as error:
        if isinstance(error, OSError) and error.errno:
            reason = f"{system_reason(error)}. {_CURES.get(error.errno, '')}".rstrip()
        else:
            reason = "it is not a serial port, or does not take these settings."
        raise SourceError(Cause.CONNECTION, f"Cannot open {device}: {reason}") from None
    try:
        yield SerialPort(device, reader, writer)
    finally:
        if not writer.is_closing():
            writer.transport.abort()  # closing would wait for output that nobody may be taking
