"""What the daemon is to do: the tables of a configuration, checked against each other."""

import math
import os
from pathlib import Path
from typing import Self

from pydantic import (
    Field,
    PrivateAttr,
    model_validator,
)

from decoders.files import FileError
from decoders.rtcm.station import MAX_RTCM_HEIGHT
from rtd.config.survey_tables import Displacement, Points
from rtd.config.tables import (
    NMEA_PORT,
    Base,
    BaseStationTable,
    HeadingTable,
    Http,
    Log,
    Output,
    Recording,
    Rover,
    Solver,
    State,
    Table,
    With,
)
from rtd.engine.core import EngineSettings
from rtd.errors import UsageError
from rtd.links.address import (
    AUTO_DEVICE,
    LOOPBACK,
    Address,
    FileAddress,
    ListenAddress,
    NtripAddress,
    SerialAddress,
    is_loopback,
)
from rtd.links.server import Endpoint
from rtd.outputs.files import TABLE_EXTENSIONS
from rtd.sources.commands import Command, parse_commands
from rtd.storage.recording.format import (
    HEADING_SOURCE,
    Header,
    is_recording,
    read_header,
    source_names,
)
from solvers.solution import AntennaPair, Mode


class Config(Table):
    rover: Rover
    bases: list[Base] = Field(default=[], alias="base")
    others: list[With] = Field(default=[], alias="with")
    heading: HeadingTable | None = None
    solver: Solver = Solver()
    outputs: list[Output] = Field(
        default=[Output(listen=Endpoint(LOOPBACK, NMEA_PORT))], alias="output"
    )
    http: Http = Http()
    log: Log = Log()
    state: State = State()
    recording: Recording | None = None
    base_station: BaseStationTable | None = None
    points: Points | None = None
    displacement: Displacement | None = None
    _replay: Header | None = PrivateAttr(None)

    @property
    def replay(self) -> Header | None:
        """Of the recording that the rover names, which then stands in for every stream."""
        return self._replay

    @property
    def state_directory(self) -> Path | None:
        """None in a replay, which must leave the live sessions alone."""
        given = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]  # by systemd
        return None if self.replay else self.state.directory or (Path(given) if given else None)

    @property
    def recording_directory(self) -> Path | None:
        if self.recording is None or self.replay:
            return None
        state = self.state_directory
        return self.recording.directory or (state / "recordings" if state else None)

    @property
    def points_file(self) -> Path | None:
        """None in a replay, whose old positions must not join the points."""
        if self.points is None or self.replay:
            return None
        state = self.state_directory
        return self.points.file or (state / "points.jsonl" if state else None)

    @property
    def modes(self) -> tuple[Mode, ...]:
        watching = [self.base_station_mode] if self.base_station_mode else []
        default = watching or [Mode.RTK if self.bases else Mode.SINGLE]
        heading = [Mode.HEADING] if self.second_receiver else []
        return tuple(dict.fromkeys([*(self.solver.modes or default), *watching, *heading]))

    @property
    def second_receiver(self) -> Address | None:
        """That of [heading]."""
        return self.heading.url if self.heading else None

    @property
    def mounting(self) -> AntennaPair:
        table, recorded = self.heading or HeadingTable(), AntennaPair()
        recorded = self.replay.mounting if self.replay else recorded
        is_turned = "mounting_angle" in table.model_fields_set
        angle = math.radians(table.mounting_angle) if is_turned else recorded.angle
        return AntennaPair(table.length or recorded.length, angle)

    @property
    def base_station_mode(self) -> Mode | None:
        """The mode that surveys the antenna, or only watches it when its position is given."""
        if self.base_station is None:
            return None
        if self.base_station.survey:
            return Mode(self.base_station.survey)
        if self.bases:
            return Mode.STATIC
        wanted = self.base_station.position is None or Mode.PPP in (self.solver.modes or ())
        return Mode.PPP if wanted else None

    def mode_of(self, output: Output) -> Mode:
        return output.mode or self.modes[0]

    def engine_settings(self) -> EngineSettings:
        solver = self.solver
        return EngineSettings(
            modes=self.modes,
            method=solver.method,
            single_epoch=solver.single_epoch,
            base_positions=tuple(base.position for base in self.bases),
            antenna=self.rover.antenna,
            elevation_mask=solver.elevation_mask and math.radians(solver.elevation_mask),
            systems=frozenset(solver.systems),
            antenna_height=self.rover.antenna_height,
            base_antenna_heights=tuple(base.antenna_height for base in self.bases),
            session_length=solver.session_hours and 3600 * solver.session_hours,
            mounting=self.mounting,
            has_second_receiver=bool(self.second_receiver),
        )

    def streams(self) -> dict[str, Address]:
        """Each source by the name that logs and metrics give it, the rover first."""
        if self.replay:
            return dict.fromkeys(self.replay.sources, self.rover.url)
        others = [other.url for other in self.others if other.url]
        urls = [self.rover.url, *(base.url for base in self.bases), *others]
        second = [self.second_receiver] if self.second_receiver else []
        names = source_names(len(self.bases), len(others), bool(second))
        return dict(zip(names, [*urls, *second], strict=True))

    def commands(self) -> dict[str, list[Command]]:
        """What to send to each source on connecting."""
        tables = [self.rover, *self.bases, *(other for other in self.others if other.url)]
        tables += [self.heading] if self.heading and self.heading.url else []
        pairs = () if self.replay else zip(self.streams(), tables, strict=True)
        return {name: parse_commands(table.send) for name, table in pairs}

    @model_validator(mode="after")
    def _take_bases_from_a_recording(self) -> Self:
        url = self.rover.url
        try:
            if not isinstance(url, FileAddress) or not is_recording(url.path):
                return self
            self._replay = read_header(url.path)
        except (FileError, OSError) as error:
            raise ValueError(str(error)) from None
        heights, given = self._replay.antenna_heights, dict(enumerate(self.bases))
        if self.rover.antenna_height is None:
            self.rover.antenna_height = heights.get("rover")
        if self.heading or HEADING_SOURCE in self._replay.sources:
            second = url if HEADING_SOURCE in self._replay.sources else None
            self.heading = (self.heading or HeadingTable()).model_copy(update={"url": second})
        self.bases = []
        for number, recorded in enumerate(self._replay.base_positions):
            base = given.get(number, Base(url=url))
            height = base.antenna_height
            height = heights.get(f"base{number + 1}") if height is None else height
            self.bases.append(
                Base(url=url, position=base.position or recorded, antenna_height=height)
            )
        return self

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        if self.bases and self.bases[0].fallback:
            raise ValueError("the first [[base]] cannot be a fallback: put the preferred one first")
        if any(base.fallback and isinstance(base.url, FileAddress) for base in self.bases):
            raise ValueError("a file cannot be a fallback")
        if self.rover.rate and not self.rover.setup:
            raise ValueError("[rover] rate is sent to the receiver, which needs setup = true")
        urls = [*self.streams().values(), *(output.serial for output in self.outputs)]
        devices = [url.device for url in urls if isinstance(url, SerialAddress)]
        if self.second_receiver and AUTO_DEVICE in devices:
            raise ValueError(
                "serial://auto cannot tell two receivers apart: name each by its socket, as "
                "`ls /dev/serial/by-path` lists them"
            )
        if twice := [device for device in devices if devices.count(device) > 1]:
            raise ValueError(f"the serial port {twice[0]} is used twice")
        ports = [url for url in urls if isinstance(url, ListenAddress)]
        if shared := [url for url in ports if ports.count(url) > 1]:
            raise ValueError(f"{shared[0]} is used twice: give each source its own port")
        if self.recording and not self.replay:
            if self.recording_directory is None:
                raise ValueError("[recording] needs a directory, as there is no state directory")
            if self.recording.total_megabytes < 2 * self.recording.part_megabytes:
                raise ValueError("[recording] total_megabytes must be twice part_megabytes or more")
        return self

    @model_validator(mode="after")
    def _check_base_station(self) -> Self:
        if self.replay:
            self.base_station = None  # old measurements must never go out as corrections
        if self.base_station is None:
            return self
        self._share_antenna_height(self.base_station)
        hours, table = self.solver.session_hours, self.base_station
        surveys = self.base_station_mode is Mode.STATIC and not table.position
        if hours and surveys and 3600 * hours <= table.duration:
            raise ValueError("[solver] session_hours must be longer than the survey's duration")
        if self.base_station.position:
            return self
        if self.base_station_mode is Mode.PPP and not self.others and table.survey != "ppp":
            raise ValueError(
                "[base_station] needs a position, a [[base]] to survey against, "
                '[[with]] products or corrections for PPP, or survey = "ppp" for Galileo HAS'
            )
        if self.state_directory is None:
            raise ValueError("[base_station] needs a [state] directory, to keep what it surveys")
        return self

    def _share_antenna_height(self, table: BaseStationTable) -> None:
        """The rover's antenna is the base station's, so either key sets both."""
        height = self.rover.antenna_height
        if "antenna_height" in table.model_fields_set:
            if height not in (None, table.antenna_height):
                raise ValueError(
                    "the antenna_height of [rover] and of [base_station] differ, "
                    "though it is one antenna: give it once"
                )
            self.rover.antenna_height = table.antenna_height
        elif height is not None:
            if not 0 <= height <= MAX_RTCM_HEIGHT:
                raise ValueError(f"antenna_height must here be from 0 to {MAX_RTCM_HEIGHT} m")
            table.antenna_height = height

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if self.points is None or self.replay:
            return self
        if self.points_file is None:
            raise ValueError("[points] needs a file, as there is no state directory")
        if self.points.token is None and not is_loopback(self.http.listen.host):
            raise ValueError(
                f"[points] needs a token or a token_file, as others can reach {self.http.listen}"
            )
        return self

    @model_validator(mode="after")
    def _check_as_a_whole(self) -> Self:
        try:
            self.engine_settings()
        except UsageError as error:
            raise ValueError(str(error)) from None
        for name, url in self.streams().items():
            if isinstance(url, NtripAddress) and not url.mount:
                raise ValueError(f"{name} names no mountpoint: `rtd mounts {url}` lists them")
        inputs = [url.path for url in self.streams().values() if isinstance(url, FileAddress)]
        inputs += [other.file for other in self.others if other.file]
        files = {path.resolve() for path in inputs}
        if self.points_file:
            if self.points_file.resolve() in files:
                raise ValueError(f"{self.points_file} is an input: give [points] another file")
            files.add(self.points_file.resolve())
        endpoints = {self.http.listen}
        if self.base_station and (listen := self.base_station.listen).port:
            if listen in endpoints:
                raise ValueError(f"{listen} is used twice: give each server its own")
            endpoints.add(listen)
        for output in self.outputs:
            mode = self.mode_of(output)
            if mode not in self.modes:
                raise ValueError(f"an output names mode {mode}: add it to modes under [solver]")
            is_table = output.file and output.file.suffix.lower() in TABLE_EXTENSIONS
            if output.coordinates == "enu" and is_table and not mode.has_vector:
                raise ValueError(f"coordinates enu need a base, which mode {mode} does not use")
            if path := output.file or output.pty:
                place = path.resolve() if output.file else path.absolute()
                if place in files:
                    raise ValueError(f"{path} is an input or another output: rename it")
                files.add(place)
            elif output.listen and output.listen.port:
                if output.listen in endpoints:
                    raise ValueError(f"{output.listen} is used twice: give each server its own")
                endpoints.add(output.listen)
        return self
