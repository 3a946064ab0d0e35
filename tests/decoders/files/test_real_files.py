"""Real files, judged by RTKLIB's convbin rewriting them in another RINEX version."""

import dataclasses
import subprocess
from itertools import islice

import numpy as np
import pytest

from decoders.files import read_records
from decoders.files.opening import open_decompressed
from decoders.records import AntennaCalibration, Ephemeris, Epoch, Klobuchar, LeapSeconds, System
from decoders.streams.decoder import StreamContext
from tests.decoders.files.samples import messages, read
from tests.support import recording, tool


def rewritten(folder, name, version, output, size=-1):
    plain, result = folder / "plain.rnx", folder / "result"
    with open_decompressed(recording(name)) as file:
        plain.write_bytes(file.read(size))
    command = [tool("convbin"), "-r", "rinex", "-v", version, "-od", "-os", "-f", "6"]
    subprocess.run([*command, output, result, plain], check=True, capture_output=True)
    return plain, result


def assert_same(mine, judged):
    for field in dataclasses.fields(mine):
        expected = getattr(judged, field.name)
        if isinstance(expected, float | tuple):
            expected = pytest.approx(expected, rel=1e-10, abs=0)
        if field.name != "accuracy":  # RTKLIB rounds it to a class
            assert getattr(mine, field.name) == expected, field.name


def measurements(epoch):
    """By satellite and band, since RINEX 2 names no codes."""
    table = {}
    for row, (satellite, code) in enumerate(zip(epoch.satellite, epoch.code, strict=True)):
        for column in ("pseudorange", "phase", "doppler"):
            if np.isfinite(value := getattr(epoch, column)[row]):
                table.setdefault((satellite, code // 32, column), set()).add(value)
    return table


@pytest.mark.parametrize(
    ("name", "version"),
    [
        ("networks/gsi-2005-092/07590920.05o.gz", "3.04"),
        ("networks/cat-2010-077/MATA0770.10o.gz", "3.04"),
        ("networks/hers-2018-001/hers0010.18O.gz", "3.04"),
        ("pairs/m8p-static/glw1277m.18o.gz", "3.04"),
        ("ppp/zimm-3days/ZIMM2350.15O.gz", "3.04"),
        ("pairs/f9p-1km/rover.obs.gz", "2.11"),
        ("pairs/kamakura-car/rover.obs.gz", "2.11"),
    ],
)
def test_observations_agree_with_convbins_rewriting(tmp_path, name, version):
    original, result = rewritten(tmp_path, name, version, "-o", size=300_000)
    ours, theirs = read(original, Epoch)[:-1], read(result, Epoch)
    assert len(ours) > 40
    for mine, judged in zip(ours, theirs[: len(ours)], strict=True):
        assert abs(mine.time - judged.time) < 1e-6
        mine, judged = measurements(mine), measurements(judged)
        assert {key for key in mine if key[0] // 100 <= System.GALILEO} <= judged.keys()
        # RINEX 3 can hold more signals on a band than RINEX 2 does.
        assert all(mine[key] & values for key, values in judged.items() if key in mine)


@pytest.mark.parametrize(
    ("name", "version"),
    [
        ("networks/nl-2021-001/dlf10010.21g.gz", "3.04"),
        ("pairs/f9p-1km/base.nav.gz", "2.11"),
        ("pairs/kamakura-car/base.nav.gz", "3.02"),
    ],
)
def test_ephemerides_agree_with_convbins_rewriting(tmp_path, name, version):
    original, result = rewritten(tmp_path, name, version, "-n")
    ours = {
        (each.satellite, each.toe, each.issue, getattr(each, "message", "")): each
        for each in read(original, Ephemeris)
    }
    theirs = read(result, Ephemeris)
    assert len(theirs) > 5
    for judged in theirs:
        mine = ours[judged.satellite, judged.toe, judged.issue, getattr(judged, "message", "")]
        assert_same(mine, judged)


def test_a_raw_log_and_convbins_rinex_of_it_give_the_same_records(tmp_path):
    log = recording("captures/f9p-static-rtkfix.ubx")
    rinex, navigation = tmp_path / "a.obs", tmp_path / "a.nav"
    command = [tool("convbin"), "-r", "ubx", "-o", rinex, "-n", navigation, log]
    subprocess.run(command, check=True, capture_output=True)
    assert len(read(log, Epoch)) == len(read(rinex, Epoch)) > 10
    preview = read(log, observations=False)
    assert not any(isinstance(record, Epoch) for record in preview)
    decoded = {(each.satellite, each.toe): each for each in preview if isinstance(each, Ephemeris)}
    theirs = read(navigation, Ephemeris)
    assert theirs
    for judged in theirs:
        assert_same(decoded[judged.satellite, judged.toe], judged)


@pytest.mark.parametrize(
    "name", ["ppp/igs-2016-044/brmu0440.16d.Z", "networks/nl-2021-001/zegv0010.21d.gz"]
)
def test_a_day_of_hatanaka_is_whole(name):
    records = read(recording(name))
    assert len(records) == 1 + 2880
    assert np.nanmedian(records[1].cn0) > 30


def test_phase_follows_code_on_every_signal_of_a_multi_gnss_file():
    path = recording("ppp/esbc-2020-177/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz")
    _, first, second = islice(read_records(path, StreamContext()), 3)
    first = first.select(first.satellite // 100 != System.SBAS)  # their code is too noisy
    _, before, after = np.intersect1d(first.signal, second.signal, return_indices=True)
    by_phase = (second.phase[after] - first.phase[before]) * 299_792_458 / first.frequency[before]
    by_code = second.pseudorange[after] - first.pseudorange[before]
    assert np.isfinite(by_phase).sum() > 100
    assert np.nanmax(np.abs(by_phase - by_code)) < 8  # m, in up to 20 km of change


def test_a_navigation_header_gives_ionosphere_and_leap_seconds():
    for name in ("networks/hers-2018-001/brdc0010.18n.gz", "pairs/kamakura-car/base.nav.gz"):
        ionosphere, leap = read(recording(name), Klobuchar | LeapSeconds)
        assert 1e-9 < ionosphere.alpha[0] < 1e-7 < 5e4 < ionosphere.beta[0] < 2e5
        assert leap.seconds == 18


def test_the_igs_antenna_file_is_read_whole():
    path = recording("antex/igs08_1719.atx.gz")
    with open_decompressed(path) as file:
        count = file.read().count(b"TYPE / SERIAL NO")
    antennas = read(path, AntennaCalibration)
    assert (len(antennas), messages(path)) == (count, "")
    assert all(len(antenna.bands) for antenna in antennas)
    assert antennas[0].satellite == 1
    assert antennas[0].bands[System.GPS, 1].offset == pytest.approx((0.279, 0, 2.3808))
