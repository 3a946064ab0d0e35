"""What PPP has to do without: each is reported once, and widens the stated uncertainty."""

import math
from typing import NamedTuple

import numpy as np

from decoders.records import Array, Notice
from rtd.engine.modes.runner import Moment
from solvers.observations.model import ObservationModel
from solvers.ppp.fixing import Fixer
from solvers.ppp.inputs import Inputs

# m in each horizontal direction and in height: frame, calibrations
_FILE_SIGMA_FLOOR = 0.004, 0.008
_STREAM_SIGMA_FLOOR = 0.015, 0.03
_COARSE_CLOCK_STEP = 60.0  # s


class Shortfall(NamedTuple):
    kind: str
    message: str
    cost: tuple[float, float] = (0.0, 0.0)  # m of σ, as the floors


_SATELLITE_ANTENNAS = Shortfall(
    "no_satellite_antennas",
    "no calibrations of the satellites' antennas, which costs one or two decimetres: "
    "add the ANTEX file that the products were made with",
    (0.06, 0.12),
)
_RECEIVER_ANTENNA = Shortfall(
    "antenna_unknown",
    "the rover's antenna is not calibrated, which can cost up to a decimetre in height: "
    "name it with --antenna, and add an ANTEX file that has it",
    (0.005, 0.06),
)
_LOADING = Shortfall(
    "no_ocean_loading",
    "no ocean loading coefficients within 10 km, which costs millimetres over a day, and near a "
    "coast centimetres over hours: add a BLQ file for this place",
    (0.002, 0.005),
)
_POLE = Shortfall(
    "no_pole",
    "no position of the pole for this date, so the pole tide of up to a centimetre in height is "
    "left out: add an ERP file",
    (0.001, 0.004),
)
_BIASES = Shortfall(
    "no_code_biases",
    "no code biases for most of these signals, which slows the first half hour: "
    "add a Bias-SINEX or DCB file, or choose a stream that carries them",
)
_CLOCKS = Shortfall(
    "coarse_clocks",
    "the satellite clocks are minutes apart, which costs a centimetre over a day and decimetres "
    "in a short or moving session: add the clock file that goes with the orbits",
    (0.004, 0.006),
)


class Shortfalls:
    def __init__(self) -> None:
        self._told: set[Shortfall] = set()
        self._lacked_antennas: bool | None = None

    def assess(self, moment: Moment, inputs: Inputs, model: ObservationModel) -> Array:
        """The floor under the standard deviations east, north and up, in m."""
        applies = {
            _SATELLITE_ANTENNAS: inputs.lacks_satellite_antennas,
            _RECEIVER_ANTENNA: moment.antenna is None,
            _LOADING: not model.has_loading,
            _POLE: not model.has_pole,
            _BIASES: 2 * sum(inputs.rows.bias_known.tolist()) < len(inputs.rows),
            _CLOCKS: inputs.grade.clock_interval > _COARSE_CLOCK_STEP,
        }
        missing = [each for each, lacking in applies.items() if lacking]
        for each in missing:
            if each not in self._told and not _told_elsewhere(each, moment):
                moment.notices.append(Notice(each.kind, each.message))
            self._told.add(each)
        floor = _STREAM_SIGMA_FLOOR if inputs.grade.edition is None else _FILE_SIGMA_FLOOR
        level, up = map(math.hypot, floor, *(each.cost for each in missing))
        return np.array([level, level, up])

    def of_fixing(self, fixer: Fixer, notices: list[Notice]) -> str:
        """For a report. Each objection to fixing is also told, once."""
        if fixer.objection:
            shortfall = Shortfall(
                "ambiguities_float", f"PPP cannot fix its ambiguities, as {fixer.objection}"
            )
            if shortfall not in self._told:
                self._told.add(shortfall)
                notices.append(Notice(shortfall.kind, shortfall.message))
            return f"float, as {fixer.objection.partition(': ')[0]}"
        return f"{fixer.count} fixed, between satellites" if fixer.count else "float"

    def satellite_antennas_changed(self, inputs: Inputs) -> bool:
        """Whether their calibrations have arrived, which makes the data so far worthless."""
        before, self._lacked_antennas = self._lacked_antennas, inputs.lacks_satellite_antennas
        return bool(before and not self._lacked_antennas)

    def describe(self, inputs: Inputs, model: ObservationModel) -> dict[str, str]:
        grade = inputs.grade
        source = f"files, clocks every {grade.clock_interval:g} s"
        return {
            "Orbits and clocks": "a correction stream" if grade.edition is None else source,
            "Ionosphere": "eliminated between two bands",
            "Satellite antennas": "left out" if inputs.lacks_satellite_antennas else "applied",
            **model.describe(),
        }


def _told_elsewhere(shortfall: Shortfall, moment: Moment) -> bool:
    return shortfall is _RECEIVER_ANTENNA and moment.shared_data.has_reported(moment.rover.antenna)
