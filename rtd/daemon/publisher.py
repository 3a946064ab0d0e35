"""Hands each solution to the outputs that publish its mode."""

import asyncio
import threading
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from rtd.config.model import Config
from rtd.config.tables import Output
from rtd.errors import UsageError
from rtd.links.server import StreamServer
from rtd.monitor.journal import Journal
from rtd.outputs.files import SolutionFile
from rtd.outputs.json_lines import format_json
from rtd.outputs.live import LiveOutput, PtyOutput, SerialOutput, UdpOutput
from rtd.outputs.nmea import NmeaFormat
from solvers.models.geoid import Geoid
from solvers.solution import Mode, Solution

FLUSH_INTERVAL = 1.0  # s
_SEND_WAIT = 0.005  # s that the caller gives the event loop to send

Format = Callable[[Solution], bytes]
Convert = Callable[[Solution], Solution]


class Publisher:
    """Making one raises UsageError for an output that could not work, and writes nothing."""

    def __init__(self, config: Config, journal: Journal) -> None:
        self._journal = journal
        self._streams: list[tuple[Mode, Format, LiveOutput]] = []
        self._files: list[tuple[Mode, str, SolutionFile]] = []
        self._convert: dict[str, Convert] = {}  # by the name of the output
        self._flushed = 0.0
        numbers: Counter[str] = Counter()
        for output in config.outputs:
            kind = "file" if output.file else output.format
            numbers[kind] += 1
            mode, name = config.mode_of(output), f"{kind}{numbers[kind]}"
            geoid = _read_geoid(output.geoid) if output.geoid else None
            self._convert[name], layout = _conversion(output, mode)
            if output.file:
                file = SolutionFile(output.file, layout, geoid, append=True)
                self._files.append((mode, name, file))
            else:
                form: Format = format_json
                if output.format == "nmea":
                    form = NmeaFormat(output.talker, output.sentences, geoid).format
                self._streams.append((mode, form, _live_output(name, output)))
        self.live = [output for _, _, output in self._streams]

    def publish(self, solution: Solution, loop: asyncio.AbstractEventLoop) -> None:
        """Formats and writes in the caller's thread, and sends from `loop`."""
        parcels = []
        for mode, form, output in self._streams:
            if mode is solution.mode and output.client_count:
                with self._journal.containing(output.name):
                    parcels.append((output, form(self._convert[output.name](solution))))
        if parcels:
            sent = threading.Event()
            loop.call_soon_threadsafe(self._send, parcels, sent)
            sent.wait(_SEND_WAIT)  # or the next mode's work would keep the interpreter's lock
        for mode, name, file in self._files:
            if mode is solution.mode:
                with self._journal.containing(name):
                    file.write(self._convert[name](solution))

    def _send(self, parcels: list[tuple[LiveOutput, bytes]], sent: threading.Event) -> None:
        for output, data in parcels:
            with self._journal.containing(output.name):
                output.publish(data)
        sent.set()

    def flush(self, force: bool = False) -> None:
        """Write what the files hold back, unless that was done a moment ago."""
        if force or time.monotonic() - self._flushed >= FLUSH_INTERVAL:
            self._flushed = time.monotonic()
            for _, name, file in self._files:
                with self._journal.containing(name):
                    file.flush()


def _conversion(output: Output, mode: Mode) -> tuple[Convert, str]:
    """What to do to each solution first, and the columns that a file then has."""
    if output.crs is None:
        return lambda solution: solution, output.coordinates
    from rtd.outputs.frames import Conversion

    conversion = Conversion(output.crs, output.base_crs)
    if mode.needs_base:
        conversion.require_base_frame()
    return conversion.convert, conversion.layout(output.coordinates)


def _live_output(name: str, output: Output) -> LiveOutput:
    if output.serial:
        return SerialOutput(name, output.serial)
    if output.pty:
        return PtyOutput(name, output.pty)
    if output.udp:
        return UdpOutput(name, output.udp)
    assert output.listen
    return StreamServer(name, output.listen)


def _read_geoid(path: Path) -> Geoid:
    try:
        return Geoid.from_gtx(path.read_bytes())
    except OSError as error:
        raise UsageError(f"Cannot read the geoid {path}: {error.strerror}.") from None
    except ValueError as error:
        raise UsageError(f"The geoid {path} is {error}.") from None
