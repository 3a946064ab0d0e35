"""Small sessions of phases with known truth: any stations, a sky that changes, one band."""

import numpy as np

from decoders.records import GpsTime
from decoders.records.signals import L1_FREQUENCY, SPEED_OF_LIGHT, parse_code
from solvers.schreiber.arcs import follow_arcs
from solvers.schreiber.measurements import STATION_LIMIT, Rows, shared
from solvers.schreiber.triples import compare

WAVELENGTH = SPEED_OF_LIGHT / L1_FREQUENCY
STILL = np.zeros((STATION_LIMIT, 3)), np.zeros(STATION_LIMIT)


def toy_session(seed, stations=3, satellites=9, epochs=7, changing=True, offsets=None, turn=0.1):
    """Epochs of Rows. `offsets` are the stations' true places from their origins."""
    random = np.random.default_rng(seed)
    offsets = np.zeros((stations, 3)) if offsets is None else offsets
    directions, turning = random.normal(size=(2, satellites, 3))
    sigma = random.uniform(0.001, 0.003, (satellites, stations))
    integers = random.integers(-1000, 1000, (satellites, stations))
    # Five satellites stay. The others rise and set, at each station in its own time.
    rise, fall = np.sort(random.integers(-2, epochs + 2, (2, satellites, stations)), axis=0)
    stays = (np.arange(satellites) < 5)[:, None] | (not changing)
    for epoch in range(epochs):
        satellite, station = np.nonzero(stays | ((rise <= epoch) & (epoch <= fall)))
        satellite, station = satellite[shared(satellite)], station[shared(satellite)]
        towards = directions + turn * epoch * turning
        towards = (towards / np.linalg.norm(towards, axis=1)[:, None])[satellite]
        clocks = (
            random.normal(0, 1e4, stations)[station] + random.normal(0, 9, satellites)[satellite]
        )
        code = clocks - np.einsum("ij,ij->i", towards, offsets[station])
        noise, ones = sigma[satellite, station], np.ones(len(station))
        yield Rows(
            time=GpsTime.from_week(2300, 30 * epoch),
            station=station,
            source_row=satellite,
            satellite=satellite + 1,
            slot=10 * satellite + 11,
            family=np.full(len(station), parse_code("1C")),
            lock=np.ones(len(station), int),
            frequency=L1_FREQUENCY * ones,
            elevation=1 + 0.01 * satellite,
            azimuth=0 * ones,
            wet_mapping=0 * ones,
            satellite_position=2e7 * towards,
            design=-towards,
            code=code + random.normal(0, 0.3, len(station)),
            phase=code + WAVELENGTH * integers[satellite, station] + random.normal(0, noise),
            code_variance=0.09 * ones,
            phase_variance=noise**2,
        )


def with_arcs(epochs):
    before = arcs = None
    for rows in epochs:
        arcs = follow_arcs(rows, arcs, compare(rows, before, *STILL) if before else None)
        before = rows
        yield rows, arcs
