"""A session's course, in bounded memory, and its result: all that a report shows."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from decoders.records import Array, GpsTime, Ints
from solvers.sessions.coordinates import Coordinates
from solvers.snapshot import Snapshot
from solvers.solution import Atmosphere, Mode, Quality

SAMPLES_KEPT = 720
SLIPS_KEPT = 2000


class Sample(NamedTuple):
    """The running estimate at one epoch, and the rover's satellites then, one row each."""

    time: GpsTime
    quality: Quality
    position: Array  # the marker, ECEF, m
    covariance: Array
    satellite: Ints
    azimuth: Array  # rad
    elevation: Array  # rad
    phase_residual: Array  # m; NaN where there is none
    code_residual: Array  # m
    atmosphere: Atmosphere | None = None
    receiver_clock: float | None = None  # s


class Slip(NamedTuple):
    time: GpsTime
    satellite: int
    repaired: bool


@dataclass(eq=False)
class History:
    """Samples stay evenly spread: when it is full, every other one goes."""

    samples: list[Sample] = field(default_factory=list)
    slips: list[Slip] = field(default_factory=list)  # the first SLIPS_KEPT
    slip_count: int = 0
    interval: float = 1.0  # s, the least between samples

    def wants(self, time: GpsTime) -> bool:
        return not self.samples or time - self.samples[-1].time > 0.95 * self.interval

    def add(self, sample: Sample) -> None:
        self.samples.append(sample)
        if len(self.samples) > SAMPLES_KEPT:
            self.samples = self.samples[::2]
            typical = (sample.time - self.samples[0].time) / (len(self.samples) - 1)
            self.interval = min(typical, 2 * max(self.interval, 30.0))  # not misled by a long gap

    def add_slip(self, slip: Slip) -> None:
        self.slip_count += 1
        if len(self.slips) < SLIPS_KEPT:
            self.slips.append(slip)

    def copy(self) -> History:
        return replace(self, samples=list(self.samples), slips=list(self.slips))

    def until(self, time: GpsTime) -> History:
        return replace(self, samples=[each for each in self.samples if each.time <= time])

    def after(self, time: GpsTime) -> History:
        slips = [each for each in self.slips if each.time > time]
        return History([each for each in self.samples if each.time > time], slips, len(slips))

    def snapshot(self) -> Snapshot:
        samples = [
            {
                **sample._asdict(),
                "quality": sample.quality.value,
                "atmosphere": sample.atmosphere and tuple(sample.atmosphere),
            }
            for sample in self.samples
        ]
        slips = [tuple(slip) for slip in self.slips]
        return {**vars(self), "samples": samples, "slips": slips}

    @classmethod
    def restored(cls, snapshot: Snapshot) -> History:
        samples = [
            Sample(**saved)._replace(
                quality=Quality(saved["quality"]),
                atmosphere=saved["atmosphere"] and Atmosphere(*saved["atmosphere"]),
            )
            for saved in snapshot["samples"]
        ]
        slips = [Slip(*saved) for saved in snapshot["slips"]]
        return cls(samples, slips, snapshot["slip_count"], snapshot["interval"])


@dataclass(frozen=True, slots=True, eq=False)
class Point:
    """A station of the session. A base has only `given`; the others have `floating` at least."""

    name: str
    antenna: str
    calibrated: bool
    antenna_offset: tuple[float, float, float]  # east, north, up from the marker, m
    given: Array | None = None
    floating: Coordinates | None = None
    fixed: Coordinates | None = None
    position_source: str = ""  # of `given`: "given", or a message or header line
    height_source: str = ""  # the same of the antenna's height; empty if nothing stated one


class Iteration(NamedTuple):
    """One round of the paraboloid method."""

    signal: str
    step: float  # m between grid points
    position: Array
    objective: float


@dataclass(frozen=True, slots=True, eq=False)
class SessionReport:
    mode: Mode
    method: str
    frame: str
    start: GpsTime
    end: GpsTime
    epochs: int
    quality: Quality  # when FIXED or PPP, any `fixed` coordinates of the points are the result
    points: list[Point]  # the rover first
    models: dict[str, str]  # such as "Troposphere": "GMF, zenith delay estimated"
    statistics: dict[str, float]  # such as "variance_factor" and "ambiguities_fixed"
    history: History
    iterations: list[Iteration] = field(default_factory=list)
    ending: str = ""  # why the session was closed; empty while it is open
