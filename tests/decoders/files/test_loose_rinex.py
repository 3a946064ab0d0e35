"""RINEX as programs really write it: a flaw costs no more than it must, and is named."""

import subprocess

import numpy as np
import pytest

from decoders.records import Ephemeris, Epoch
from tests.decoders.decoding import excerpt
from tests.decoders.files.samples import (
    RINEX_2,
    RINEX_3,
    by_signal,
    comparable,
    epoch_2,
    epoch_3,
    fields,
    header_2,
    header_3,
    labelled,
    messages,
    read,
    saved,
)
from tests.decoders.files.test_rinex_navigation import header, kepler
from tests.support import tool

LOOSE = {
    "one blank before the flag": (RINEX_3, "0000  0  4", "0000 0  4"),
    "three blanks": (RINEX_3, "0000  0  4", "0000   0  4"),
    "narrow count": (RINEX_3, "0000  0  4", "0000  0 4"),
    "no flag": (RINEX_3, "0000  0  4", "0000     4"),
    "no flag, and a clock": (RINEX_3, "0000  0  4", "0000     4       0.000123456789"),
    "no padding": (RINEX_3, "> 2022 03 04 05 06 ", ">2022 3 4 5 6"),
    "fewer decimals": (RINEX_3, ".0000000  0", ".000  0"),
    "more decimals": (RINEX_3, ".0000000  0", ".000000000  0"),
    "whole seconds": (RINEX_3, ".0000000  0", "  0"),
    "blank lines": (RINEX_3, "\nG05", "\n\nG05"),
    "types without attribute": (RINEX_3, "C1C L1C D1C S1C C2W L2W", "C1  L1  D1  S1  C2  L2 "),
    "strength with two decimals": (RINEX_3, "    45.250", "     45.25"),
    "phases with four decimals": (RINEX_3, " 105000000.000", "105000000.0000"),
    "2: one blank before the flag": (RINEX_2, "0000  0  3", "0000 0  3"),
    "2: the year in full": (RINEX_2, " 99 12", " 1999 12"),
    "2: no leading blank": (RINEX_2, " 99 12", "99 12"),
    "2: no flag": (RINEX_2, "0000  0  3", "0000     3"),
}


@pytest.mark.parametrize("case", LOOSE)
def test_a_loosely_written_file_reads_as_a_strict_one(tmp_path, case):
    text, strict, loose = LOOSE[case]
    text = text.replace("105000000.0001", "105000000.000 ")
    assert strict in text
    expected = list(map(comparable, read(saved(tmp_path, text))))
    assert list(map(comparable, read(saved(tmp_path, text.replace(strict, loose))))) == expected


def test_rinex_2_may_lose_its_last_blank_line_but_no_other(tmp_path):
    expected = list(map(comparable, read(saved(tmp_path, RINEX_2), Epoch)))
    assert list(map(comparable, read(saved(tmp_path, RINEX_2.rstrip()), Epoch))) == expected
    lines = RINEX_2.splitlines(keepends=True)
    assert len(read(saved(tmp_path, "".join(lines[:-3] + lines[-2:])), Epoch)) == 4


def test_an_unknown_system_in_the_header_costs_only_itself(tmp_path):
    label = "SYS / # / OBS TYPES"
    text = header_3(("L   14" + " C1C" * 13, label), (" " * 7 + "L7Q", label)) + epoch_3(0)
    expected = list(map(comparable, read(saved(tmp_path, header_3() + epoch_3(0)))))
    assert list(map(comparable, read(saved(tmp_path, text)))) == expected


R07, G05 = epoch_3(2).splitlines(keepends=True)[1:3]
# The change to the middle epoch, the phases and the codes that it costs, and what is said.
FLAWS = {
    "letters": ("105000000.000", "105x#0000.000", {"G05 1C"}, set(), "G05's L1C"),
    "nan": ("105000000.000", "          nan", {"G05 1C"}, set(), "G05's L1C"),
    "asterisks": (" 105000000.000", "*" * 14, {"G05 1C"}, set(), "G05's L1C"),
    "overlong": (" 105000000.000", "-12345678901.123", {"G05 1C"}, set(), "G05's L1C"),
    "Doppler": ("-1234.500", "-12-4.500", set(), set(), "G05's D1C"),
    "shifted": ("R07  ", "R07 ", {"R07 1C"}, {"R07 1C"}, "R07's C1C L1C"),
    "cut": (R07, R07[:29] + "\n", {"R07 1C"}, set(), "R07's L1C"),
    "name": ("R07", "X07", {"R07 1C"}, {"R07 1C"}, "no satellite"),
    "lost line": (R07, "", {"R07 1C"}, {"R07 1C"}, "3 satellites and states 4"),
    "doubled line": (R07, R07 * 2, set(), set(), "a repeat of R07's 1C"),
    "two versions": (R07, R07 + R07.replace("112", "113"), {"R07 1C"}, {"R07 1C"}, "differently"),
    "count too low": ("0  4", "0  2", set(), set(), "4 satellites and states 2"),
}


def measured(epoch, column):
    return {item for item in by_signal(epoch, column).items() if np.isfinite(item[1])}


@pytest.mark.parametrize("case", FLAWS)
def test_a_flaw_costs_only_its_signal(tmp_path, case):
    sound, flawed, phases, codes, said = FLAWS[case]
    whole = read(saved(tmp_path, RINEX_3), Epoch)
    path = saved(tmp_path, RINEX_3.replace(epoch_3(2), epoch_3(2).replace(sound, flawed)))
    epochs = read(path, Epoch)
    assert said in messages(path)
    assert f"line {len(header_3().splitlines()) + 11}:" in messages(path)
    for column, lost in ("phase", phases), ("pseudorange", codes):
        kept = {item for item in measured(whole[2], column) if item[0] not in lost}
        assert measured(epochs[2], column) == kept
    slipped = {signal for signal, slip in by_signal(epochs[3], "slip").items() if slip}
    assert slipped == phases | {"G05 1C"}  # which the sample flags at every epoch
    assert comparable(epochs[4]) == comparable(whole[4])


@pytest.mark.parametrize(
    ("sound", "flawed"), [("105000000.0", "105x#0000.0"), (" 105000000.0", " 10500000.0")]
)
def test_a_flaw_in_rinex_2_spares_the_other_satellites(tmp_path, sound, flawed):
    path = saved(tmp_path, header_2() + epoch_2(0).replace(sound, flawed) + epoch_2(1))
    first, second = read(path, Epoch)
    assert measured(first, "phase") < measured(second, "phase")
    assert first.phase[-4:].tolist() == [106e6, 83e6, 107e6, 84e6]
    assert by_signal(second, "slip")["G01 1C"]


def test_lines_of_two_epochs_are_never_taken_for_one(tmp_path):
    spliced = epoch_3(2).splitlines(keepends=True)[:3] + epoch_3(3).splitlines(keepends=True)[4:]
    text = header_3() + epoch_3(0) + epoch_3(1) + "".join(spliced) + epoch_3(4)
    epochs = read(saved(tmp_path, text), Epoch)
    assert [each.time.to_datetime().second for each in epochs] == [0, 1, 4]


def test_a_satellite_may_take_a_line_for_each_signal(tmp_path):
    split = G05[:67] + "\n" + f"G05{fields(None, None, None, None)}" + G05[67:]
    text = header_3() + epoch_3(2).replace(G05, split).replace("0  4", "0  5")
    expected = list(map(comparable, read(saved(tmp_path, header_3() + epoch_3(2)))))
    assert list(map(comparable, read(saved(tmp_path, text)))) == expected


def test_what_the_header_ties_to_no_signal_is_counted(tmp_path):
    text = RINEX_3.replace("C2W L2W", "C7Q L7Q").replace("R08", "E08")
    assert "passed over 5 GPS L7Q phases, 5 Galileo records" in messages(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("kind", "name", "satellite"),
    [("N: GPS", "93", 401), ("J: QZSS", " 1", 401), ("L: GAL", "11", 211), ("N: GNSS", "J 1", 401)],
)
def test_rinex_2_navigation_of_later_systems(tmp_path, kind, name, satellite):
    first = labelled((f"{'2.12':>9}{'':11}{kind}", "RINEX VERSION / TYPE"), ("", "END OF HEADER"))
    body = kepler(name).replace("2022 03 05 23 45 00", "22 03 05 23 45 00.0")
    body = body if name[0] == "J" else body.replace("\n ", "\n")
    [ephemeris] = read(saved(tmp_path, first + body))
    [expected] = read(saved(tmp_path, header(3.04) + kepler("J01")))
    assert (ephemeris.satellite, ephemeris.toe, ephemeris.m0) == (satellite, expected.toe, 1)


@pytest.fixture(scope="module")
def converted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("convbin")
    log = excerpt("pairs/stromlo-rollover/base.rtcm3", folder, 0, 0.06)

    def convert(version):
        names = {flag: folder / f"{version}.{flag}" for flag in "onghqlbi"}
        files = [part for flag, name in names.items() for part in (f"-{flag}", name)]
        command = [tool("convbin"), log, "-tr", "2018/07/14", "23:00:00", "-v", version, *files]
        subprocess.run(command, check=True, capture_output=True)
        written = [name for name in names.values() if name.exists() and name.stat().st_size]
        return read(written[0], Epoch)[-1], [e for n in written[1:] for e in read(n, Ephemeris)]

    return convert


@pytest.mark.parametrize(
    ("version", "observed", "navigated"),
    [
        ("2.10", "GR", "GR"),
        ("2.11", "GRE", "GR"),
        ("2.12", "GREC", "GRE"),
        ("3.00", "GRE", "GRE"),
        ("3.01", "GREC", "GRE"),
        ("3.02", "GRECJ", "GRE"),
        ("3.03", "GRECJ", "GRE"),
    ],
)
def test_every_version_that_convbin_writes_holds_the_same(converted, version, observed, navigated):
    (newest, orbits), (epoch, ephemerides) = converted("3.04"), converted(version)

    def by_band(epoch, column):
        return {(name[:5], value) for name, value in measured(epoch, column) if name[0] in observed}

    for column in "pseudorange", "phase":
        found, expected = by_band(epoch, column), by_band(newest, column)
        assert found <= expected
        assert {band for band, _ in found} == {
            band for band, _ in expected if version != "2.10" or band[4] in "12"
        }

    def summary(records):
        wanted = (each for each in records if "GRECJ"[each.satellite // 100] in navigated)
        return {(each.satellite, each.toe, each.issue) for each in wanted}

    assert summary(ephemerides) == summary(orbits)
    assert {"GRECJ"[satellite // 100] for satellite, *_ in summary(orbits)} == set(navigated)
