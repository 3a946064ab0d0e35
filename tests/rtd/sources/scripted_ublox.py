"""A u-blox on a pseudo-terminal, whose commands pyubx2 reads."""

import asyncio
import contextlib
import struct
import termios

from pyubx2 import POLL, SET, UBXReader

from decoders.streams.framing import Framer, nmea_frame, ubx_frame
from tests.rtd.live import running

F9P = "FWVER=HPG 1.32", "PROTVER=27.31", "MOD=ZED-F9P"
X20P = "FWVER=HPG 2.00", "PROTVER=50.02", "MOD=ZED-X20P"
M8T = "FWVER=TIM 1.10", "PROTVER=22.00", "MOD=NEO-M8T-0"
OLD_M8 = ("PROTVER 15.00",)
TEXT = nmea_frame("GNGGA,,,,,,0,00,99.99,,,,,,")
RAWX = ubx_frame(2, 0x15, bytes(16))
PORT_NAMES = {1: "UART1", 2: "UART2", 3: "USB"}


def mon_rf(*blocks):
    """Each block as its jamming state, antenna status, noise, gain and narrowband indicator."""
    packed = (struct.pack("<3B9x2HB7x", number, *block) for number, block in enumerate(blocks))
    return ubx_frame(0x0A, 0x38, bytes([0, len(blocks), 0, 0]) + b"".join(packed))


class Ublox:
    """`settings` collects what it was told. At another baud rate it hears and says only noise.

    `line` is what lies between it and the port: a "wire", one that is "weak" and carries its
    output only up to 115200 baud, a "bridge" that ignores the port's baud rate, or a "radio" that
    works at one rate on both sides.
    """

    def __init__(
        self, version=F9P, port=3, baud=460800, refuses="", muted=False, loses=0, line="wire",
        chatter=TEXT, states_port=True,
    ):  # fmt: skip
        self.version, self.port, self.line, self.chatter = version, port, line, chatter
        self.refuses, self.loses, self.states_port = refuses, loses, states_port
        self.monitor = mon_rf((1, 2, 80, 4000, 10))
        self._factory = baud, muted
        self.reset()

    def reset(self):
        (self.baud, self.muted), self.settings = self._factory, {}

    @property
    def sends_raw(self):
        keys = f"CFG_MSGOUT_UBX_RXM_RAWX_{PORT_NAMES[self.port]}", (2, 0x15)
        return any(map(self.settings.get, keys))

    async def run(self, receiver):
        framer = Framer()
        while True:
            await asyncio.sleep(0.01)
            data = receiver.received()
            matches = self.line == "bridge" or receiver.speed == getattr(termios, f"B{self.baud}")
            if self.line in ("bridge", "radio") and self.baud != self._factory[0]:
                matches = False
            heard = matches and not (self.line == "weak" and self.baud > 115200)
            replies = b"".join(map(self.answer, framer.feed(data))) if matches else b""
            output = self.chatter + (b"" if self.muted else replies + RAWX * self.sends_raw)
            await receiver.send(output if heard else b"\x80\xf8\x00" * bool(self.chatter))

    def answer(self, frame):
        if not frame.payload:
            return self._answer_poll(UBXReader.parse(frame.data, msgmode=POLL).identity)
        message = UBXReader.parse(frame.data, msgmode=SET)
        values = {name: value for name, value in vars(message).items() if name[:4] == "CFG_"}
        if message.identity == "CFG-VALSET":
            assert (message.ram, message.bbr, message.flash) == (1, 0, 0)
        elif message.identity == "CFG-MSG":
            assert len(frame.payload) == 3  # for this port alone
            values = {tuple(frame.payload[:2]): frame.payload[2]}
        elif message.identity == "CFG-PRT":
            assert frame.payload == self._port_settings(message.baudRate)
            values = {f"CFG_{PORT_NAMES[message.portID]}_BAUDRATE": message.baudRate}
        elif message.identity == "CFG-ITFM":
            values = {"ITFM": frame.payload.hex()}
        else:
            assert message.identity == "CFG-RATE"  # and never CFG-CFG, which would save
            values = {"RATE": (message.measRate, message.navRate, message.timeRef)}
        if self.loses:
            self.loses -= 1
            return b""
        understood = (message.identity == "CFG-VALSET") == (self.version in (F9P, X20P))
        accepted = understood and not (self.refuses and self.refuses in str(values))
        if accepted:
            self.settings |= values
            self.muted &= f"CFG_{PORT_NAMES[self.port]}OUTPROT_UBX" not in values
            self.baud = values.get(f"CFG_{PORT_NAMES[self.port]}_BAUDRATE", self.baud)
        return ubx_frame(0x05, accepted, frame.data[2:4])

    def _answer_poll(self, name):
        if name == "MON-VER":
            extensions = b"".join(text.encode().ljust(30, b"\0") for text in self.version)
            return ubx_frame(0x0A, 0x04, bytes(40) + extensions)
        if name == "CFG-PRT" and self.version == X20P:
            return ubx_frame(5, 0, b"\x06\x00")
        if name == "CFG-PRT":
            return ubx_frame(6, 0, self._port_settings(self.baud))
        if name == "MON-COMMS":
            output_port = self.port + 1 if self.states_port else 0
            return ubx_frame(0x0A, 0x36, bytes([0, 0, output_port << 2, 0, 0, 1, 5, 6]))
        return self.monitor if name == "MON-RF" else b""

    def _port_settings(self, baud):
        return struct.pack("<B3x2I2H4x", self.port, 0x8D0, baud, 0x27, 0x23)


@contextlib.asynccontextmanager
async def plugged(receiver, device):
    with receiver:
        async with running(device.run(receiver)):
            yield
