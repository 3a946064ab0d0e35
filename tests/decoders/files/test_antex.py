import numpy as np
import pytest

from decoders.files import FileError
from decoders.records import AntennaCalibration, System
from tests.decoders.files.samples import labelled, messages, read, saved

HEADER = labelled(
    ("     1.4            M", "ANTEX VERSION / SYST"),
    ("A", "PCV TYPE / REFANT"),
    ("", "END OF HEADER"),
)


def antenna(identity, azimuth_step=0, *pairs):
    azimuths = range(0, 361, azimuth_step) if azimuth_step else []
    numbers = labelled(("      1.00     -2.00     90.00", "NORTH / EAST / UP"))
    numbers += "   NOAZI    0.00   -1.50    3.00\n"
    numbers += "".join(f"{each:8.1f}    0.00{each:8.2f}    3.00\n" for each in azimuths)
    return (
        labelled(("", "START OF ANTENNA"), (identity, "TYPE / SERIAL NO"))
        + labelled((f"{azimuth_step:8.1f}", "DAZI"), ("0.0  90.0  45.0", "ZEN1 / ZEN2 / DZEN"))
        + labelled(*pairs, ("   E05", "START OF FREQUENCY"))
        + numbers
        + labelled(("   E05", "END OF FREQUENCY"), ("   E05", "START OF FREQ RMS"))
        + numbers.replace("90.00", " 0.10")
        + labelled(("   E05", "END OF FREQ RMS"), ("", "END OF ANTENNA"))
    )


RECEIVER = antenna("LEIAR25.R4      LEIT725", 180)


def test_a_receiver_antenna_is_east_north_up_in_metres(tmp_path):
    (read_back,) = read(saved(tmp_path, HEADER + RECEIVER))
    assert (read_back.name, read_back.serial, read_back.satellite) == (
        "LEIAR25.R4 LEIT",
        "725",
        None,
    )
    band = read_back.bands[System.GALILEO, 5]
    assert band.offset == pytest.approx((-0.002, 0.001, 0.09))
    assert np.degrees(band.angles) == pytest.approx([0, 45, 90])
    assert band.pattern == pytest.approx([0, -0.0015, 0.003])
    assert band.pattern_by_azimuth[:, 1] == pytest.approx([0, 0.18, 0.36])


def test_a_satellite_antenna_keeps_its_axes_and_has_a_period(tmp_path):
    since = "  2016    11    17     0     0    0.0000000", "VALID FROM"
    text = HEADER + antenna(f"{'GALILEO-2':<20}{'E07':<20}E207", 0, since)
    (read_back,) = read(saved(tmp_path, text))
    assert (read_back.satellite, read_back.valid_until) == (207, None)
    assert str(read_back.valid_from) == "2016-11-17T00:00:00.000"
    (band,) = read_back.bands.values()
    assert band.offset == pytest.approx((0.001, -0.002, 0.09))
    assert band.pattern_by_azimuth is None


def test_damage_costs_only_its_antenna(tmp_path):
    path = saved(tmp_path, HEADER + RECEIVER.replace("-1.50", "-1,50") + RECEIVER + RECEIVER[:600])
    damaged, sound = read(path, AntennaCalibration)
    assert len(sound.bands) == 1
    assert "line 42: skipped an antenna (it is cut short)" in messages(path)
    with pytest.raises(FileError, match="line 8: "):
        len(damaged.bands)


def test_relative_calibrations_are_refused(tmp_path):
    with pytest.raises(FileError, match="relative"):
        read(saved(tmp_path, HEADER.replace("\nA ", "\nR ") + RECEIVER))
