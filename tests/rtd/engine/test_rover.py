"""The rover's antenna height, as a stream states it now and then."""

from decoders.records import Station
from rtd.engine.rover import Rover
from tests.decoders.samples import TIME, epoch

STATED = Station(1, antenna_height=1.5, height_source="RTCM 1006")


def restarted():
    before, after = Rover(None, None), Rover(None, None)
    before.state(STATED)
    after.restore(before.snapshot())
    assert after.state(Station(1)) == after.observe(epoch()) == []
    return after


def test_a_height_that_comes_late_is_announced():
    rover = Rover(None, None)
    rover.observe(epoch())
    (notice,) = rover.state(STATED)
    assert "now 1.5000 m, from RTCM 1006; the positions so far are for 0.0000 m" in notice.message


def test_a_restored_session_keeps_its_height_until_the_stream_repeats_it():
    rover = restarted()
    assert rover.station.antenna_offset == (0, 0, 1.5)
    assert rover.state(STATED) == rover.observe(epoch(TIME + 100)) == []
    assert rover.station.antenna_offset == (0, 0, 1.5)


def test_a_height_that_is_never_repeated_is_given_up():
    rover = restarted()
    assert "as none is stated" in rover.observe(epoch(TIME + 100))[0].message
    assert rover.station.antenna_offset == (0, 0, 0)


def test_a_septentrios_offset_is_kept_too_though_its_stream_has_no_station_id():
    before, after = Rover(None, None), Rover(None, None)
    setup = Station(antenna_offset=(0.2, 0, 0), antenna_height=1.5, height_source="SBF")
    before.state(setup)
    after.restore(before.snapshot())
    assert after.station.antenna_offset == (0.2, 0, 1.5)
    assert after.observe(epoch()) == after.state(setup) == []
