"""What the daemon is to do: TOML tables as checked models. Unknown keys are refused."""

import datetime
import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    FiniteFloat,
    PrivateAttr,
    SecretStr,
    model_validator,
)

from decoders.files import FileError
from decoders.records import System
from rtd.config_values import (
    Credential,
    File,
    Listen,
    Place,
    SerialPort,
    SystemName,
    Triple,
    UdpTarget,
    Url,
    read_text,
)
from rtd.engine import EngineSettings
from rtd.errors import UsageError
from rtd.outputs.nmea import SENTENCES
from rtd.outputs.server import LOOPBACK, Endpoint
from rtd.recording.format import Header, is_recording, read_header, source_names
from rtd.sources import Address, FileAddress, NtripAddress, SerialAddress
from solvers.models.geodesy import is_near_ground
from solvers.solution import BASE_FRAME, Mode

NMEA_PORT = 10110
HTTP_PORT = 9810
NTRIP_PORT = 2101


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", hide_input_in_errors=True)


class _Login(_Table):
    """A caster's login as keys of its own, which need no percent-encoding."""

    user: SecretStr | None = None
    password: SecretStr | None = None
    password_file: Credential | None = None

    def _logged_in(self, url: Address | None) -> Address | None:
        if self.user is None and self.password is None and self.password_file is None:
            return url
        if not isinstance(url, NtripAddress):
            raise ValueError("user, password and password_file go with an ntrip:// url only")
        if sum(map(bool, (url.password, self.password, self.password_file))) > 1:
            raise ValueError("give the password once: in url, password or password_file")
        password = self.password.get_secret_value() if self.password else url.password
        if self.password_file:
            try:
                password = read_text(self.password_file).strip("\n")
            except UsageError as error:
                raise ValueError(str(error)) from None
        user = self.user.get_secret_value() if self.user else url.user
        return replace(url, user=user, password=password)


LOGIN_KEYS = tuple(_Login.model_fields)


class _Stream(_Login):
    url: Url

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        self.url = self._logged_in(self.url) or self.url
        return self


class Rover(_Stream):
    antenna: str | None = None
    approximate_position: Place | None = None
    setup: bool = True
    rate: Annotated[float, Field(ge=1 / 60, le=40)] | None = None  # Hz


class Base(_Stream):
    position: Triple | None = None
    fallback: bool = False


class With(_Login):
    """Ephemerides, products or calibrations from beyond the rover and its bases."""

    url: Url | None = None
    file: File | None = None
    folder: File | None = None

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        if sum(map(bool, (self.url, self.file, self.folder))) != 1:
            raise ValueError("give one of url, file and folder")
        self.url = self._logged_in(self.url)
        if isinstance(self.url, FileAddress):
            self.file, self.url = self.url.path, None
        if self.file and os.path.isdir(self.file):  # noqa: PTH112 (it never raises)
            self.folder, self.file = self.file, None
        return self


class Solver(_Table):
    modes: Annotated[list[Mode], Field(min_length=1)] | None = None
    method: str | None = None
    single_epoch: bool = False
    elevation_mask: Annotated[float, Field(ge=0, lt=90)] | None = None  # degrees
    systems: Annotated[list[SystemName], Field(min_length=1)] = Field(
        default_factory=lambda: list(System)
    )
    date: datetime.date | None = None


class Output(_Table):
    listen: Listen | None = None
    file: File | None = None
    serial: SerialPort | None = None
    pty: File | None = None
    udp: UdpTarget | None = None
    format: Literal["nmea", "json"] = "nmea"
    mode: Mode | None = None
    talker: str = "GN"
    sentences: Sequence[str] = SENTENCES
    coordinates: Literal["llh", "xyz", "enu"] = "llh"
    geoid: File | None = None
    crs: str | None = None
    base_crs: str | None = None

    @property
    def targets(self) -> dict[str, object]:
        keys = "listen", "file", "serial", "pty", "udp"
        return {key: getattr(self, key) for key in keys if getattr(self, key)}

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if len(self.targets) != 1:
            raise ValueError("give one of listen, file, serial, pty and udp")
        if self.file:
            kind, foreign = "a file, whose extension sets its format", {"format"}
        else:
            kind, foreign = f"a live output of {self.format}", {"coordinates"}
        if self.file or self.format != "nmea":
            foreign |= {"talker", "sentences"}
        if misplaced := sorted(foreign & self.model_fields_set):
            raise ValueError(f"{misplaced[0]} does not apply to {kind}")
        if self.base_crs and not self.crs:
            raise ValueError("base_crs serves only to convert: add crs, or leave it out")
        return self


class Http(_Table):
    listen: Listen = Endpoint(LOOPBACK, HTTP_PORT)


class Log(_Table):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["auto", "text", "json"] = "auto"


class State(_Table):
    directory: File | None = None
    interval: Annotated[float, Field(ge=1, le=86_400)] = 600.0  # s


class Recording(_Table):
    directory: File | None = None
    part_megabytes: Annotated[FiniteFloat, Field(ge=0.02)] = 50.0
    total_megabytes: FiniteFloat = 1000.0


class BaseStationTable(_Login):
    """`user`, `password` and `password_file` are the login for `push`."""

    survey: Literal["static", "ppp"] | None = None
    uncertainty: Annotated[FiniteFloat, Field(gt=0)] = 0.02  # m
    duration: Annotated[FiniteFloat, Field(ge=1)] = 3600.0  # s
    position: Triple | None = None
    frame: str = BASE_FRAME
    epoch: Annotated[float, Field(ge=1980, le=2200)] | None = None
    antenna_height: Annotated[float, Field(ge=0, le=6.5535)] = 0.0  # m, as far as RTCM goes
    tolerance: Annotated[FiniteFloat, Field(ge=0.02)] = 0.10  # m
    stop_if_moved: bool = True
    listen: Listen = Endpoint(LOOPBACK, NTRIP_PORT)
    mount: str = "RTD"
    logins_file: Credential | None = None
    logins: dict[str, SecretStr] = {}
    max_clients: Annotated[int, Field(ge=1, le=900)] = 100
    push: Url | None = None
    msm: Literal[4, 7] = 7
    interval: Annotated[int, Field(ge=1, le=30)] = 1  # s
    station_id: Annotated[int, Field(ge=0, le=4095)] = 0

    def users(self) -> dict[str, str]:
        return {user: password.get_secret_value() for user, password in self.logins.items()}

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        self.push = self._logged_in(self.push)
        if self.push and not isinstance(self.push, NtripAddress):
            raise ValueError("push must be an ntrip:// url")
        if not re.fullmatch(r"[\w.-]{1,100}", self.mount, re.ASCII):
            raise ValueError("mount may hold only letters, digits, dots, dashes and underscores")
        if self.position is None and self.epoch:
            raise ValueError("epoch goes with position: a survey finds its own")
        if self.position and {"survey", "uncertainty", "duration"} & self.model_fields_set:
            raise ValueError("give position, or the keys of a survey, but not both")
        if self.position and not is_near_ground(np.array(self.position)):
            raise ValueError("position is not on the Earth: give Earth-centred X, Y, Z in metres")
        if self.logins_file:
            self.logins = self.logins | _read_logins(self.logins_file)
        if any(":" in user or not password for user, password in self.users().items()):
            raise ValueError("each login needs a password, and a user without a colon")
        return self


def _read_logins(path: Path) -> dict[str, SecretStr]:
    try:
        lines = [line.strip() for line in read_text(path).splitlines()]
    except UsageError as error:
        raise ValueError(str(error)) from None
    pairs = [line.partition(":") for line in lines if line and not line.startswith("#")]
    if not pairs:  # or the caster would be open to all
        raise ValueError(f"{path} holds no line of user:password")
    return {user: SecretStr(password) for user, _, password in pairs}


class Config(_Table):
    rover: Rover
    bases: list[Base] = Field(default=[], alias="base")
    others: list[With] = Field(default=[], alias="with")
    solver: Solver = Solver()
    outputs: list[Output] = Field(
        default=[Output(listen=Endpoint(LOOPBACK, NMEA_PORT))], alias="output"
    )
    http: Http = Http()
    log: Log = Log()
    state: State = State()
    recording: Recording | None = None
    base_station: BaseStationTable | None = None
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
    def modes(self) -> tuple[Mode, ...]:
        watching = [self.base_station_mode] if self.base_station_mode else []
        default = watching or [Mode.RTK if self.bases else Mode.SINGLE]
        return tuple(dict.fromkeys([*(self.solver.modes or default), *watching]))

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
        )

    def streams(self) -> dict[str, Address]:
        """Each source by the name that logs and metrics give it, the rover first."""
        if self.replay:
            return dict.fromkeys(self.replay.sources, self.rover.url)
        others = [other.url for other in self.others if other.url]
        urls = [self.rover.url, *(base.url for base in self.bases), *others]
        return dict(zip(source_names(len(self.bases), len(others)), urls, strict=True))

    @model_validator(mode="after")
    def _take_bases_from_a_recording(self) -> Self:
        url = self.rover.url
        try:
            if not isinstance(url, FileAddress) or not is_recording(url.path):
                return self
            self._replay = read_header(url.path)
        except (FileError, OSError) as error:
            raise ValueError(str(error)) from None
        given = {number: base.position for number, base in enumerate(self.bases)}
        self.bases = [
            Base(url=url, position=given.get(number) or recorded)
            for number, recorded in enumerate(self._replay.base_positions)
        ]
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
        if twice := [device for device in devices if devices.count(device) > 1]:
            raise ValueError(f"the serial port {twice[0]} is used twice")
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
        if self.base_station is None or self.base_station.position:
            return self
        if self.base_station_mode is Mode.PPP and not self.others:
            raise ValueError(
                "[base_station] needs a position, a [[base]] to survey against, "
                "or [[with]] products or corrections for PPP"
            )
        if self.state_directory is None:
            raise ValueError("[base_station] needs a [state] directory, to keep what it surveys")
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
        endpoints = {self.http.listen}
        if self.base_station and (listen := self.base_station.listen).port:
            if listen in endpoints:
                raise ValueError(f"{listen} is used twice: give each server its own")
            endpoints.add(listen)
        for output in self.outputs:
            mode = self.mode_of(output)
            if mode not in self.modes:
                raise ValueError(f"an output names mode {mode}: add it to modes under [solver]")
            if output.coordinates == "enu" and mode is Mode.SINGLE:
                raise ValueError("coordinates enu need a base, which mode single does not use")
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
