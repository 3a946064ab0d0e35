"""The stations of a static session: their epochs of one instant, with every model applied."""

import math
from collections import Counter
from collections.abc import Sequence

from decoders.records import Array, GpsTime, Notice, Station
from rtd.engine.base_setups import Setup
from rtd.engine.bases import MAX_BASE_AGE, Base
from rtd.engine.modes.mounting import Mounting
from rtd.engine.modes.runner import Moment
from rtd.engine.shared_data import SharedData
from solvers.models.broadcast_orbits import BroadcastOrbits, Orbits
from solvers.models.geodesy import offset_at
from solvers.observations.differences import Residuals
from solvers.observations.model import ObservationModel
from solvers.observations.sighting import Sighting, sight
from solvers.observations.tracking import Tracked
from solvers.orbits.precise import PreciseOrbits
from solvers.schreiber.measurements import ROVER, Reading
from solvers.schreiber.results import Places
from solvers.single import solve_single
from solvers.solution import Unsolvable

_LINEAR_RADIUS = 0.2  # m from the estimate, within which the models need no new position


class Stations:
    """Station 0 is the rover. The bases follow, and then the further unknown points."""

    def __init__(self, bases: Sequence[Base], unknown: Sequence[Base]) -> None:
        self._others = dict(enumerate([*bases, *unknown], 1))
        self._bases = len(bases)
        self._markers: dict[int, Array] = {}  # the best guess for each unknown station
        self._read: GpsTime | None = None
        self.count = len(self._others) + 1
        self._models: dict[int, ObservationModel] = {}
        self._sources: Counter[str] = Counter()  # of orbits
        self._orbits: Orbits = BroadcastOrbits([])
        self.faulty = False  # a base has shown that its coordinates are wrong

    def have_reached(self, time: GpsTime, now: GpsTime) -> bool:
        """Whether no further epochs of that time are to be waited for."""
        others = self._others.values()
        late = [x.newest for x in others if x.newest is None or time - x.newest > x.tolerance]
        silent = all(each is None or now - each > 2 * MAX_BASE_AGE for each in late)
        return not late or now - time > MAX_BASE_AGE or (silent and len(late) < len(others))

    def present(self, time: GpsTime) -> set[int]:
        return {station for station, other in self._others.items() if other.epoch_at(time)}

    def why_absent(self, time: GpsTime) -> str:
        try:
            self._others[1].epoch_for(time)
        except Unsolvable as why:
            return str(why)
        return ""

    def read(
        self, moment: Moment, notices: list[Notice]
    ) -> tuple[list[Reading], dict[int, Mounting]]:
        """Raises Unsolvable unless the rover and a base can be read."""
        if self._read is None or abs(moment.time - self._read) > 3 * MAX_BASE_AGE:
            self._markers.clear()  # they may have been carried anywhere
        self._orbits = moment.shared_data.products.orbits_at(moment.time) or moment.orbits
        self.faulty = False
        found = {ROVER: self._unknown(ROVER, moment.tracked, moment.rover, moment, notices)}
        reasons = [Unsolvable("no base has observations at this time")]
        for number, other in self._others.items():
            if (epoch := other.epoch_at(moment.time)) is None:
                continue
            tracked, setup = epoch
            try:
                if number <= self._bases:
                    found[number] = self._known(number, tracked, setup, moment, notices)
                else:
                    found[number] = self._unknown(number, tracked, setup.station, moment, notices)
            except Unsolvable as why:
                self.faulty |= bool(setup.fault)
                reasons.append(why)
        readings = [reading for reading, _ in found.values()]
        if not any(reading.known for reading in readings):
            raise reasons[-1]
        self._read = moment.time
        self._sources["broadcast" if self.broadcast else f"precise ({self._orbits.frame})"] += 1
        return readings, {number: mounting for number, (_, mounting) in found.items()}

    def _known(
        self, number: int, tracked: Tracked, setup: Setup, moment: Moment, notices: list[Notice]
    ) -> tuple[Reading, Mounting]:
        position, shared_data = setup.antenna_position(), moment.shared_data
        assert setup.marker is not None
        station, sighting = setup.station, sight(tracked, self._orbits, position)
        residuals, mounting = self._model(number, sighting, position, station, shared_data, notices)
        # Precise orbits run on smoothly from one object to the next.
        models = self.broadcast and self._orbits, mounting
        self._others[number].vouch(residuals, setup, models, shared_data.navigation, notices)
        return Reading(number, True, setup.marker, residuals), mounting

    def _unknown(
        self, number: int, tracked: Tracked, station: Station, moment: Moment, notices: list[Notice]
    ) -> tuple[Reading, Mounting]:
        shared_data = moment.shared_data
        same = number == ROVER and self.broadcast
        near = self._markers.get(number)
        sighting = moment.sighting if same else sight(tracked, self._orbits, near)
        if number not in self._markers:
            single = solve_single(sighting, shared_data.navigation.klobuchar, moment.mask)
            self._markers[number] = single.estimate.position
        marker = self._markers[number]
        position = marker + offset_at(marker, station.antenna_offset)
        residuals, mounting = self._model(number, sighting, position, station, shared_data, notices)
        return Reading(number, False, marker, residuals), mounting

    def _model(
        self,
        number: int,
        sighting: Sighting,
        position: Array,
        station: Station,
        shared_data: SharedData,
        notices: list[Notice],
    ) -> tuple[Residuals, Mounting]:
        whose = (other.name, other.source) if (other := self._others.get(number)) else ()
        antenna = shared_data.calibration(station.antenna, notices, *whose)
        if number not in self._models:
            self._models[number] = ObservationModel(shared_data.products, shared_data.antennas)
        model, is_base = self._models[number], 0 < number <= self._bases
        residuals = model.residuals(sighting, self._orbits, position, antenna, station.name)
        return residuals, Mounting.of(station, self._name(number), bool(antenna), is_base)

    @property
    def broadcast(self) -> bool:
        return not isinstance(self._orbits, PreciseOrbits)

    def settle(self, places: Places) -> None:
        """Evaluate the models at these coordinates from now on: Gauss-Newton, epoch by epoch."""
        for station, marker in self._markers.items():
            found = places.of(station)
            if found and math.dist(found.position.tolist(), marker.tolist()) > _LINEAR_RADIUS:
                self._markers[station] = found.position

    def models(self) -> dict[str, str]:
        shares = [(name, n / self._sources.total()) for name, n in self._sources.most_common()]
        return {
            "Orbits": ", ".join(f"{name} {share:.0%}" for name, share in shares),
            **(self._models[ROVER].describe() if ROVER in self._models else {}),
            "Estimated": "zenith delays and gradients as random walks; ionosphere at each epoch",
        }

    def _name(self, number: int) -> str:
        if number > self._bases:
            return f"station {number - self._bases}"
        return f"base {number}" if number else "rover"
