import math

import pytest

from decoders.records import KeplerEphemeris, Klobuchar, LeapSeconds
from tests.decoders.files.samples import labelled, messages, read, saved


def record(name, values, time="2022 03 05 23 45 00"):
    text = time + "".join(f"{value:19.12E}".replace("E", "D") for value in values)
    lines = [text[start : start + 76] for start in range(0, len(text), 76)]
    return f"{name} " + "\n    ".join(lines) + "\n"


def kepler(name, toe=603_900, sources=0, accuracy=2.0):
    orbit = [1e-4, 1e-12, 0, 77, 5, 4e-9, 1, 1e-6, 0.01, 2e-6, 5153.6, toe, 1e-8, 2, 2e-8]
    rest = [0.95, 200, 0.5, -8e-9, 1e-10, sources, 2199, 0, accuracy, 0, -5e-9, 333, 6e5, 4]
    return record(name, orbit + rest)


def header(version, *pairs):
    first = f"{version:9.2f}{'':11}NAVIGATION DATA     M", "RINEX VERSION / TYPE"
    return labelled(first, *pairs, ("", "END OF HEADER"))


GLONASS = record("R05", [1e-5, 1e-12, 0, 2e4, 1, 1e-9, 0, 12e3, 2, 0, -4, -1e4, 3, 0])


def test_each_systems_times_and_delays_are_put_in_common_terms(tmp_path):
    body = kepler("G01", toe=0) + kepler("C01") + kepler("C20") + GLONASS + kepler("I02")
    gps, geostationary, beidou, glonass, notice = read(saved(tmp_path, header(3.04) + body))
    assert "passed over 1 NavIC," in notice.message
    assert (gps.toe - gps.toc, gps.clock_issue, gps.group_delays) == (900, 333, (-5e-9, 0))
    assert str(beidou.toe) == str(beidou.toc) == "2022-03-05T23:45:14.000"
    assert (geostationary.message, beidou.message, beidou.clock_issue) == ("D2", "D1", 4)
    assert (str(glonass.toe), glonass.issue, glonass.channel) == ("2022-03-05T23:45:18.000", 11, -4)
    assert (glonass.position, glonass.velocity) == ((2e7, 12e6, -1e7), (1e3, 2e3, 3e3))


@pytest.mark.parametrize(
    ("sources", "message"), [(517, "INAV"), (1, "INAV"), (258, "FNAV"), (2, "FNAV")]
)
def test_galileos_two_messages_are_kept_apart(tmp_path, sources, message):
    (galileo,) = read(saved(tmp_path, header(3.04) + kepler("E11", sources=sources, accuracy=-1)))
    assert galileo.message == message
    assert math.isnan(galileo.accuracy)


def test_rinex_4_gives_what_rinex_3_does_and_skips_other_records(tmp_path):
    expected = read(saved(tmp_path, header(3.05) + kepler("G01") + GLONASS))
    body = (
        f"> STO G01 LNAV\n    2022 03 05 23 45 00 GPUT\n{record('   ', [1, 2, 3])}"
        f"> ION G01 LNAV\n{record('   ', [1e-8, 2e-8, 3e-8, 4e-8, 5, 6, 7, 8, 9])}"
        f"> ION J01 LNAV\n{record('   ', range(2, 11))}"
        f"> EPH G01 CNAV\n{kepler('G01')}> EPH G01 LNAV\n{kepler('G01')}"
        f"> EPH R05 FDMA\n{GLONASS}    {0:19.12E}\n"
    )
    ionosphere = Klobuchar((1e-8, 2e-8, 3e-8, 4e-8), (5, 6, 7, 8))
    *records, notice = read(saved(tmp_path, header(4.00) + body))
    assert records == [ionosphere, *expected]
    assert "1 GPS CNAV EPH, 1 GPS LNAV STO, 1 QZSS LNAV ION" in notice.message


@pytest.mark.parametrize(("stated", "believed"), [(18, [18]), (19, [19]), (15, []), (0, [])])
def test_stale_leap_seconds_are_not_passed_on(tmp_path, stated, believed):
    path = saved(tmp_path, header(3.04, (f"{stated:6}", "LEAP SECONDS")) + GLONASS)
    assert [leap.seconds for leap in read(path, LeapSeconds)] == believed
    assert read(path)[-1].toe.to_datetime().second == max(stated, 18)


@pytest.mark.parametrize(
    "damaged",
    [
        kepler("G02")[:300] + "\n",
        kepler("G02").replace("5.153600000000D+03", "0.000000000000D+00"),
        kepler("G02").replace("5.153600000000D+03", "5.1536?0000000D+03"),
        kepler("G02").replace("5.153600000000D+03", "5.153600000000D+0"),
    ],
    ids=["cut", "zero", "letter", "column"],
)
def test_a_damaged_record_costs_only_itself(tmp_path, damaged):
    path = saved(tmp_path, header(3.04) + kepler("G01") + damaged + kepler("G03"))
    assert [each.satellite for each in read(path, KeplerEphemeris)] == [1, 3]
    assert messages(path).startswith(f"{path}, line 11: skipped the record 'G02")


def test_a_file_without_ephemerides_says_so(tmp_path):
    assert "holds no GPS" in messages(saved(tmp_path, header(3.04)))
