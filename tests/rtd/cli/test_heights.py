"""The same real measurements give the same marker, by every route of heights and positions."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from decoders.records import Epoch
from decoders.ubx.encode import encode_rawx
from rtd.cli.run import merge
from rtd.config.reader import make_config
from solvers.models.geodesy import to_geodetic
from tests.decoders.decoding import noon, only, records_of
from tests.rtd.short_pair import (
    BASE_ANTENNA,
    EPOCHS,
    ROVER_ANTENNA,
    ephemerides,
    epochs,
    framed,
    lowered,
    rtd,  # noqa: F401
    statement,
)
from tests.support import recording

# ruff: noqa: F811

BASE_MARKER = lowered(BASE_ANTENNA, 2.0)
XYZ = "--base-position={:.4f},{:.4f},{:.4f}".format(*BASE_MARKER)
LATITUDE, LONGITUDE, HEIGHT = to_geodetic(BASE_MARKER)
GEODETIC = [math.degrees(LATITUDE), math.degrees(LONGITUDE), HEIGHT]


def raised(name, height):
    """The height is first stated halfway through."""
    return [epochs(name)[:10], statement(name, height), epochs(name)[10:]]


def assert_at(outcome, marker, count=EPOCHS):
    assert outcome.status == 0, outcome.said
    assert len(outcome.fixes()) == count
    assert np.linalg.norm(outcome.fixes().mean(axis=0) - marker) < 0.1  # the antennas are unlike


@pytest.mark.parametrize(
    ("height", "flags", "words"),
    [
        (2.0, "", "from RTCM 1006 antenna height 2.0000 m, from RTCM 1006"),
        (2.0, XYZ, "as given antenna height 2.0000 m, from RTCM 1006"),
        (2.0, "--base-position={:.9f},{:.9f},{:.4f}".format(*GEODETIC), "as given"),
        (0.7, f"{XYZ} --base-antenna-height 2", "antenna height 2.0000 m, as given"),
        (0.0, "--base-antenna-height 2", "moves only its marker"),
        (2.0, "--base-position={},{},{}".format(*BASE_ANTENNA), "is not added again"),
    ],
)
def test_a_bases_height_counts_once(rtd, height, flags, words):
    outcome = rtd(f"solve rover --base base {flags}", base=raised("base", height))
    assert_at(outcome, ROVER_ANTENNA)
    assert words in outcome.said
    marker = outcome.said.partition("Base: marker X,Y,Z ")[2].partition(", ")[0]
    assert [*map(float, marker.split(","))] == pytest.approx(BASE_MARKER, abs=1e-3)


@pytest.mark.parametrize(
    ("stated", "flags", "source"),
    [(1.5, "", "from RTCM 1006"), (0.4, "--antenna-height 1.5", "as given")],
)
def test_a_rovers_height_leads_to_its_marker(rtd, stated, flags, source):
    outcome = rtd(
        f"solve rover --base base {flags}", rover=[ephemerides(), raised("rover", stated)]
    )
    assert_at(outcome, lowered(ROVER_ANTENNA, 1.5))
    assert f"Rover: antenna height 1.5000 m, {source}" in outcome.said


def test_converted_logs_give_what_the_logs_give(rtd):
    files = {"rover": [ephemerides(), raised("rover", 1.5)], "base": raised("base", 2.0)}
    direct = rtd("solve rover --base base", **files)
    assert rtd("convert rover --out rover.obs").status == 0
    assert rtd("convert base --out base.obs").status == 0
    for flags in "", XYZ, f"{XYZ} --base-antenna-height 2 --antenna-height 1.5":
        converted = rtd(f"solve rover.obs rover.nav --base base.obs {flags}")
        assert np.abs(converted.fixes() - direct.fixes()).max() < 0.002
        assert ("APPROX POSITION XYZ" in converted.said) == (not flags)


def test_a_converted_log_keeps_each_stations_coordinates_with_its_epochs(rtd):
    first = statement("rover", 0.5, 9), epochs("rover", 9)[:8]
    outcome = rtd(
        "convert base --out base.obs", base=[first, statement("base", 2, 5), epochs("base", 5)[8:]]
    )
    assert "station, antenna or antenna height changes" in outcome.said
    assert_at(rtd("solve rover --base base.obs"), ROVER_ANTENNA)


@pytest.mark.parametrize("form", ["RTCM", "UBX"])
def test_logs_that_begin_with_their_antennas_names_lose_nothing(rtd, form):
    for name, height in ("rover", 1.5), ("base", 2.0):
        position, antenna = statement(name, height)
        parts = [framed(each) for each in epochs(name)]
        if form == "UBX":
            measured = only(Epoch, records_of(parts, date=noon("2018-07-14")))
            parts = [encode_rawx(each, 18) for each in measured]
        parts.insert(10, framed(position))
        Path(name).write_bytes(b"".join([framed(antenna, ephemerides()), *parts]))
    outcome = rtd(f"solve rover --base base {XYZ}")
    assert_at(outcome, lowered(ROVER_ANTENNA, 1.5))
    assert np.ptp(outcome.fixes(), axis=0).max() < 0.05


def test_a_report_says_where_coordinates_and_heights_came_from(rtd):
    flags = f"{XYZ} --antenna-height 1.5 --mode static --report r.html"
    outcome = rtd(f"solve rover --base base {flags}", base=raised("base", 2.0))
    assert np.linalg.norm(outcome.fixes()[-1] - lowered(ROVER_ANTENNA, 1.5)) < 0.06
    rover, base = json.loads(Path("r.json").read_text())["points"]
    assert (rover["antenna_height_source"], rover["antenna_offset_enu"]) == ("given", [0, 0, 1.5])
    assert (base["position_source"], base["antenna_height_source"]) == ("given", "RTCM 1006")
    assert "from RTCM 1006" in Path("r.html").read_text()


def test_the_mask_and_the_systems_leave_satellites_out(rtd):
    flags = "", "--systems GPS", "--systems gps --elevation-mask 25"
    counts = [rtd(f"solve rover {each}").rows[-1]["satellites"] for each in flags]
    assert counts[0] > counts[1] > counts[2] >= 4


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--base-position=149.0,-35.3,800", "first the latitude"),
        ("--base-position=0,0,0", "all zeros"),
        ("--base-position=35S,149E,800", "south and west negative"),
        ("--antenna-height nan", "--antenna-height must be"),
        ("--base-antenna-height 1 --base-antenna-height 2", "do not fit"),
        ("--elevation-mask 90", "--elevation-mask must be"),
        ("--systems gps,galilei", "galileo"),
    ],
)
def test_what_cannot_be_meant_is_refused(rtd, flags, words):
    outcome = rtd(f"solve rover --base base {flags}")
    assert (outcome.status, words in outcome.said) == (2, True), outcome.said


def test_flags_and_keys_give_the_same_settings():
    url = "tcp://127.0.0.1:1"
    rover, solver = {"antenna_height": 1.5}, {"elevation_mask": 15, "systems": ["gps"]}
    base = {"url": url, "position": GEODETIC, "antenna_height": 2}
    configured = make_config({"rover": {"url": url, **rover}, "base": [base], "solver": solver})
    settings = configured.engine_settings()
    assert settings.base_positions[0] == pytest.approx(BASE_MARKER, abs=1e-4)
    assert (settings.antenna_height, settings.base_antenna_heights) == (1.5, (2,))
    per_base = {"position": [GEODETIC], "antenna_height": [2]}
    flagged = merge(None, url, [url], keys={"rover": rover, "solver": solver}, base_keys=per_base)
    assert flagged.engine_settings() == settings


def test_a_rover_that_is_its_own_base_is_warned_of(rtd):
    assert "very same measurements" not in rtd("solve rover --base base").said
    copy = [statement("rover"), epochs("rover")]
    assert "very same measurements" in rtd("solve rover --base base", base=copy).said


def test_a_calibration_at_one_end_alone_is_warned_of(rtd):
    antex = recording("pairs/stromlo-rollover/base.rtcm3").parents[2] / "antex/igs08_1719.atx.gz"
    assert "the rover names no antenna" in rtd(f"solve rover {antex} --base base").said


def two_stations(first, second):
    """The base is station 5. Station 9 is the rover's twin, 70 m away, and states itself often."""
    stations = {
        5: [statement("base", 0, 5) * (n == 7) + x for n, x in enumerate(epochs("base", 5))],
        9: [statement("rover", 0, 9) + x for x in epochs("rover", 9)],
    }
    return list(zip(stations[first], stations[second], strict=True))


@pytest.mark.parametrize(
    ("order", "flags"), [((5, 9), ""), ((9, 5), "--base-position={},{},{}".format(*BASE_ANTENNA))]
)
def test_of_two_stations_on_one_link_the_first_or_the_one_given_is_used(rtd, order, flags):
    outcome = rtd(f"solve rover --base base {flags}", base=two_stations(*order))
    assert_at(outcome, ROVER_ANTENNA)
    assert {row["base"]["id"] for row in outcome.rows} == {5}
    assert "only station 5 is used" in outcome.said


def test_another_stations_coordinates_are_never_used(rtd):
    outcome = rtd("solve rover --base base", base=[statement("rover", 0, 9), epochs("base", 5)])
    assert {row["quality"] for row in outcome.rows} == {"single"}
    assert "the only coordinates are station 9's" in outcome.said
