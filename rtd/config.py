"""What the daemon is to do: TOML tables as checked models. Unknown keys are refused."""

import datetime
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, Self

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
from solvers.solution import Mode

NMEA_PORT = 10110
HTTP_PORT = 9810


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
        return tuple(dict.fromkeys(self.solver.modes or [Mode.RTK if self.bases else Mode.SINGLE]))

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
