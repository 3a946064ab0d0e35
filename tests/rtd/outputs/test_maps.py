import json
import subprocess
from xml.etree import ElementTree

import pytest

from rtd.outputs.files import SolutionFile
from rtd.outputs.frames import Conversion
from solvers.solution import Quality
from tests.rtd.outputs.samples import PLACE, solution
from tests.support import tool

QUALITIES = [Quality.FIXED, Quality.FLOAT, Quality.NONE, Quality.SINGLE]
TRACK = [
    solution(second, quality, (PLACE[0] + second / 1000, *PLACE[1:]))
    for second, quality in enumerate(QUALITIES)
]


def write(path, solutions, **options):
    with SolutionFile(path, **options) as file:
        for each in solutions:
            file.write(each)
    return path


def find(path, tag):
    return ElementTree.parse(path).findall(f".//{{*}}{tag}")


def by_rtklib(tmp_path, *options):
    """With its own EGM96, whose grid is coarser than ours."""
    pos, out = write(tmp_path / "a.pos", TRACK), tmp_path / "rtklib.xml"
    subprocess.run([tool("pos2kml"), "-c", "0", "-ag", "-tu", *options, "-o", out, pos], check=True)
    return out


def test_kml_has_rtklibs_points_and_a_colour_for_each_quality(tmp_path):
    def points(path):
        return [[*map(float, each[-1].text.split(","))] for each in find(path, "Point")]

    path = write(tmp_path / "a.kml", TRACK)
    ours, theirs = points(path), points(by_rtklib(tmp_path))[:3]
    for our, their in zip(ours, theirs, strict=True):
        assert our[:2] == pytest.approx(their[:2], abs=1e-9)
        assert our[2] == pytest.approx(their[2], abs=2)
    colours = {f"#{s.get('id')}": s.findtext(".//{*}color") for s in find(path, "Style")}
    used = [colours[each.text] for each in find(path, "styleUrl")]
    assert used == ["ff00c000", "ff00aaff", "ff0000ff"]  # green, orange, red
    assert find(path, "when")[0].text == "2024-02-29T23:59:52.000Z"


def test_gpx_has_rtklibs_points_tagged_by_quality(tmp_path):
    path = write(tmp_path / "a.gpx", TRACK)
    ours, theirs = find(path, "trkpt"), find(by_rtklib(tmp_path, "-gpx"), "wpt")[:3]
    assert [each.attrib for each in ours] == [each.attrib for each in theirs]
    assert [each.text for each in find(path, "type")] == ["fixed", "float", "single"]
    altitude, separation = (float(find(path, tag)[0].text) for tag in ("ele", "geoidheight"))
    assert altitude + separation == pytest.approx(PLACE[2], abs=1e-6) and 24 < separation < 28


def test_a_gpx_segment_ends_with_a_gap_or_a_run(tmp_path):
    path = write(tmp_path / "a.gpx", [*TRACK, solution(600)], append=True)
    write(path, [solution(601), solution(602)], append=True)
    assert [len(segment) for segment in find(path, "trkseg")] == [2, 1, 1, 2]


@pytest.mark.parametrize(("extension", "tag"), [(".kml", "Placemark"), (".gpx", "trkpt")])
def test_a_file_cut_anywhere_after_its_header_is_mended(tmp_path, extension, tag):
    path = write(tmp_path / f"a{extension}", TRACK[:2])
    whole = path.read_bytes()
    for length in range(whole.index(b"\n") + 1, len(whole) + 1, 7):
        path.write_bytes(whole[:length])
        write(path, TRACK[3:], append=True)
        assert len(find(path, tag)) == 1 + min(whole[:length].count(b"\n") - 1, 2)


def test_maps_stay_in_wgs_84_and_geojson_keeps_the_converted_angles(tmp_path):
    plain = solution(place=(46.0, 15.0, 300.0), frame="IGS20")
    converted = Conversion("EPSG:4258").convert(plain)
    [point] = find(write(tmp_path / "a.gpx", [converted]), "trkpt")
    assert point.attrib == {"lat": "46.000000000", "lon": "15.000000000"}
    [feature] = json.loads(write(tmp_path / "a.geojson", [converted]).read_text())["features"]
    assert 4e-6 < 46 - feature["properties"]["latitude"] < 7e-6  # 35 years of the plate's motion
