from dataclasses import replace

import numpy as np
import pytest

from solvers.schreiber.triples import compare
from solvers.sessions.fixing import decorrelate
from tests.solvers.schreiber.toy import STILL, WAVELENGTH, toy_session


@pytest.fixture
def epochs():
    return list(toy_session(3, stations=2, epochs=2, changing=False, turn=0.001))


@pytest.mark.parametrize("flagged", [False, True])
def test_a_slip_of_whole_cycles_is_repaired(epochs, flagged):
    before, now = epochs
    now.phase[5] -= 7 * WAVELENGTH
    now.lock[5] += flagged
    link = compare(now, before, *STILL)
    assert link.kept.all()
    assert link.cycles.tolist() == [-7 * (row == 5) for row in range(len(now))]
    assert link.moved is None


def test_a_slip_of_half_a_cycle_ends_the_arc(epochs):
    before, now = epochs
    now.phase[5] += WAVELENGTH / 2
    assert np.flatnonzero(~compare(now, before, *STILL).kept).tolist() == [5]


def test_a_receiver_that_lost_every_count_keeps_no_arc(epochs):
    before, now = epochs
    link = compare(replace(now, lock=now.lock + 1), before, *STILL)
    assert not link.kept[now.station == 1].any()


@pytest.mark.parametrize("distance", [0.05, 0.2, 40.0])
def test_a_moved_antenna_is_told_from_slips(epochs, distance):
    before, now = epochs
    now.phase[:] += (now.station == 0) * (now.design @ [0.6, 0.0, 0.8]) * distance
    assert compare(now, before, *STILL).moved[1] == pytest.approx(distance, abs=0.01)


@pytest.mark.parametrize("station", [0, 1, 2])
def test_a_third_station_tells_which_antenna_moved(station):
    before, now = toy_session(3, stations=3, epochs=2, changing=False, turn=0.001)
    now.phase[:] += (now.station == station) * (now.design @ [0.6, 0.0, 0.8]) * 0.2
    assert compare(now, before, *STILL).moved == (station, pytest.approx(0.2, abs=0.01))


def test_decorrelation_is_unimodular_and_finds_the_widelane():
    cycles_per_metre = 1 / np.array([[0.1903], [0.2442]])
    covariance = 0.2**2 * cycles_per_metre @ cycles_per_metre.T + 0.02**2 * np.eye(2)
    forward, backward = decorrelate(covariance)
    assert (forward @ backward == np.eye(2)).all()
    assert (forward == np.rint(forward)).all()
    assert (forward @ covariance @ forward.T).trace() < 0.05 * covariance.trace()
