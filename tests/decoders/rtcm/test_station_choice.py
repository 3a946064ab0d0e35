"""Several stations on one link, decoded live."""

import pytest

from decoders.records import Epoch, Station
from decoders.rtcm.encode import encode_equipment, encode_station
from decoders.streams.decoder import StreamContext, StreamDecoder
from tests.decoders.decoding import frames_of, notices, only, records_of
from tests.decoders.samples import TIME, epoch, msm

PLACES = {1: (6378137.0, 0.0, 0.0), 2: (6378137.0, 500.0, 0.0)}


def sent(station_id, second):
    station = Station(station_id, position=PLACES[station_id], antenna=f"TYPE{station_id}")
    measured = epoch(TIME + second, "G01:1C E01:1C", pseudorange=2e7 + station_id)
    frames = *msm([measured], station_id=station_id)[0], encode_station(station, ())
    return b"".join([*frames, *encode_equipment(station)])


def senders(records):
    """Each epoch's, having checked that its measurements and description are that station's."""
    station = None
    for record in records:
        if isinstance(record, Station):
            station = record
            assert station.position in (None, PLACES[station.station_id])
            assert station.antenna in ("", f"TYPE{station.station_id}")
        elif isinstance(record, Epoch):
            assert record.pseudorange == pytest.approx([2e7 + station.station_id] * 2, abs=0.01)
            assert record.station_id == station.station_id
            yield record.station_id


@pytest.mark.parametrize("lag", [0, 2, 15])
def test_one_station_is_kept_though_it_misses_epochs(lag):
    stream = [(sent(1, n) if n not in (5, 6) else b"") + sent(2, n - lag) for n in range(10)]
    records = records_of(stream, date=TIME)
    assert list(senders(records)) == 8 * [1]
    assert "only station 1 is used" in notices(records)["mixed_stations"]


def test_stations_that_take_turns_are_told_from_a_switch():
    stream = [sent(1 + n % 2, n) for n in range(10)]
    assert list(senders(records_of(stream, date=TIME))) == [1, 2, 1, 1, 1, 1]


def test_the_other_station_takes_over_after_half_a_minute_and_stays():
    stream = [(sent(1, n) if not 10 < n < 60 else b"") + sent(2, n) for n in range(0, 80, 10)]
    assert list(senders(records_of(stream, date=TIME))) == [1, 1, 2, 2, 2]


def test_the_station_at_the_given_position_is_preferred():
    decoder = StreamDecoder(StreamContext(TIME), near=PLACES[2])
    frames = frames_of(b"".join(sent(1, n) + sent(2, n) for n in range(5)))
    assert list(senders(x for frame in frames for x in decoder.decode(frame))) == [1, 2, 2, 2, 2]


def test_an_antenna_under_an_id_that_is_no_stations_is_the_observers():
    stream = msm([epoch()]), encode_equipment(Station(999, antenna="TYPE")), msm([epoch(TIME + 1)])
    assert only(Station, records_of(stream, date=TIME))[-1] == Station(1, antenna="TYPE")
