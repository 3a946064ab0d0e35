"""Points on the disk, in the service, and in their downloads."""

import csv
import errno
import io
import json

import pyproj
import pytest

from decoders.records import Station
from rtd.cli.point import _listed
from rtd.config.reader import make_config
from rtd.config.survey_tables import Points
from rtd.errors import UsageError
from rtd.storage.points import append_point, read_points
from rtd.survey.point_table import PointTable, as_csv, as_geojson
from rtd.survey.points import BusyError, NameTakenError, PointService
from solvers.solution import BaseLink
from tests.rtd.outputs.test_heights import gtx
from tests.rtd.survey.samples import BASE, occupy, solution

VERSION_1 = (
    '{"format": "rtd-point", "version": 1, "name": "peg", "time": "2026-01-05T03:46:26Z", '
    '"position": [3920018.3, 342957.2, 5002842.7], "sigma": [0.005, 0.006, 0.011], '
    '"frame": "base", "base_crs": null, "base": [3919678.1, 343228.5, 5003089.0], "base_id": 7, '
    '"pole_height": 1.8, "pole_height_source": "point", "antenna": "", "epochs": 5, '
    '"seconds": 4.0, "satellites": 9, "notes": []}\n'
)


def a_point(name="peg"):
    return occupy([solution(0)], wanted=1, name=name)


def service(path, notices=None):
    return PointService(Points(epochs=1), path, (notices if notices is not None else []).append)


def measure(points, name, *place, again=False, **fields):
    points.start(name, 0.0, None, again)
    points.add(solution(0, *place, **fields), Station())
    points.retry()
    return points.measurement()


def test_version_1_is_read(tmp_path):
    (tmp_path / "points").write_text(VERSION_1)
    [row] = service(tmp_path / "points").table.rows
    assert (row["name"], row["x"], row["sigma_up"]) == ("peg", 3920018.3, 0.011)


@pytest.mark.parametrize("before", ["", VERSION_1], ids=["first", "second"])
@pytest.mark.parametrize("torn", [VERSION_1[:9], VERSION_1[:200], "\0" * 300], ids=len)
def test_a_power_cut_costs_only_the_point_being_written(tmp_path, before, torn):
    path, notices = tmp_path / "points", []
    path.write_text(before + torn)
    assert measure(service(path, notices), "next")["state"] == "kept"
    assert "is damaged" in notices[0].message
    assert [each.name for each in read_points(path)[0]] == ["peg"] * bool(before) + ["next"]


def test_newer_points_and_foreign_files_are_left_alone(tmp_path):
    path, newer = tmp_path / "points", VERSION_1.replace('"version": 1', '"version": 2')
    path.write_text(newer)
    append_point(path, a_point())
    assert "newer version" in service(path).document()["problem"]
    assert path.read_text().startswith(newer)
    path.write_text("name,x,y\n")
    with pytest.raises(UsageError, match="not a file of points"):
        service(path)


def test_a_point_that_the_disk_refuses_is_said_listed_and_saved_later(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    points = service(tmp_path / "points")
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        measurement = measure(points, "peg")
    assert measurement["state"] == "unsaved" and "No space" in measurement["message"]
    assert "not on the disk" in points.document()["problem"] and len(points.table.rows) == 1
    points.retry()
    assert (points.measurement()["state"], points.document()["problem"]) == ("kept", "")
    assert len(read_points(tmp_path / "points")[0]) == 1


def test_a_repeated_name_needs_consent_and_gives_the_difference(tmp_path):
    measure(service(tmp_path / "points"), "Peg")
    points = service(tmp_path / "points")
    with pytest.raises(NameTakenError):
        measure(points, " peg ")
    row = measure(points, "peg", (0.01, 0, -0.02), again=True, base=BaseLink(BASE + 1, 0, 7))[
        "point"
    ]
    assert row["occupation"] == 2 and "base lies 1.732 m from" in row["notes"]
    assert (row["difference_east"], row["difference_up"]) == pytest.approx((0.01, -0.02), abs=2e-4)


def test_one_point_at_a_time_and_a_silent_rover_ends_it(tmp_path, monkeypatch):
    points = service(tmp_path / "points")
    first = points.start("one", None, None, False)
    with pytest.raises(BusyError):
        points.start("two", None, None, False)
    points.cancel(first)
    points.start("two", None, None, False)
    points.cancel(first)
    assert "cancelled" in points.measurement(first)["message"]
    assert points.measurement()["state"] == "measuring"
    monkeypatch.setattr("rtd.survey.occupation.MAX_WAIT", 0.0)
    assert "no fixed epoch" in points.measurement()["message"]
    assert not (tmp_path / "points").exists()


def test_names_stay_text_in_a_spreadsheet():
    table = PointTable(None, None, None)
    names = "=1+1", "+A1", "-2", "@SUM(A1)", 'a;=B1,"c"', "007", "Grenzstein Süd"
    for name in names:
        table.add(a_point(name))
    text = as_csv(table.rows).decode("utf-8-sig")
    rows = list(csv.DictReader(io.StringIO(text)))
    safe = ["'=1+1", "'+A1", "'-2", "'@SUM(A1)", 'a;\'=B1,"c"', "007", "Grenzstein Süd"]
    assert [row["name"] for row in rows] == safe and '\n"007",52.0,' in text
    features = json.loads(as_geojson(table.rows))["features"]
    assert tuple(each["properties"]["name"] for each in features) == names
    assert features[0]["geometry"]["coordinates"] == pytest.approx([5, 52, 50], abs=1e-4)


def test_points_are_listed_in_the_grid_that_was_asked_for():
    row = PointTable("EPSG:25831", "EPSG:4258", None).add(a_point())
    expected = pyproj.Transformer.from_crs(4258, 25831).transform(52, 5)
    assert (row["easting"], row["northing"]) == pytest.approx(expected, abs=2e-4)
    assert row["height"] - row["altitude"] == pytest.approx(43.5, abs=0.5)
    with pytest.raises(UsageError, match="base_crs"):
        PointTable("EPSG:25831", None, None)


def test_the_commands_list_has_the_altitude_that_the_page_shows(tmp_path):
    row = PointTable(None, None, gtx(tmp_path / "g.gtx")).add(a_point())
    assert "50.000 m ellipsoidal, altitude 7.600 " in _listed(row)


def test_a_point_outside_the_geoid_says_why_it_has_no_altitude(tmp_path):
    row = PointTable(None, None, gtx(tmp_path / "far.gtx", -40, 140)).add(a_point())
    assert row["altitude"] is None and "outside the geoid far.gtx" in row["notes"]


@pytest.mark.parametrize(
    ("tables", "why"),
    [
        ({"points": {}}, "needs a file"),
        ({"points": {"file": "p"}, "http": {"listen": "0.0.0.0:9810"}}, "needs a token"),
        ({"points": {"file": "p", "token": "short"}}, "12 to 200"),
        ({"points": {"file": "p", "token": ""}}, "12 to 200"),
        ({"points": {"file": "p.jsonl"}, "output": [{"file": "p.jsonl"}]}, "another output"),
        ({"displacement": {"limit": [1, 2, 3]}}, "horizontal, vertical"),
    ],
)
def test_unsafe_configurations_are_refused(tables, why, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    with pytest.raises(UsageError, match=why):
        make_config({"rover": {"url": "tcp://127.0.0.1:1"}} | tables)
