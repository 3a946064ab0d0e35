"""The observation equations of a static session, and what is known of the atmosphere."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

import numpy as np

from decoders.records import Array, Ints
from rtd_kernels import compiled
from solvers.algebra.indexing import numbered
from solvers.algebra.normals import Normals
from solvers.models.ionosphere import dispersion, obliquity
from solvers.schreiber.arcs import Arcs
from solvers.schreiber.atmosphere import (
    NEGLIGIBLE_SIGMA,
    ZENITH_WALK,
    Prior,
    station_design,
    station_priors,
)
from solvers.schreiber.equations import Observations
from solvers.schreiber.ionosphere import USUAL_SIGMA, IonosphereLevel
from solvers.schreiber.measurements import ROVER, STATION_LIMIT, Reading, Rows

# s for which errors repeat, so that faster epochs are not independent evidence.
CORRELATION_TIME = 150.0
START_SIGMA = 100.0  # m, of an origin
# The orbits' errors last far longer than CORRELATION_TIME. As they are taken anew at each epoch,
# their standard deviations are about three times those of one instant.
BROADCAST_ORBIT_PER_METRE, PRECISE_ORBIT_PER_METRE = 0.1e-6, 0.003e-6  # m of range
TURBULENCE_PER_METRE, TURBULENCE = 0.05e-6, 0.002  # m at the zenith, and its limit
ZENITH_SIGMA = 0.1  # m, of the a priori delay that all stations share


def coordinates(stations: Iterable[int]) -> list[Hashable]:
    return [(axis, station) for station in stations for axis in "xyz"]


@compiled
def _ageing(priors: list[Prior], elapsed: float) -> tuple[Array, Array]:
    """The variance that each gains in that time, and the factor by which it decays."""
    walks = np.array([prior.walk for prior in priors])
    times = np.array([prior.correlation_time for prior in priors])
    return walks**2 * elapsed, np.exp(-elapsed / times)


@dataclass(eq=False)
class Network:
    """The stations met so far. Arrays are by station number."""

    origins: dict[int, Array] = field(default_factory=dict)  # of those being adjusted
    spans: Array = field(default_factory=lambda: np.zeros(STATION_LIMIT))  # m from the rover
    atmosphere: dict[Hashable, Prior] = field(default_factory=dict)
    ionosphere: IonosphereLevel = field(default_factory=IonosphereLevel)
    _met: list[int] = field(default_factory=list)

    def meet(self, reading: Reading, accumulators: Iterable[Normals]) -> None:
        """Give a new station its parameters. The rover must come first."""
        station = reading.station
        if station in self._met:
            return
        self._met.append(station)
        new: dict[Hashable, Prior] = {}
        if not reading.known:
            self.origins[station] = reading.marker
        if station == ROVER:
            new["zenith", station] = Prior(ZENITH_SIGMA, ZENITH_WALK)
        else:
            rover = self.origins[ROVER]
            self.spans[station] = np.linalg.norm(reading.marker - rover)
            priors = station_priors(rover, reading.marker, reading.residuals.sighting.epoch.time)
            new = {(name, station): prior for name, prior in priors.items()}
        self.atmosphere |= new
        names = coordinates([] if reading.known else [station])
        sigmas = [START_SIGMA] * len(names) + [prior.sigma for prior in new.values()]
        for normals in accumulators:
            normals.constrain([*names, *new], np.array(sigmas) ** 2)

    def zenith_sigmas(self, stations: Iterable[int]) -> Array:
        return np.array([self.atmosphere.get(("zenith", s), (1.0,))[0] for s in stations])

    def age(self, accumulators: Iterable[Normals], elapsed: float) -> None:
        variances, decay = _ageing(list(self.atmosphere.values()), elapsed)
        for normals in accumulators:
            normals.loosen(list(self.atmosphere), variances, decay)

    def _adjusted(self) -> list[int]:
        return list(self.origins)

    def _others(self) -> list[int]:
        return self._met[1:]

    def _names(self, arcs: list[int]) -> list[Hashable]:
        return [*coordinates(self.origins), *self.atmosphere, *arcs]

    @compiled
    def observations(self, rows: Rows, arcs: Arcs, broadcast: bool) -> tuple[Observations, Ints]:
        """The phases and then the codes, and the row that each of them is from."""
        phased = np.flatnonzero(arcs.number > 0)
        source = np.concatenate([phased, np.arange(len(rows))])
        is_phase = np.arange(len(source)) < len(phased)

        columns = [rows.design * (rows.station == each)[:, None] for each in self._adjusted()]
        # The rover's zenith delay is common to all stations, and the others' are beyond it.
        columns.append(rows.wet_mapping[:, None])
        of_phases, of_codes = station_design(rows)
        own = np.vstack([of_phases[phased], of_codes])
        lasting: list[Array] = [np.column_stack(columns)[source]]
        for each in self._others():
            lasting.append(own * (rows.station[source] == each)[:, None])
        free = np.flatnonzero(arcs.free)
        lasting.append(((source[:, None] == free) & is_phase[:, None]) * rows.wavelength[free])
        names = self._names(arcs.number[free].tolist())

        span = self.spans[rows.station]
        path = rows.satellite * STATION_LIMIT + rows.station
        paths = path[source, None] == numbered(path[span * USUAL_SIGMA > NEGLIGIBLE_SIGMA])[0]
        ionosphere = self.ionosphere.sigma * span * obliquity(rows.elevation)
        ionosphere *= dispersion(rows.frequency)
        turbulence = np.minimum(TURBULENCE_PER_METRE * span, TURBULENCE) * rows.wet_mapping
        neutral = np.hypot(
            (BROADCAST_ORBIT_PER_METRE if broadcast else PRECISE_ORBIT_PER_METRE) * span, turbulence
        )
        dispersive = np.where(is_phase, -1.0, 1.0) * ionosphere[source]
        observations = Observations(
            names,
            lasting=np.column_stack(lasting),
            fleeting=np.column_stack([paths * dispersive[:, None], paths * neutral[source, None]]),
            misclosure=np.concatenate([arcs.phase(rows)[phased], rows.code]),
            satellite=2 * rows.slot[source] + is_phase,
            receiver=2 * rows.receiver[source] + is_phase,
        )
        return observations, source
