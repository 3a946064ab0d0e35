"""Hands each solution to the outputs that publish its mode."""

import asyncio
import threading
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from rtd.config.idle_keys import idle_in_output
from rtd.config.model import Config
from rtd.config.survey_tables import Points
from rtd.config.tables import Output
from rtd.links.server import StreamServer
from rtd.monitor.journal import Journal, LimitRecord
from rtd.outputs.files import SolutionFile
from rtd.outputs.heights import altitude_of, geoid_notice, read_geoid
from rtd.outputs.json_lines import format_json
from rtd.outputs.live import LiveOutput, PtyOutput, SerialOutput, UdpOutput
from rtd.outputs.nmea import NmeaFormat
from solvers.models.geodesy import to_geodetic
from solvers.solution import Mode, Solution

if TYPE_CHECKING:
    from rtd.outputs.frames import Conversion

FLUSH_INTERVAL = 1.0  # s
_SEND_WAIT = 0.005  # s that the caller gives the event loop to send
_POINTS = "points"  # stands for the table [points] among the outputs' names

Format = Callable[[Solution], bytes]


class _Reference:
    """The reference system and the geoid of one output, or of the points."""

    def __init__(self, name: str, output: Output | Points, mode: Mode, journal: Journal) -> None:
        self._name, self._journal = name, journal
        self.geoid = read_geoid(output.geoid) if output.geoid else None
        self.conversion: Conversion | None = None
        self._has_warned = False
        if output.crs:
            from rtd.outputs import frames

            self.conversion = frames.Conversion(output.crs, output.base_crs)
            if mode.needs_base:
                self.conversion.require_base_frame()

    @property
    def has_own_heights(self) -> bool:
        return bool(self.geoid or (self.conversion and self.conversion.height_system))

    def convert(self, solution: Solution) -> Solution:
        if solution.estimate is None:
            return solution
        if self.conversion:
            solution = self.conversion.convert(solution)
        notice = geoid_notice(solution, self.geoid)
        if notice and not self._has_warned:
            self._journal.notice(self._name, notice)
        self._has_warned = notice is not None
        return solution

    def separation(self, solution: Solution) -> tuple[str, float]:
        """The geoid's name, and what to take from the solution's own ellipsoidal height."""
        assert solution.estimate is not None
        altitude = altitude_of(self.convert(solution), self.geoid)
        return altitude.geoid, to_geodetic(solution.estimate.position)[2] - altitude.metres


class Publisher:
    """Making one raises UsageError for an output that could not work, and writes nothing."""

    def __init__(self, config: Config, journal: Journal) -> None:
        self._journal = journal
        self._streams: list[tuple[Mode, Format, LiveOutput]] = []
        self._files: list[tuple[Mode, str, SolutionFile]] = []
        self._references: dict[str, _Reference] = {}  # by the name of the output
        self._shown: dict[Mode, str] = {}  # the output whose altitudes the status page shows
        self.addresses: dict[str, str] = {}  # by the name of the output
        self._flushed = 0.0
        numbers: Counter[str] = Counter()
        for output in config.outputs:
            kind = "file" if output.file else output.format
            numbers[kind] += 1
            mode, name = config.mode_of(output), f"{kind}{numbers[kind]}"
            [(target, place)] = output.targets.items()
            self.addresses[name] = f"udp://{place}" if target == "udp" else str(place)
            reference = self._references[name] = _Reference(name, output, mode, journal)
            conversion = reference.conversion
            layout = conversion.layout(output.coordinates) if conversion else output.coordinates
            for notice in idle_in_output(output, mode, conversion):
                journal.notice(name, notice)
            if output.protection_limit and mode is Mode.RTK:
                journal.limits[name] = LimitRecord(output.protection_limit)
            if reference.has_own_heights:
                self._shown.setdefault(mode, name)
            if output.file:
                file = SolutionFile(
                    output.file,
                    layout,
                    reference.geoid,
                    append=True,
                    heading=Mode.HEADING in config.modes,
                )
                self._files.append((mode, name, file))
                if file.notice:
                    journal.notice(name, file.notice)
            else:
                form: Format = partial(format_json, geoid=reference.geoid)
                if output.format == "nmea":
                    form = NmeaFormat(output.talker, output.sentences, reference.geoid).format
                self._streams.append((mode, form, _live_output(name, output)))
        if config.points and Mode.RTK not in self._shown:
            reference = _Reference(_POINTS, config.points, Mode.RTK, journal)
            if reference.has_own_heights:
                self._references[_POINTS], self._shown[Mode.RTK] = reference, _POINTS
        self.live = [output for _, _, output in self._streams]

    def publish(self, solution: Solution, loop: asyncio.AbstractEventLoop) -> None:
        """Formats and writes in the caller's thread, and sends from `loop`."""
        parcels = []
        limited = {name: record.apply(solution) for name, record in self._journal.limits.items()}

        def given_by(name: str) -> Solution:
            return self._references[name].convert(limited.get(name, solution))

        for mode, form, output in self._streams:
            if mode is solution.mode and output.client_count:
                with self._journal.containing(output.name):
                    parcels.append((output, form(given_by(output.name))))
        if parcels:
            sent = threading.Event()
            loop.call_soon_threadsafe(self._send, parcels, sent)
            sent.wait(_SEND_WAIT)  # or the next mode's work would keep the interpreter's lock
        for mode, name, file in self._files:
            if mode is solution.mode:
                with self._journal.containing(name):
                    file.write(given_by(name))
        if solution.estimate and (shown := self._shown.get(solution.mode)):
            separation = None
            with self._journal.containing(shown):
                separation = self._references[shown].separation(solution)
            self._journal.modes[solution.mode].geoid = separation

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


def _live_output(name: str, output: Output) -> LiveOutput:
    if output.serial:
        return SerialOutput(name, output.serial)
    if output.pty:
        return PtyOutput(name, output.pty)
    if output.udp:
        return UdpOutput(name, output.udp)
    assert output.listen
    return StreamServer(name, output.listen)
