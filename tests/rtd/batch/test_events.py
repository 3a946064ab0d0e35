"""`--events`: from the marks in the files to the lines that photogrammetry imports."""

import csv
import gzip
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rtd
from decoders.records import EventMark
from rtd.batch.interpolation import Interpolator
from rtd.batch.marks import Photos
from rtd.simulator.simulation import Simulation
from solvers.models.geodesy import local_axes, to_ecef
from solvers.solution import Estimate, Mode, Quality, Solution
from tests.rtd.flight import ARM, mrk_text
from tests.solvers.scenes import START, SYSTEMS
from tests.support import recording

PHOTO_SECONDS = (-30.0, 2.37, 3.0, 4.81, 60.0)


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flight")
    simulation = Simulation(START, systems=SYSTEMS, speed=2.5)
    steps = list(simulation.steps(1, 7))
    (folder / "rover").write_bytes(b"".join(step.rover for step in steps))
    (folder / "base").write_bytes(b"".join(step.base for step in steps))
    (folder / "a.MRK").write_text(mrk_text(START + seconds for seconds in PHOTO_SECONDS))
    return folder, simulation


@pytest.fixture
def solve(flight, tmp_path, monkeypatch):
    """The notices and the summary."""
    monkeypatch.chdir(tmp_path)

    def run(*files, **options):
        folder, notices = flight[0], []
        files = [folder / name for name in ("rover", *files)]
        solutions = rtd.solve(*files, base=folder / "base", on_notice=notices.append, **options)
        solutions.finish()
        return "\n".join([*notices, solutions.summary])

    return run


def rows(name="e.csv"):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def position(row):
    angles = np.radians([float(row["latitude"]), float(row["longitude"])])
    return to_ecef(*angles, float(row["height"]))


def photos(folder, *names):
    folder.mkdir()
    for name in names:
        (folder / name).touch()
    return folder


@pytest.mark.parametrize("height", [None, 1.5])
def test_the_camera_is_a_lever_arm_from_the_antenna(solve, flight, height):
    said = solve("a.MRK", events="e.csv", antenna_height=height)
    assert "Events e.csv: 5 marks, 3 fixed, 2 without a position" in said
    assert [row["quality"] for row in rows()] == ["none", "fixed", "fixed", "fixed", "none"]
    for row, seconds in zip(rows()[1:4], PHOTO_SECONDS[1:4], strict=True):
        antenna = flight[1].truth(START + seconds)
        assert local_axes(antenna) @ (position(row) - antenna) == pytest.approx(ARM, abs=0.025)
        assert row["gps_time"] == f"{(START + seconds).to_datetime():%FT%T.%f}"
        assert 0 < float(row["sigma_up"]) < 0.05
    first = rows()[0]
    assert (first["label"], first["latitude"], first["sigma_up"]) == ("1", "", "")
    assert "30.0 s away" in first["reason"]


def test_geo_txt_as_opendronemap_reads_it(solve, tmp_path):
    names = [f"DJI_20240520130501_{number:04d}_V.JPG" for number in (1, 2, 4, 5, 6)]
    folder = photos(tmp_path / "photos", *names, "a.MRK")
    said = solve("a.MRK", events=["e.csv", "geo.txt"], photos=folder)
    assert "1 photos have no event mark" in said and "1 event marks have no photo" in said
    header, *lines = Path("geo.txt").read_text().splitlines()
    entries = {line.split()[0]: line.split()[1:] for line in lines if not line.startswith("#")}
    assert header == "EPSG:4326" and list(entries) == [names[1], "3", names[2]]
    x, y, z, *angles, level, up = map(float, entries[names[1]][:8])
    row = rows()[1]
    assert row["label"] == names[1] and np.isnan(angles).all()
    expected = [float(row[key]) for key in ("longitude", "latitude", "height", "sigma_up")]
    assert [x, y, z, up] == expected
    assert level == max(float(row["sigma_east"]), float(row["sigma_north"]))


def test_a_conversion_takes_the_camera_with_it(solve):
    solve("a.MRK", events="e.csv", crs="EPSG:3857", base_crs="EPSG:4326")
    row = rows()[1]
    assert float(row["easting"]) == pytest.approx(
        6378137 * np.radians(float(row["longitude"])), abs=1e-3
    )


def test_marks_are_not_passed_over_in_silence(solve):
    assert "5 event marks were passed over" in solve("a.MRK")
    assert "event marks" not in solve()
    assert "hold no event marks" in solve(events="e.csv")
    assert rows() == [] and Path("e.csv").read_text().startswith("label,longitude,latitude,")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"events": "e.xls"}, "must end in .csv"),
        ({"events": "absent/e.csv"}, "not a writable folder"),
        ({"events": "e.csv", "out": "e.csv"}, "would replace"),
        ({"events": "e.csv", "photos": "absent"}, "Cannot read --photos"),
        ({"events": "e.csv", "photos": "."}, "holds no photos"),
    ],
)
def test_refusals(solve, options, words):
    with pytest.raises(rtd.UsageError, match=words):
        solve("a.MRK", **options)


def test_photos_are_matched_by_number_or_by_order_but_never_by_guess(tmp_path):
    plain = [EventMark(START + n, n) for n in (1, 2, 3)]
    dji = [replace(mark, lever_arm=ARM) for mark in plain]
    ordered = photos(tmp_path / "a", "P10.jpg", "P9.jpg", "P11.jpg", "P9.ARW", "._P9.jpg")
    assert Photos(ordered, plain).names == [["P9.jpg"], ["P10.jpg"], ["P11.jpg"]]
    with pytest.raises(rtd.UsageError, match="3 photos for 2 event marks"):
        Photos(ordered, plain[:2])
    bands = photos(tmp_path / "b", "DJI_1_0002_D.JPG", "DJI_1_0002_MS_G.TIF", "100_0001_0003.JPG")
    assert Photos(bands, dji).names == [
        [], ["DJI_1_0002_D.JPG", "DJI_1_0002_MS_G.TIF"], ["100_0001_0003.JPG"]
    ]  # fmt: skip
    two_flights = photos(tmp_path / "c", "100_0001_0001.JPG", "100_0002_0001.JPG")
    with pytest.raises(rtd.UsageError, match="no numbers tell"):
        Photos(two_flights, dji)


def test_every_mark_of_a_real_log_is_listed_once(tmp_path):
    log = tmp_path / "start.ubx"
    with gzip.open(recording("receivers/m8p-tim-tm2.ubx.gz")) as whole:
        log.write_bytes(whole.read(1_000_000))
    window = {"start": "2018-11-04T16:39:40", "end": "2018-11-04T16:39:50"}
    rtd.solve(log, events=tmp_path / "e.csv", **window).finish()
    found = rows(tmp_path / "e.csv")
    times = [row["gps_time"] for row in found]
    assert times == sorted(set(times)) and times[-1] > "2018-11-04T16:40"
    assert found[0]["gps_time"] == "2018-11-04T16:39:41.608931"
    assert [row["quality"] for row in found[:10]] == ["single"] * 9 + ["none"]


def circling(seconds, radius=40.0, speed=10.0):
    """Position and velocity in a tight turn."""
    angle, centre = speed * seconds / radius, to_ecef(0.9, 0.1, 100.0)
    along = np.array([-np.sin(angle), np.cos(angle), 0.0])
    return centre + radius * np.array([np.cos(angle), np.sin(angle), 0.0]), speed * along


def epoch(seconds, quality=Quality.FIXED, clock=0.0, has_velocity=True):
    place, velocity = circling(seconds)
    estimate = Estimate(place, 1e-4 * np.eye(3), None, None, 0, velocity if has_velocity else None)
    return Solution(START + (seconds + clock), Mode.RTK, quality, estimate, receiver_clock=clock)


def at(seconds, epochs):
    interpolator = Interpolator([START + seconds], Mode.RTK)
    [found] = [*(x for each in epochs for x in interpolator.add(each)), *interpolator.finish()]
    error = found.estimate and np.linalg.norm(found.estimate.position - circling(seconds)[0])
    return found, error


@pytest.mark.parametrize("seconds", [0.0, 0.4, 4.5, 8.9, 9.05])
def test_a_turn_is_followed_though_the_receivers_clock_is_off(seconds):
    found, error = at(seconds, [epoch(n, clock=-0.013) for n in range(10)])
    assert found.quality is Quality.FIXED and error < 0.005  # the chord is 0.3 m off
    assert found.estimate.covariance.trace() >= 2.99e-4


def test_a_mark_is_no_better_than_its_epochs_and_their_spacing():
    assert at(1.1, [epoch(0), epoch(1), epoch(2, Quality.FLOAT)])[0].quality is Quality.FLOAT
    for epochs in [epoch(n, has_velocity=False) for n in (0, 1)], [epoch(-1), epoch(2)]:
        found, error = at(0.5, epochs)
        assert found.quality is Quality.FLOAT and "too far apart" in found.reason
        assert error < np.sqrt(found.estimate.covariance.trace())
    assert at(2.0, [epoch(0), epoch(4)])[0].quality is Quality.NONE
    assert at(2.0, [])[0].quality is Quality.NONE
