"""Altitudes, on grids made here whose every value is known."""

import csv
import json
import struct
from functools import partial
from pathlib import Path

import pytest
from pyproj import Transformer, datadir

from rtd.config.model import Config
from rtd.daemon.publisher import Publisher
from rtd.errors import UsageError
from rtd.monitor.journal import Journal
from rtd.monitor.status import _solution
from rtd.outputs.files import SolutionFile
from rtd.outputs.frames import Conversion
from rtd.outputs.heights import altitude_of, geoid_notice, read_geoid
from rtd.outputs.json_lines import solution_fields
from solvers.solution import Mode, Quality
from tests.rtd.outputs.samples import solution
from tests.support import unavailable

DELFT = (52.0, 4.5, 75.0)


def nodes(rows):
    """From the corner in the south-west, a degree east adds 0.2 m and one north 1 m."""
    return [40 + row + 0.2 * column for row in rows for column in range(4)]


def gtx(path, south=50, west=3):
    path.write_bytes(struct.pack(">4d2i16f", south, west, 1, 1, 4, 4, *nodes(range(4))))
    return path


def geotiff(path, south=50, west=3, kind="VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"):
    data = struct.pack("<16f", *nodes((3, 2, 1, 0)))  # at 8
    data += struct.pack("<9d", 1, 1, 0, 0, 0, 0, west, south + 3, 0)  # the scale, then the tie
    data += struct.pack("<12H", 1, 1, 0, 2, 1024, 0, 1, 2, 1025, 0, 1, 2)  # geographic, points
    shorts = {256: 4, 257: 4, 258: 32, 259: 1, 262: 1, 273: 8, 277: 1, 278: 4, 279: 64, 339: 3}
    tags = [(tag, 3, 1, value) for tag, value in shorts.items()]
    tags += [(33550, 12, 3, 72), (33922, 12, 6, 96), (34735, 3, 12, 144)]
    if kind:
        metadata = f'<GDALMetadata><Item name="TYPE">{kind}</Item></GDALMetadata>\0'.encode()
        tags.append((42112, 2, len(metadata), 8 + len(data)))
        data += metadata
    table = b"".join(struct.pack("<HHII", *tag) for tag in tags)
    start = b"II*\0" + struct.pack("<I", 8 + len(data))
    path.write_bytes(start + data + struct.pack("<H", len(tags)) + table + bytes(4))
    return path


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Grids of ours under the names of national ones, where PROJ looks."""
    folder, before = tmp_path_factory.mktemp("proj"), datadir.get_data_dir()
    geotiff(folder / "nl_nsgi_nlgeo2018.tif")
    geotiff(folder / "us_noaa_g2018u0.tif", 38, -102)
    geotiff(folder / "au_ga_AUSGeoid2020_20180201.tif", -37, 148)
    geotiff(folder / "au_ga_AUSGeoid09_V1.01.tif", -38, 148)
    geotiff(folder / "jp_gsi_gsigeo2011.tif", 34, 138)
    datadir.append_data_dir(folder)
    yield
    datadir.set_data_dir(before)


def test_the_default_is_egm96_as_proj_has_it():
    grid = Path("/usr/share/proj/egm96_15.gtx")
    if not grid.exists():
        unavailable("proj-data is not installed")
    judge = Transformer.from_pipeline(f"+proj=vgridshift +grids={grid}")
    fields = solution_fields(solution(place=DELFT))
    assert fields["altitude"] == pytest.approx(judge.transform(4.5, 52, 75)[2], abs=0.006)
    assert fields["geoid"] == "EGM96"
    utm = Conversion("EPSG:32631+5773", "EPSG:4326").convert(solution(place=DELFT))
    assert utm.grid[2] == pytest.approx(fields["altitude"], abs=1e-4)


def test_another_ellipsoid_does_not_change_the_altitude_above_egm96():
    plain = solution(place=(40.0, -100.0, 700.0), frame="IGS20")
    before, after = map(solution_fields, (plain, Conversion("EPSG:6318").convert(plain)))
    assert after["height"] - before["height"] > 0.8
    assert after["altitude"] == before["altitude"]


@pytest.mark.parametrize(
    ("crs", "base", "place", "in_grid"),
    [
        ("EPSG:4258+5709", "EPSG:4258", DELFT, None),
        ("EPSG:25831+5709", "EPSG:4936", DELFT, 32.7),
        ("EPSG:7415", "EPSG:4258", DELFT, 32.7),  # on a classical datum, unlike its geoid
        ("EPSG:6343+6360", "EPSG:6318", (40.0, -100.5, 75.0), 32.7 * 3937 / 1200),  # in feet
        ("EPSG:28355+5711", "EPSG:7844", (-35.0, 149.5, 75.0), 32.7),  # not by GDA94's older geoid
        ("EPSG:6677+6695", "EPSG:6668", (36.0, 139.5, 75.0), 32.7),  # whose grid has no rating
    ],
)
def test_a_national_height_system(installed, crs, base, place, in_grid):
    conversion, plain = Conversion(crs, base), solution(place=place)
    fields = solution_fields(conversion.convert(plain))
    assert fields["altitude"] == pytest.approx(75 - 42.3, abs=1e-4)
    assert fields["grid_height"] == (in_grid and pytest.approx(in_grid, abs=1e-3))
    assert fields["geoid"] == conversion.height_system != ""
    assert "; heights by " in conversion.describe(plain.estimate.position, "base")


@pytest.mark.parametrize(
    ("crs", "place", "message"),
    [
        ("EPSG:32631+3855", DELFT, r"lacks the grid us_nga_egm08_25\.tif.*/usr/local/share/proj"),
        ("EPSG:3794+8690", (46, 15, 0), r"lacks the grid si_gurs_SLO-VRP2016-Koper\.tif"),
        ("EPSG:4258+5709", (46, 15, 0), r"NAP height\) is not meant for"),
        ("EPSG:4258+5779", (46, 15, 0), r"no geoid for.*--geoid"),
    ],
)
def test_a_height_system_without_its_grid_is_refused_with_the_cure(crs, place, message):
    with pytest.raises(UsageError, match=message):
        Conversion(crs).convert(solution(place=place, frame="IGS20"))


@pytest.mark.parametrize("make", [gtx, geotiff, partial(geotiff, kind=None)])
def test_a_users_grid(tmp_path, make):
    geoid = read_geoid(make(tmp_path / "my grid"))
    assert altitude_of(solution(place=DELFT), geoid) == (pytest.approx(32.7, abs=1e-5), "my grid")
    assert solution_fields(solution(), geoid)["altitude"] is None
    (tmp_path / "cut").write_bytes((tmp_path / "my grid").read_bytes()[:50])
    with pytest.raises(UsageError, match=r"The geoid .*cut is not a"):
        read_geoid(tmp_path / "cut")


@pytest.mark.parametrize("kind", ["VERTICAL_OFFSET_VERTICAL_TO_VERTICAL", "HORIZONTAL_OFFSET"])
def test_a_grid_of_another_kind_is_refused(tmp_path, kind):
    with pytest.raises(UsageError, match=f"a.tif is a grid of the kind {kind}"):
        read_geoid(geotiff(tmp_path / "a.tif", kind=kind))


def test_a_grid_far_from_any_geoid_gets_a_notice(tmp_path):
    assert geoid_notice(solution(place=DELFT), read_geoid(gtx(tmp_path / "a"))) is None
    notice = geoid_notice(solution(place=(40, -100, 0)), read_geoid(gtx(tmp_path / "b", 38, -102)))
    assert "b lies over 15 m from EGM96" in notice.message


@pytest.mark.parametrize(("frame", "base"), [("base", "EPSG:4258"), ("IGS20", None)])
def test_a_classical_datum_does_not_change_the_altitude_above_a_users_grid(tmp_path, frame, base):
    geoid = read_geoid(gtx(tmp_path / "g", 45, 6))
    plain = solution(place=(47, 7.5, 950), frame=frame)
    swiss, european = (
        solution_fields(Conversion(crs, base).convert(plain), geoid)
        for crs in ("EPSG:2056", "EPSG:4258")
    )
    assert european["height"] - swiss["height"] > 45
    assert swiss["altitude"] == pytest.approx(european["altitude"], abs=2e-4)


def test_every_output_and_the_status_page_follow_the_geoid_key(tmp_path):
    names = "a.csv", "a.jsonl", "a.geojson", "a.nmea", "a.kml", "a.gpx"
    outputs = [{"file": tmp_path / name, "geoid": gtx(tmp_path / "g.gtx")} for name in names]
    url = {"url": "tcp://127.0.0.1:1"}  # never opened
    config = Config.model_validate({"rover": url, "base": [url], "output": outputs})
    journal = Journal(config.modes)
    publisher, inside = Publisher(config, journal), solution(place=DELFT)
    publisher.publish(inside, loop=None)
    shown = _solution(inside, journal.modes[Mode.RTK])
    assert (shown["altitude"], shown["geoid"]) == (32.7, "g.gtx") and not journal.notices
    for each in solution(1), solution(2, Quality.NONE), solution(3):
        publisher.publish(each, loop=None)
    publisher.flush(force=True)
    assert all("32.7" in (tmp_path / name).read_text() for name in names)
    assert json.loads((tmp_path / "a.jsonl").read_text().splitlines()[1])["altitude"] is None
    assert journal.notices["file1", "outside_geoid"] == 1


def test_the_status_page_gives_the_altitude_that_a_point_would_get(tmp_path):
    url, points = {"url": "tcp://127.0.0.1:1"}, {"file": tmp_path / "job.jsonl"}
    points["geoid"] = gtx(tmp_path / "g.gtx")
    config = Config.model_validate({"rover": url, "base": [url], "points": points})
    journal, inside = Journal(config.modes), solution(place=DELFT)
    Publisher(config, journal).publish(inside, loop=None)
    shown = _solution(inside, journal.modes[Mode.RTK])
    assert (shown["altitude"], shown["geoid"]) == (32.7, "g.gtx")


def test_a_csv_file_of_the_first_release_is_added_to_in_its_own_columns(tmp_path):
    path = tmp_path / "a.csv"
    titles = (
        "time,gps_time,quality,frame,epoch,latitude,longitude,height,sigma_north,sigma_east,"
        "sigma_up,satellites,hdop,ratio,age,reason"
    )
    path.write_bytes(f"{titles}\r\n".encode())
    with SolutionFile(path, append=True) as file:
        assert "without the columns altitude, geoid" in file.notice.message
        file.write(solution(place=DELFT))
        file.write(solution(1, Quality.NONE))
        file.flush()
        _, fixed, none = csv.reader(path.read_text().splitlines())
        assert (len(fixed), fixed[7], none[-1]) == (16, "75.0000", 'No ephemerides, so "wait".')
        path.unlink()
        file.write(solution(2, place=DELFT))
    assert next(csv.DictReader(path.read_text().splitlines()))["geoid"] == "EGM96"
    assert SolutionFile(path, append=True).notice is None


def test_neither_part_of_a_compound_system_depends_on_the_other(installed):
    plain = solution(place=DELFT, frame="IGS20")
    both, level, upright = (
        Conversion(f"EPSG:{code}").convert(plain) for code in ("7415", "28992", "4258+5709")
    )
    assert both.grid == pytest.approx((*level.grid[:2], upright.altitude), abs=1e-5)
