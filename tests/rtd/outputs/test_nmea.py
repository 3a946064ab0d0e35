import json
import subprocess
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

import numpy as np
import pytest
from pynmeagps import NMEAReader

from rtd.errors import UsageError
from rtd.outputs.nmea import SENTENCES, NmeaFormat, short_gga
from solvers.models.geoid import Geoid
from solvers.solution import Quality
from tests.rtd.outputs.samples import PLACE, solution
from tests.support import tool


def parsed(data):
    """The last sentence of each type, as pynmeagps reads it, checksum included."""
    messages = [NMEAReader.parse(line, validate=1) for line in data.splitlines(keepends=True)]
    return {message.msgID: message for message in messages}


def gga_fields(given, **options):
    return NmeaFormat(sentences=["GGA"], **options).format(given).decode()[:-5].split(",")


def test_pynmeagps_reads_every_figure_back():
    read = parsed(NmeaFormat().format(solution()))
    assert tuple(read) == SENTENCES
    gga, rmc, gst, gsa, _, vtg, zda = read.values()
    assert (gga.lat, gga.lon) == (rmc.lat, rmc.lon) == pytest.approx(PLACE[:2], abs=1e-9)
    assert (gga.numSV, gga.HDOP, gga.diffAge, int(gga.diffStation)) == (18, 0.87, 1.2, 42)
    assert (str(rmc.date), str(rmc.time)) == ("2024-02-29", "23:59:52")
    assert (zda.year, zda.month, zda.day) == (2024, 2, 29)
    assert (vtg.cogt, vtg.sogk, vtg.sogn) == (rmc.cog, 18.0, rmc.spd) == (323.13, 18.0, 9.719)
    assert (gst.stdMajor, gst.stdMinor, gst.orient, gst.stdAlt) == (0.03, 0.01, 45, 0.04)
    assert (gsa.PDOP, gsa.HDOP, gsa.VDOP) == (1.5, 0.87, 1.22)


# gpsd 3.22 knows neither GQGSV nor the system id of GNGSA, so with GN it misses some used flags.
@pytest.mark.parametrize(
    ("talker", "used"), [("GN", {(0, 13), (6, 3)}), ("GP", {(6, 3), (2, 11), (3, 45)})]
)
def test_gpsd_sees_an_rtk_fix_and_the_sky(talker, used):
    nmea = NmeaFormat(talker)
    stream = b"".join(nmea.format(solution(second)) for second in range(12))
    output = subprocess.run([tool("gpsdecode")], input=stream, capture_output=True, check=True)
    reports = [json.loads(line) for line in output.stdout.splitlines()]
    fix = [report for report in reports if report["class"] == "TPV"][-1]
    assert (fix["mode"], fix["status"], fix["time"]) == (3, 3, "2024-03-01T00:00:03.000Z")
    assert (fix["lat"], fix["lon"]) == pytest.approx(PLACE[:2], abs=2e-9)
    assert (fix["altHAE"], fix["speed"]) == pytest.approx((PLACE[2], 5), abs=0.001)
    sky = [report["satellites"] for report in reports if "satellites" in report][-1]
    seen = {(each["gnssid"], each["svid"]): each for each in sky}
    assert all(seen[satellite]["used"] for satellite in used | {(0, 1), (0, 12)})
    assert not seen[0, 14]["used"]
    assert [seen[3, 45][key] for key in ("el", "az", "ss")] == [78, 190, 47]


@pytest.mark.parametrize(
    ("quality", "number", "mode"),
    [("none", 0, "N"), ("single", 1, "A"), ("differential", 2, "D"), ("float", 5, "F"),
     ("fixed", 4, "R")],
)  # fmt: skip
def test_modes_agree_across_sentences(quality, number, mode):
    read = parsed(NmeaFormat().format(solution(quality=Quality(quality))))
    assert (read["GGA"].quality, read["RMC"].posMode, read["VTG"].posMode) == (number, mode, mode)
    assert (read["RMC"].status, read["GSA"].navMode) == (("A", 3) if number else ("V", 1))


def test_sentences_without_a_fix_keep_their_field_counts():
    def counts(given):
        lines = NmeaFormat().format(given).splitlines()
        return {line[3:6]: line.count(b",") for line in lines if b"GSV" not in line}

    assert counts(solution(quality=Quality.NONE)) == counts(solution())


def test_rounding_carries_into_degrees_and_the_date():
    given = solution(7.999, place=(52.99999999999, -8.99999999999, 0))
    assert gga_fields(given)[1:6] == ["000000.00", "5300.0000000", "N", "00900.0000000", "W"]
    assert str(parsed(NmeaFormat().format(given))["RMC"].date) == "2024-03-01"


def test_altitude_and_separation_add_up_to_the_height_exactly():
    for latitude, longitude, height in np.random.default_rng(1).uniform(-89, 89, (200, 3)).round(4):
        fields = gga_fields(solution(place=(latitude, longitude, height)))
        assert Decimal(fields[9]) + Decimal(fields[11]) == Decimal(f"{height:.4f}")


def test_a_users_geoid_applies_and_outside_it_heights_are_ellipsoidal():
    geoid = Geoid(-34, -71, 1, 1, np.full((2, 2), 12, np.float32))
    assert gga_fields(solution(), geoid=geoid)[9:12] == ["600.3456", "M", "12.0000"]
    assert gga_fields(solution(place=(0, 0, 5)), geoid=geoid)[9:12] == ["5.0000", "M", "0.0000"]


def test_age_is_never_negative_and_is_empty_without_corrections():
    assert gga_fields(solution(age=-0.06))[13:] == ["0.0", "0042"]
    assert gga_fields(solution(quality=Quality.SINGLE))[13:] == ["", ""]


def test_stated_leap_seconds_beat_the_table():
    assert gga_fields(solution(leap_seconds=19))[1] == "235951.00"


def test_gsv_comes_once_a_second():
    nmea = NmeaFormat()
    ticks = [tick for tick in range(25) if b"GSV" in nmea.format(solution(tick / 10 - 0.001))]
    assert ticks == [0, 10, 20]


def test_the_gp_talker_does_not_pass_other_systems_off_as_gps():
    lines = NmeaFormat("GP", ["VTG", "GSA"]).format(solution()).decode().split()
    assert [line[1:6] for line in lines] == [
        "GPVTG", "GPGSA", "GLGSA", "GAGSA", "GBGSA", "GQGSA",
    ]  # fmt: skip


@pytest.mark.parametrize("options", [{"talker": "GPS"}, {"sentences": ["GLL"]}])
def test_bad_choices_are_named(options):
    with pytest.raises(UsageError, match=r"'(GPS|GLL)'"):
        NmeaFormat(**options)


@pytest.mark.parametrize("height", [-9e4, 612.3, 9e6])
def test_the_gga_for_casters_fits_82_bytes(height):
    position = solution(place=(*PLACE[:2], height)).estimate.position
    sentence = short_gga(position, datetime(2024, 1, 1, 1, 2, 3, 999_999))
    gga = parsed(sentence)["GGA"]
    assert len(sentence) <= 82
    assert (gga.lat, gga.lon, gga.quality) == pytest.approx((*PLACE[:2], 1), abs=1e-6)


@pytest.mark.parametrize(("widening", "gga", "mode"), [(1, "5", "F"), (100, "2", "D")])
def test_ppp_is_differential_until_it_has_converged(widening, gga, mode):
    ppp = solution(quality=Quality.PPP)
    estimate = replace(ppp.estimate, covariance=widening * ppp.estimate.covariance)
    lines = NmeaFormat().format(replace(ppp, estimate=estimate, base=None)).decode().split()
    assert (lines[0].split(",")[6], lines[1].split(",")[12]) == (gga, mode)
