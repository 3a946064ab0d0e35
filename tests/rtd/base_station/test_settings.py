from dataclasses import replace

import numpy as np
import pytest

from decoders.records import GpsTime
from rtd.base_station.site import Site
from rtd.base_station.station import STATE_NAME, BaseStation
from rtd.config.reader import make_config
from rtd.errors import UsageError
from rtd.storage.state import StateStore
from solvers.models.geodesy import to_geodetic

PLACE = [3774088.682, -601663.035, 5089318.229]
ROVER = {"rover": {"url": "tcp://127.0.0.1:1"}}
REFERENCE = {"base": [{"url": "tcp://127.0.0.1:2"}]}
SURVEYED = Site(tuple(PLACE), "IGS20", 2026.9, "ADVNULLANTENNA", sigma=0.01)


@pytest.mark.parametrize(
    ("keys", "tables", "cause"),
    [
        ({}, {}, "needs a position, a"),
        ({}, REFERENCE, "needs a .state. directory"),
        ({"position": [520, 7, 100]}, {}, "not on the Earth"),
        ({"position": PLACE, "duration": 60}, {}, "not both"),
        ({"position": PLACE, "mount": "a b"}, {}, "only letters"),
        ({"position": PLACE, "logins": {"a": ""}}, {}, "needs a password"),
        ({"position": PLACE, "push": "tcp://127.0.0.1:3"}, {}, "must be an ntrip"),
        ({"position": PLACE, "listen": 10110}, {}, "used twice"),
        ({"position": PLACE, "msn": 4}, {}, "did you mean msm"),
    ],
)
def test_a_station_that_could_not_work_is_refused(keys, tables, cause, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    with pytest.raises(UsageError, match=cause):
        make_config(ROVER | tables | {"base_station": keys})


def test_logins_come_from_a_file_and_an_empty_one_does_not_open_the_caster(tmp_path):
    path = tmp_path / "logins"
    tables = ROVER | {"base_station": {"position": PLACE, "logins_file": str(path)}}
    path.write_bytes(b"\xef\xbb\xbf# rovers\r\none:a:b\r\n\r\ntwo:c\r\n")
    assert make_config(tables).base_station.users() == {"one": "a:b", "two": "c"}
    path.write_text("# nobody\n")
    with pytest.raises(UsageError, match="no line of user:password"):
        make_config(tables)


def started(folder, **keys):
    tables = ROVER | REFERENCE | {"base_station": keys, "state": {"directory": str(folder)}}
    station = BaseStation(make_config(tables).base_station, None, None, folder, print)
    return station, station.start()


def test_a_given_marker_is_raised_to_the_antenna(tmp_path):
    site = started(tmp_path, position=PLACE, antenna_height=1.5)[0].site
    rise = to_geodetic(np.array(site.position))[2] - to_geodetic(np.array(PLACE))[2]
    assert rise == pytest.approx(1.5, abs=2e-4)


def test_a_survey_keeps_its_frame_and_epoch_and_is_not_lost_to_given_coordinates(tmp_path):
    StateStore(tmp_path).save(STATE_NAME, SURVEYED.snapshot())
    assert started(tmp_path)[0].site == SURVEYED
    station, (notice,) = started(tmp_path, position=[PLACE[0] + 1, *PLACE[1:]])
    assert station.site.position[0] == PLACE[0] + 1
    assert "base_station.unusable" in notice.message
    assert (tmp_path / "base_station.unusable").exists()


def test_new_given_coordinates_end_the_alarm_and_the_old_ones_do_not(tmp_path):
    moved = replace(SURVEYED, sigma=None, moved=GpsTime.from_week(2400, 0))
    StateStore(tmp_path).save(STATE_NAME, moved.snapshot())
    assert started(tmp_path, position=PLACE)[0].has_moved
    assert not started(tmp_path, position=[PLACE[0] + 0.2, *PLACE[1:]])[0].has_moved
