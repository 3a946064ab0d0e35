"""SP3, clock RINEX, biases, ERP and BLQ: hand-made samples of each layout, and real files."""

import math
from datetime import datetime

import numpy as np
import pytest

from decoders.files import FileError, read_records
from decoders.records import GpsTime, Notice
from decoders.records.signals import SPEED_OF_LIGHT, parse_code
from decoders.streams.decoder import StreamContext
from tests.support import recording

NOON = GpsTime.from_datetime(datetime(2024, 3, 1, 12))
NANOSECOND = SPEED_OF_LIGHT * 1e-9
SP3 = """\
#dP2024  3  1 12  0  0.00000000       2 ORBIT IGS20 FIT  XYZ
%c M  cc GPS ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc
*  2024  3  1 12  0  0.00000000
PG05  20000.123456 -10000.000001  14000.500000    -12.345678
VG05  20000.123456 -10000.000001  14000.500000    -12.345678
PE11      0.000000      0.000000      0.000000 999999.999999
PL51   7000.000000      0.000000      0.000000      1.000000
*  2024  3  1 12 15  0.00000000
P  5  21000.000000 -10000.000000  13000.000000    -12.400000               P   P
PE11  21000.000000 -10000.000000  18000.000000      5.000000                  M
EOF
"""
CLOCKS = """\
3.04                 C                    M                      RINEX VERSION / TYPE
AS GOOD AS ANY COMMENT                                           COMMENT
   GPS                                                           TIME SYSTEM ID
                                                                 END OF HEADER
AR ABCD00XYZ 2024 03 01 12 00  0.000000  1    0.500000000000E-05
AS G05       2024 03 01 12 00  0.000000  3   -0.123456789012E-04  0.100000000000E-10
    0.100000000000E-12
AS E11       2024 03 01 12 00 30.000000  1    0.250000000000D-03
"""
SINEX = """\
%=BIA 1.00 XYZ 2024:070:00000 XYZ 2024:061:00000 2024:062:00000 A 00000004
+BIAS/SOLUTION
 OSB  G050 G05           C1C       2024:061:00000 2024:062:00000 ns                  2.0000
 OSB  G050 G05           L1C       2024:061:00000 2024:062:00000 ns                  0.3000
 OSB  G    G   ABCD00XYZ C1C       2024:061:00000 2024:062:00000 ns                  9.0000
 DSB  E101 E11           C1C  C7Q  2024:061:00000 2024:062:00000 ns                 -3.0000
-BIAS/SOLUTION
"""


def read(path):
    return list(read_records(path, StreamContext()))


@pytest.fixture
def parse(tmp_path):
    def parsed(text, encoding="ascii"):
        (tmp_path / "sample").write_bytes(text.encode(encoding))
        return read(tmp_path / "sample")

    return parsed


@pytest.mark.parametrize("ending, encoding", [("\n", "ascii"), ("\r\n", "utf-16")])
def test_sp3_in_si_units_without_what_is_missing_or_manoeuvring(parse, ending, encoding):
    (orbits,) = parse(SP3.replace("\n", ending), encoding)
    clocks = orbits.clocks
    assert (orbits.frame, clocks.satellite.tolist()) == ("IGS20", [5, 211])
    assert clocks.times.tolist() == [NOON.nanoseconds, (NOON + 900).nanoseconds]
    assert orbits.position[0, 0] == pytest.approx([20000123.456, -10000000.001, 14000500], abs=1e-6)
    assert np.isnan(orbits.position[:, 1]).all()
    np.testing.assert_allclose(clocks.clock, [[-12.345678e-6, np.nan], [-12.4e-6, 5e-6]])
    assert clocks.predicted_from == NOON + 900


def test_positions_after_a_damaged_epoch_line_are_not_given_the_time_before(parse):
    third = "*  2024  3  1 12 3x  0.00000000\nPG05  22000.000000 -10000.000000  12000.000000"
    notice, orbits = parse(SP3.replace("EOF", third + "    -12.500000"))
    assert "line 11" in notice.message
    assert orbits.position[-1, 0, 0] == 21e6


def test_clocks_of_satellites_only(parse):
    (clocks,) = parse(CLOCKS)
    assert clocks.times.tolist() == [NOON.nanoseconds, (NOON + 30).nanoseconds]
    np.testing.assert_allclose(clocks.clock, [[-0.123456789012e-4, np.nan], [np.nan, 0.25e-3]])


def test_clock_lines_need_not_share_their_columns(parse):
    (clocks,) = parse(CLOCKS + "AS G05 2024 03 01 12 01  0.0 1 -.5e-04\n")
    assert clocks.times[-1] == (NOON + 60).nanoseconds
    np.testing.assert_array_equal(clocks.clock[:, 0], [-0.123456789012e-4, np.nan, -0.5e-4])


def test_a_clock_that_is_cut_short_is_skipped_and_named(parse):
    notice, clocks = parse(CLOCKS + "AS G05       2024 03 01 12 01  0.000000  1   -0.0123")
    assert isinstance(notice, Notice) and "line 9" in notice.message
    assert len(clocks.times) == 2


@pytest.mark.parametrize("text", [SP3, CLOCKS])
def test_another_time_scale_is_refused(parse, text):
    with pytest.raises(FileError, match=r"UTC.*use a product in GPS time"):
        parse(text.replace(" GPS ", " UTC "))


def test_bias_sinex_gives_the_satellites_biases(parse):
    period, phases = parse(SINEX)
    assert (phases.satellite.tolist(), phases.code.tolist()) == ([5], [parse_code("1C")])
    assert phases.delay == pytest.approx([0.3 * NANOSECOND])
    assert (period.start, period.end) == (NOON + -43_200, NOON + 43_200)
    assert period.biases == (
        (5, parse_code("1C"), None, pytest.approx(2 * NANOSECOND)),
        (211, parse_code("1C"), parse_code("7Q"), pytest.approx(-3 * NANOSECOND)),
    )


def test_a_real_dcb_file():
    (month,) = read(recording("ppp/igs3-2018-001/P1C11801.DCB.gz"))
    assert month.start == GpsTime.from_datetime(datetime(2018, 1, 1))
    assert len(month.biases) == 32
    expected = 2, parse_code("1W"), parse_code("1C"), pytest.approx(-1.277 * NANOSECOND)
    assert month.biases[1] == expected


def test_a_real_erp_file():
    (poles,) = read(recording("ppp/igs3-2018-001/igs19827.erp.gz"))
    assert (len(poles.mjd), poles.mjd[0]) == (7, 58118.5)
    assert poles.pole[0] == pytest.approx([0.060208, 0.247131])


def test_a_real_blq_file():
    (loading,) = read(recording("ppp/zimm-3days/ocean.blq"))
    assert loading.name == "ZIMM"
    assert np.degrees(loading.place) == pytest.approx([46.8771, 7.4653])
    assert (loading.amplitude[1, 0], loading.lag[2, 10]) == (0.00272, math.radians(-176.4))


def test_a_station_that_lacks_a_row_does_not_take_the_next_ones(parse):
    row = "  .00100" * 11 + "\n"
    notice, loading = parse("$$ loading\n  ONE\n" + row * 5 + "  TWO\n" + row * 6)
    assert "ONE" in notice.message
    assert (loading.name, loading.place) == ("TWO", None)
