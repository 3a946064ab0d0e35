import csv
import json
import math
import re
import subprocess
from dataclasses import replace

import pytest

from decoders.files import FileError
from rtd.errors import UsageError
from rtd.outputs.files import EXTENSIONS, SolutionFile
from rtd.outputs.json_lines import format_json, solution_fields
from solvers.solution import Atmosphere, Progress, Quality
from tests.rtd.outputs.samples import FROM_BASE, PLACE, solution
from tests.support import ROOT, tool

NO_FIX = solution(quality=Quality.NONE)


def write(path, solutions, **options):
    with SolutionFile(path, **options) as file:
        for each in solutions:
            file.write(each)
    return path.read_text() if path.exists() else None


def rows(text):
    return [line.split() for line in text.splitlines() if not line.startswith("%")]


def test_json_gives_local_figures_and_names_the_frame():
    fields = json.loads(format_json(solution(ratio=math.inf)))
    expected = {
        "version": 1, "time": "2024-02-29T23:59:52.000Z", "gps_time": "2024-03-01T00:00:10.000",
        "quality": "fixed", "frame": "base", "satellites": 18, "age": 1.2, "ratio": 999.9,
        "latitude": PLACE[0], "longitude": PLACE[1], "height": PLACE[2], "sigma_up": 0.04,
        "velocity_east": -3, "velocity_north": 4, "velocity_up": 12,
    }  # fmt: skip
    assert {key: fields[key] for key in expected} == expected
    assert fields["base"]["id"] == 42
    assert solution_fields(solution(quality=Quality.SINGLE))["frame"] == "broadcast"


def test_json_keys_are_always_there_and_all_documented():
    keys = list(solution_fields(solution()))
    assert list(json.loads(format_json(NO_FIX))) == keys
    manual = (ROOT / "docs" / "outputs.md").read_text()
    assert [key for key in keys if f"`{key}`" not in manual] == []


@pytest.mark.parametrize("coordinates", ["llh", "xyz"])
def test_rtklib_reads_position_time_and_quality(tmp_path, coordinates):
    path = tmp_path / "out.pos"
    write(path, [NO_FIX, solution(1), solution(2, Quality.FLOAT)], coordinates=coordinates)
    subprocess.run([tool("pos2kml"), "-a", "-tg", "-q", "1", "-c", "0", path], check=True)
    kml = path.with_suffix(".kml").read_text()
    _, point = re.findall(r"<coordinates>(.*?)</coordinates>", kml)[::-1]  # the base comes last
    longitude, latitude, _ = map(float, point.split(","))
    assert (latitude, longitude) == pytest.approx(PLACE[:2], abs=2e-9)
    assert re.findall("<when>(.*?)</when>", kml) == ["2024-03-01T00:00:11.00Z"]


def test_pos_columns_follow_rtklibs_order(tmp_path):
    (llh,) = rows(write(tmp_path / "a.pos", [solution()]))
    assert " ".join(llh) == (
        "2024/03/01 00:00:10.000 -33.123456789 -70.987654321 612.3456 1 18 "
        f"0.0224 0.0224 0.0400 0.0200 {llh[11]} -0.0100 1.20 7.5"
    )
    (enu,) = rows(write(tmp_path / "a.pos", [solution()], coordinates="enu"))
    assert [float(value) for value in enu[2:5]] == pytest.approx(FROM_BASE, abs=1e-4)
    assert [float(value) for value in enu[10:12]] == pytest.approx([0.02, -0.01], abs=1e-4)


def test_enu_keeps_the_last_base_through_a_gap_and_a_new_base_is_stated(tmp_path):
    single = solution(1, Quality.SINGLE)
    moved = replace(solution(2), base=solution(place=(-33, -71, 0)).base)
    text = write(tmp_path / "a.pos", [single, solution(), single, moved], coordinates="enu")
    first, second, third = (row[2:5] for row in rows(text))
    assert first == second != third
    assert text.count("% ref pos") == 2


def test_csv_keeps_epochs_without_a_position(tmp_path):
    text = write(tmp_path / "a.CSV", [NO_FIX, solution(1)], coordinates="enu")
    failed, fixed = csv.DictReader(text.splitlines())
    assert (failed["east"], failed["reason"]) == ("", NO_FIX.reason)
    assert (fixed["east"], fixed["sigma_up"], fixed["quality"]) == ("30.0000", "0.0400", "fixed")


def test_geojson_is_valid_after_each_flush_and_is_mended_after_a_power_cut(tmp_path):
    path = tmp_path / "a.geojson"
    with SolutionFile(path) as file:
        for count in (1, 2, 3):
            file.write(solution(count))
            file.flush()
            assert len(json.loads(path.read_text())["features"]) == count
    whole = path.read_bytes()
    for length, kept in ((len(whole) - 1, 3), (len(whole) - 40, 2), (60, 0)):
        path.write_bytes(whole[:length])
        features = json.loads(write(path, [solution(4)], append=True))["features"]
        assert len(features) == kept + 1
    assert features[0]["geometry"]["coordinates"] == [PLACE[1], PLACE[0], PLACE[2]]


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_an_older_result_stays_until_there_is_a_position(tmp_path, extension):
    path = tmp_path / f"a{extension}"
    assert write(path, [NO_FIX]) is None
    path.write_text("older")
    assert write(path, [NO_FIX] * 300) == "older"
    assert "older" not in write(path, [solution()])


@pytest.mark.parametrize("extension", sorted(set(EXTENSIONS) - {".gpx"}))  # which marks each run
def test_appending_gives_the_rows_of_one_run(tmp_path, extension):
    both = [solution(1), solution(2)]
    path = tmp_path / f"parts{extension}"
    write(path, both[:1], append=True)
    appended = write(path, both[1:], append=True)
    assert rows(appended) == rows(write(tmp_path / f"whole{extension}", both))


def test_appending_starts_a_new_line_and_refuses_other_columns(tmp_path):
    path = tmp_path / "a.pos"
    write(path, [solution()])
    path.write_bytes(path.read_bytes()[:-20])
    assert len(rows(write(path, [solution(1)], append=True))[1]) == 15
    with pytest.raises(UsageError, match="other columns"):
        SolutionFile(path, "xyz", append=True)


@pytest.mark.parametrize(
    ("name", "cause"), [("a.txt", r"\.pos"), ("none/a.pos", "no folder"), ("d.pos", "directory")]
)
def test_a_bad_destination_is_refused_at_once(tmp_path, name, cause):
    (tmp_path / "d.pos").mkdir()
    with pytest.raises(UsageError, match=cause):
        SolutionFile(tmp_path / name)


def test_writing_resumes_after_a_failure(tmp_path):
    path = tmp_path / "disk" / "a.csv"
    path.parent.mkdir()
    with SolutionFile(path, append=True) as file:
        path.parent.rmdir()
        file.write(solution())
        with pytest.raises(FileError, match="Cannot write"):
            file.flush()
        path.parent.mkdir()
        file.write(solution(1))
    assert len(list(csv.DictReader(path.read_text().splitlines()))) == 1


def test_json_of_a_ppp_session():
    air, progress = Atmosphere(2.4, 0.01, 0.001, -0.002), Progress(solution().time, 7)
    fields = solution_fields(
        solution(atmosphere=air, session=progress, receiver_clock=2e-9, slips=3)
    )
    keys = "zenith_delay sigma_zenith_delay gradient_north gradient_east receiver_clock slips"
    assert [fields[key] for key in keys.split()] == [*air, 2e-9, 3]
    assert fields["session"] == {"start": "2024-03-01T00:00:10.000", "epochs": 7}
