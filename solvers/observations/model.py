"""Everything over a millimetre that lies between a station's coordinates and its measurements."""

import math
from typing import NamedTuple

import numpy as np

from decoders.records import AntennaCalibration, Array, Bools, Epoch, GpsTime
from decoders.records.immutable import immutable
from decoders.records.signals import SATELLITE_LIMIT, SPEED_OF_LIGHT
from rtd_kernels import compiled
from solvers.models.antenna import AntennaCatalogue
from solvers.models.astronomy import sun_and_moon
from solvers.models.attitude import body_axes, holds_nominal_yaw, wind_up, with_x_axes, yawed_x_axes
from solvers.models.broadcast_orbits import Orbits
from solvers.models.climate import Climate, climate_at
from solvers.models.geodesy import axes_at, azimuth_elevation, ranges_and_directions, to_geodetic
from solvers.models.satellite_antennas import SatelliteAntennas
from solvers.models.tides import ocean_tide, pole_tide, solid_tide
from solvers.models.troposphere import HEIGHTS, niell_mapping, saastamoinen
from solvers.observations.differences import Residuals, residuals_of
from solvers.observations.sighting import Sighting, View
from solvers.orbits.precise import PreciseOrbits
from solvers.orbits.product_store import Products

_TIDE_STEP = 600  # s between evaluations of the tides; interpolating them errs by 0.2 mm
_SITE_RADIUS = 1000.0  # m
_SCHWARZSCHILD_RADIUS = 0.008870056  # m, the Earth's 2GM/c²


@immutable
class ModelledResiduals(Residuals):
    """`view.computed` holds all that is modelled but the receiver's antenna and the wind-up."""

    nominal_yaw: Bools  # or given. False in eclipses and noon turns, when it costs a decimetre
    satellite_calibrated: Bools  # if not, precise orbits leave up to a metre or two in the range
    satellite_antenna: Array  # m that it adds
    zenith_delay: float  # m, a priori


class _Node(NamedTuple):
    tide: Array  # ECEF, m
    sun: Array


class ObservationModel:
    """Follows one receiver, whose epochs should come in order: wind-up is counted on."""

    has_attitudes: bool
    has_satellite_antennas: bool
    _products: Products
    _niell: bool
    _satellites: SatelliteAntennas
    _wind_up: Array
    _site: Array
    _revision: int  # of the products
    # From the first epoch on: the number of its _TIDE_STEP, and what holds during that.
    _step: int
    _ends: tuple[_Node, _Node]
    _climate: Climate

    def __init__(self, products: Products, antennas: AntennaCatalogue, niell: bool = False) -> None:
        self.has_loading = self.has_pole = self.has_attitudes = False  # at the last epoch
        self.has_satellite_antennas = False  # for any satellite so far
        self._products, self._niell = products, niell
        self._satellites = SatelliteAntennas(antennas)
        self._wind_up = np.zeros(SATELLITE_LIMIT)
        self._site, self._revision = np.zeros(3), -1

    @compiled
    def residuals(
        self,
        sighting: Sighting,
        orbits: Orbits,
        position: Array,
        antenna: AntennaCalibration | None,
        name: str = "",
        yaws: Array | None = None,
    ) -> ModelledResiduals:
        """`position` is the antenna reference point, and `orbits` those of the sighting.

        `name` is the marker's, for loading coefficients that do not state their place. `yaws` are
        a stream's, by signal.
        """
        epoch, states = sighting.epoch, sighting.states
        (tide, sun), climate = self._surroundings(epoch.time, position, name)
        latitude, longitude, height = to_geodetic(position)
        axes = axes_at(latitude, longitude)
        ranges, direction = ranges_and_directions(position + tide, states.position)
        azimuth, elevation = azimuth_elevation(direction @ axes.T)

        height = min(max(height, HEIGHTS[0]), HEIGHTS[1])
        pressure, celsius = climate.weather(height)
        hydrostatic, wet = saastamoinen(latitude, height, pressure, celsius)
        if self._niell:
            mapping, wet_mapping = niell_mapping(epoch.time, latitude, height, elevation)
        else:
            mapping, wet_mapping = climate.mapping(height, elevation)
        troposphere = hydrostatic * mapping + wet * wet_mapping

        body = body_axes(states.position, sun)
        sending = self._satellites.select(epoch)
        known_yaw = holds_nominal_yaw(states.position, states.velocity, sun, sending.yaw_limits)
        x_axes = None if yaws is None else yawed_x_axes(states.position, states.velocity, yaws)
        if isinstance(orbits, PreciseOrbits):
            x_axes = self._given_x_axes(epoch)
        self.has_attitudes = x_axes is not None
        if x_axes is not None:
            body, given = with_x_axes(body, x_axes)
            known_yaw |= given
        self.has_satellite_antennas = self.has_satellite_antennas or bool(sending.calibrated.any())
        computed = ranges + troposphere - SPEED_OF_LIGHT * states.clock
        computed += gravitational_delay(position, states.position, ranges)
        satellite_antenna = sending.delay(body, direction, isinstance(orbits, PreciseOrbits))
        computed += satellite_antenna
        view = View(
            position, latitude, longitude, axes, direction, azimuth, elevation,
            computed, troposphere, wet_mapping,
        )  # fmt: skip
        plain = residuals_of(sighting, view, antenna)

        cycles = wind_up(body, axes, direction)
        cycles += np.rint(self._wind_up[epoch.satellite] - cycles)
        self._wind_up[epoch.satellite] = cycles
        return ModelledResiduals(
            sighting,
            view,
            plain.code,
            plain.phase - cycles * (SPEED_OF_LIGHT / epoch.frequency),
            plain.code_variance,
            plain.phase_variance,
            known_yaw,
            sending.calibrated,
            satellite_antenna,
            hydrostatic + wet,
        )

    def _given_x_axes(self, epoch: Epoch) -> Array | None:
        return self._products.attitudes.x_axes(epoch.time, epoch.satellite)

    @compiled
    def _surroundings(self, time: GpsTime, position: Array, name: str) -> tuple[_Node, Climate]:
        step, rest = divmod(time.nanoseconds, _TIDE_STEP * 10**9)
        moved = position - self._site
        if self._products.revision != self._revision or moved.dot(moved) > _SITE_RADIUS**2:
            self._site, self._revision = position, self._products.revision
            self._begin_step(step, name, False)
        elif step != self._step:
            self._begin_step(step, name, True)
        (first, last), share = self._ends, rest / (_TIDE_STEP * 1e9)
        tide = first.tide + share * (last.tide - first.tide)
        return _Node(tide, first.sun + share * (last.sun - first.sun)), self._climate

    def _begin_step(self, step: int, name: str, is_same_site: bool) -> None:
        known = dict(enumerate(self._ends, self._step)) if is_same_site else {}
        latitude, longitude, _ = to_geodetic(self._site)
        self._climate = climate_at(GpsTime(0) + step * _TIDE_STEP, latitude, longitude)
        first, last = (
            known.get(each) or self._node(GpsTime(0) + each * _TIDE_STEP, name)
            for each in (step, step + 1)
        )
        self._step, self._ends = step, (first, last)

    def _node(self, time: GpsTime, name: str) -> _Node:
        sun, moon = sun_and_moon(time)
        latitude, longitude, _ = to_geodetic(self._site)
        local = np.zeros(3)
        if loading := self._products.loading_at(latitude, longitude, name):
            local += ocean_tide(time, loading)
        if (pole := self._products.pole_at(time)) is not None:
            local += pole_tide(time, latitude, longitude, pole)
        self.has_loading, self.has_pole = loading is not None, pole is not None
        axes = axes_at(latitude, longitude)
        return _Node(solid_tide(time, self._site, sun, moon) + local @ axes, sun)

    def describe(self) -> dict[str, str]:
        """For a session's report."""
        tides = ["solid Earth", *["ocean loading"] * self.has_loading, *["pole"] * self.has_pole]
        mapping = "Niell" if self._niell else "GMF"
        yaw = "the products'" if self.has_attitudes else "nominal"
        return {
            "A priori troposphere": f"Saastamoinen with GPT, mapped by {mapping}",
            "Tides": ", ".join(tides),
            "Signal path": f"Sagnac effect, gravitational delay, wind-up under {yaw} yaw",
        }


@compiled
def gravitational_delay(receiver: Array, satellites: Array, ranges: Array) -> Array:
    """Metres, by equation 11.17 of the IERS Conventions (2010)."""
    radii = math.sqrt(receiver @ receiver) + np.sqrt(np.vecdot(satellites, satellites))
    delay: Array = _SCHWARZSCHILD_RADIUS * np.log((radii + ranges) / (radii - ranges))
    return delay
