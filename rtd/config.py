"""What the daemon is to do: TOML tables as checked models. Unknown keys are refused."""

import datetime
import math
import re
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    FiniteFloat,
    PlainValidator,
    SecretStr,
    ValidationInfo,
    model_validator,
)

from decoders.files import FileError
from decoders.files.opening import Content
from decoders.files.text import text_blocks
from decoders.records import System, Vector
from rtd.engine import EngineSettings
from rtd.errors import UsageError
from rtd.outputs.nmea import SENTENCES
from rtd.outputs.server import LOOPBACK, Endpoint
from rtd.sources import Address, FileAddress, NtripAddress, parse_url
from solvers.solution import Mode

NMEA_PORT = 10110
HTTP_PORT = 9810
MAX_SIZE = 2**20  # bytes in a configuration or password file

T = TypeVar("T")


def _parsed(parse: Callable[[str, Path], T], done: Any) -> PlainValidator:
    """Reads text with `parse`, which gets the folder that paths start from. `done` types pass."""

    def validate(value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, done):
            return value
        if not isinstance(value, str | int):
            raise ValueError("must be text in quotes")
        try:
            return parse(str(value).strip(), info.context or Path())
        except UsageError as error:
            raise ValueError(str(error)) from None

    return PlainValidator(validate)


def parse_path(text: str, folder: Path = Path()) -> Path:
    """Refuses a URL unquoted: an error about a missing file would show its password."""
    if "://" in text or ":" in text.rpartition("@")[0] or not text.isprintable():
        raise UsageError("A file's name is expected here, not a URL.")
    return folder / text


def read_text(path: Path) -> str:
    """A small text file, however an editor saved it. Raises UsageError."""
    data = b""
    try:
        with closing(Content(path)) as content:
            for block in text_blocks(content):
                data += block
                if len(data) > MAX_SIZE:
                    raise UsageError(f"{path} is over {MAX_SIZE >> 20} MB: is it the right file?")
    except FileError as error:
        raise UsageError(str(error)) from None
    # An old code page is harmless in a comment, and cannot be guessed anywhere else.
    lines = re.sub(rb"(?m)^[ \t]*#.*", b"", data).split(b"\n")
    for number, line in enumerate(lines, 1):
        try:
            line.decode()
        except UnicodeDecodeError:
            raise UsageError(f"{path}, line {number} is not UTF-8: save the file so.") from None
    return data.decode(errors="replace")


def _system(name: object) -> System:
    if not isinstance(name, str) or name.upper() not in System.__members__:
        raise ValueError("choose from gps, glonass, galileo, beidou and qzss")
    return System[name.upper()]


def _geodetic(position: Vector) -> Vector:
    latitude, longitude, height = position
    if abs(latitude) > 90 or abs(longitude) > 360 or abs(height) > 20_000:
        raise ValueError("give latitude and longitude in degrees, then height in metres")
    return position


def _three(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 3:
        raise ValueError("must be three numbers in square brackets")
    return value


Url = Annotated[Address, _parsed(parse_url, Address)]
File = Annotated[Path, _parsed(parse_path, Path)]
Listen = Annotated[Endpoint, _parsed(lambda text, _: Endpoint.parse(text), Endpoint)]
Triple = Annotated[tuple[FiniteFloat, FiniteFloat, FiniteFloat], BeforeValidator(_three)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", hide_input_in_errors=True)


class _Login(_Table):
    """A caster's login as keys of its own, which need no percent-encoding."""

    user: SecretStr | None = None
    password: SecretStr | None = None
    password_file: File | None = None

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
    approximate_position: Annotated[Triple, AfterValidator(_geodetic)] | None = None


class Base(_Stream):
    position: Triple | None = None


class With(_Login):
    """Ephemerides or calibrations from beyond the rover and its bases."""

    url: Url | None = None
    file: File | None = None

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        if (self.url is None) == (self.file is None):
            raise ValueError("give either url or file")
        self.url = self._logged_in(self.url)
        if isinstance(self.url, FileAddress):
            self.file, self.url = self.url.path, None
        return self


class Solver(_Table):
    modes: Annotated[list[Mode], Field(min_length=1)] | None = None
    method: str | None = None
    single_epoch: bool = False
    elevation_mask: Annotated[float, Field(ge=0, lt=90)] | None = None  # degrees
    systems: Annotated[list[Annotated[System, PlainValidator(_system)]], Field(min_length=1)] = (
        Field(default_factory=lambda: list(System))
    )
    date: datetime.date | None = None


class Output(_Table):
    listen: Listen | None = None
    file: File | None = None
    format: Literal["nmea", "json"] = "nmea"
    mode: Mode | None = None
    talker: str = "GN"
    sentences: Sequence[str] = SENTENCES
    coordinates: Literal["llh", "xyz", "enu"] = "llh"
    geoid: File | None = None

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if (self.listen is None) == (self.file is None):
            raise ValueError("give either listen or file")
        if self.file:
            kind, foreign = "a file, whose extension sets its format", {"format"}
        else:
            kind, foreign = f"{self.format} over TCP", {"coordinates"}
        if self.file or self.format != "nmea":
            foreign |= {"talker", "sentences"}
        if misplaced := sorted(foreign & self.model_fields_set):
            raise ValueError(f"{misplaced[0]} does not apply to {kind}")
        return self


class Http(_Table):
    listen: Listen = Endpoint(LOOPBACK, HTTP_PORT)


class Log(_Table):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["auto", "text", "json"] = "auto"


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
        others = (other.url for other in self.others if other.url)
        return {
            "rover": self.rover.url,
            **{f"base{number}": base.url for number, base in enumerate(self.bases, 1)},
            **{f"with{number}": url for number, url in enumerate(others, 1)},
        }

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
            if output.file:
                if output.file.resolve() in files:
                    raise ValueError(f"{output.file} is an input or another output: rename it")
                files.add(output.file.resolve())
            elif output.listen and output.listen.port:
                if output.listen in endpoints:
                    raise ValueError(f"{output.listen} is used twice: give each server its own")
                endpoints.add(output.listen)
        return self
