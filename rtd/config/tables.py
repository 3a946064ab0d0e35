"""Each table of a configuration as a checked model. Unknown keys are refused."""

import datetime
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    FiniteFloat,
    PlainValidator,
    SecretStr,
    model_validator,
)

from decoders.records import System
from decoders.rtcm.station import MAX_RTCM_HEIGHT
from rtd.config.station_flags import MAX_LENGTH, MIN_LENGTH
from rtd.config.values import (
    Credential,
    File,
    Listen,
    Place,
    SerialPort,
    SystemName,
    Triple,
    UdpTarget,
    Url,
    read_password,
    read_text,
)
from rtd.engine.markers import MAX_ANTENNA_HEIGHT, earth_centred
from rtd.errors import UsageError
from rtd.links.address import (
    LOOPBACK,
    NTRIP_PORT,
    Address,
    FileAddress,
    ListenAddress,
    NtripAddress,
    SerialAddress,
    TcpAddress,
)
from rtd.links.server import Endpoint
from rtd.outputs.nmea import DEFAULT_SENTENCES
from rtd.outputs.protection_limit import ProtectionLimit
from rtd.sources.commands import parse_commands
from solvers.solution import BASE_FRAME, Mode

NMEA_PORT = 10110
HTTP_PORT = 9810

Position = Annotated[Triple, AfterValidator(earth_centred)]
AntennaHeight = Annotated[float, Field(gt=-MAX_ANTENNA_HEIGHT, lt=MAX_ANTENNA_HEIGHT)]  # m


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", hide_input_in_errors=True)


class _Login(Table):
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
                password = read_password(self.password_file)
            except UsageError as error:
                raise ValueError(str(error)) from None
        user = self.user.get_secret_value() if self.user else url.user
        return replace(url, user=user, password=password)


LOGIN_KEYS = tuple(_Login.model_fields)


class _Source(_Login):
    send: list[str] = Field(default=[], repr=False)  # a line may hold the receiver's password

    def _check_send(self, url: Address | None) -> None:
        listens = isinstance(url, ListenAddress) and url.transport == "tcp"
        if self.send and not (listens or isinstance(url, SerialAddress | TcpAddress)):
            raise ValueError("send goes with a serial://, tcp:// or tcp-listen:// url only")
        try:
            parse_commands(self.send)
        except UsageError as error:
            raise ValueError(f"send: {error}") from None


class _Stream(_Source):
    url: Url

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        self._check_send(self.url)
        self.url = self._logged_in(self.url) or self.url
        return self


class Rover(_Stream):
    antenna: str | None = None
    antenna_height: AntennaHeight | None = None
    approximate_position: Place | None = None
    setup: bool = True
    keep_baud: bool = False
    rate: Annotated[float, Field(ge=1 / 60, le=40)] | None = None  # Hz


class Base(_Stream):
    position: Position | None = None
    antenna_height: AntennaHeight | None = None
    fallback: bool = False


class HeadingTable(_Source):
    """The second receiver and its antenna. Without `url`, the base is that receiver."""

    url: Url | None = None
    length: Annotated[float, Field(ge=MIN_LENGTH, le=MAX_LENGTH)] | None = None  # m
    mounting_angle: Annotated[float, Field(ge=-360, le=360)] = 0.0  # degrees

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        self._check_send(self.url)
        self.url = self._logged_in(self.url)
        return self


class With(_Source):
    """Ephemerides, products or calibrations from beyond the rover and its bases."""

    url: Url | None = None
    file: File | None = None
    folder: File | None = None
    _has_speed: bool = False

    @property
    def has_speed(self) -> bool:
        """Whether it was given as a file's URL with a speed, of which only the path is kept."""
        return self._has_speed

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        if sum(map(bool, (self.url, self.file, self.folder))) != 1:
            raise ValueError("give one of url, file and folder")
        self._check_send(self.url)
        self.url = self._logged_in(self.url)
        if isinstance(self.url, FileAddress):
            self._has_speed = self.url.speed != 1
            self.file, self.url = self.url.path, None
        if self.file and os.path.isdir(self.file):  # noqa: PTH112 (it never raises)
            self.folder, self.file = self.file, None
        return self


class Solver(Table):
    modes: Annotated[list[Mode], Field(min_length=1)] | None = None
    method: str | None = None
    single_epoch: bool = False
    elevation_mask: Annotated[float, Field(ge=0, lt=90)] | None = None  # degrees
    systems: Annotated[list[SystemName], Field(min_length=1)] = Field(
        default_factory=lambda: list(System)
    )
    date: datetime.date | None = None
    session_hours: Annotated[float, Field(ge=0.05, le=24 * 366)] | None = None


class Output(Table):
    listen: Listen | None = None
    file: File | None = None
    serial: SerialPort | None = None
    pty: File | None = None
    udp: UdpTarget | None = None
    format: Literal["nmea", "json"] = "nmea"
    mode: Mode | None = None
    talker: str = "GN"
    sentences: Sequence[str] = DEFAULT_SENTENCES
    coordinates: Literal["llh", "xyz", "enu"] = "llh"
    geoid: File | None = None
    crs: str | None = None
    base_crs: str | None = None
    protection_limit: Annotated[ProtectionLimit, PlainValidator(ProtectionLimit.parse)] | None = (
        None
    )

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


class Http(Table):
    listen: Listen = Endpoint(LOOPBACK, HTTP_PORT)


class Log(Table):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["auto", "text", "json"] = "auto"


class State(Table):
    directory: File | None = None
    interval: Annotated[float, Field(ge=1, le=86_400)] = 600.0  # s


class Recording(Table):
    directory: File | None = None
    part_megabytes: Annotated[FiniteFloat, Field(ge=0.02)] = 50.0
    total_megabytes: FiniteFloat = 1000.0


class BaseStationTable(_Login):
    """`user`, `password` and `password_file` are the login for `push`."""

    survey: Literal["static", "ppp"] | None = None
    uncertainty: Annotated[FiniteFloat, Field(gt=0)] = 0.02  # m
    duration: Annotated[FiniteFloat, Field(ge=1)] = 3600.0  # s
    position: Position | None = None
    frame: str = BASE_FRAME
    epoch: Annotated[float, Field(ge=1980, le=2200)] | None = None
    antenna_height: Annotated[float, Field(ge=0, le=MAX_RTCM_HEIGHT)] = 0.0  # m
    tolerance: Annotated[FiniteFloat, Field(ge=0.02)] = 0.10  # m
    stop_if_moved: bool = True
    restart_wait: Annotated[FiniteFloat, Field(ge=0)] = 180.0  # s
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
