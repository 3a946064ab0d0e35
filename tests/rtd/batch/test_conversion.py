import dataclasses
import gzip

import numpy as np
import pytest
from typer.testing import CliRunner

from decoders.files import read_records
from decoders.records import Ephemeris, Epoch, Klobuchar, Station
from decoders.streams.decoder import StreamContext
from decoders.ubx.encode import encode_rawx
from rtd.cli import application
from rtd.errors import NoResultError, UsageError
from tests.decoders.decoding import decode_twice, excerpt, noon, only, recorded_frames
from tests.decoders.rtklib import FIXED, convbin, distances, rnx2rtkp
from tests.decoders.samples import TIME, epoch, msm, relayed
from tests.support import recording


def run(log, out, *options):
    return CliRunner().invoke(
        application(), ["convert", str(log), "--out", str(out), *map(str, options)]
    )


def convert(log, folder, *options):
    out = folder / f"{log.stem}.obs"
    result = run(log, out, *options)
    assert result.exit_code == 0, result.exception
    return out, out.with_suffix(".nav")


def read(path, kind):
    return only(kind, list(read_records(path, StreamContext())))


def both_ways(name, folder, start, end, *options):
    log = excerpt(name, folder, start, end)
    ours = convert(log, folder, *options)
    return ours, convbin(log, folder, read(ours[0], Epoch)[0].time if "rtcm" in name else None)


def test_rtklib_gets_the_same_positions_as_from_convbin(tmp_path):
    rovers, bases = (
        both_ways(f"pairs/stromlo-rollover/{name}.rtcm3", tmp_path, 0, 0.1)
        for name in ("rover", "base")
    )
    base = read(bases[0][0], Station)[0].position
    single, relative = [], []
    for rover, (observations, _) in zip(rovers, bases, strict=True):
        single.append(rnx2rtkp(tmp_path, rover, pos1_navsys=61))
        files = rover[0], observations, rover[1]
        relative.append(rnx2rtkp(tmp_path, files, base, pos1_navsys=57))
    assert len(distances(*single)) > 100
    assert len(distances(*relative, FIXED)) > 100
    assert distances(*single).max() < 0.001
    assert distances(*relative).max() < 0.001


def test_and_the_same_from_a_ublox(tmp_path):
    rovers = both_ways("pairs/m8p-static/rover.ubx", tmp_path, 0, 0.1)
    base = tmp_path / "base.18o"
    base.write_bytes(gzip.decompress(recording("pairs/m8p-static/glw1277m.18o.gz").read_bytes()))
    position = next(
        r for r in read_records(base, StreamContext()) if isinstance(r, Station)
    ).position
    single = [rnx2rtkp(tmp_path, rover, pos1_navsys=5) for rover in rovers]
    relative = [rnx2rtkp(tmp_path, (obs, base, nav), position) for obs, nav in rovers]
    assert len(distances(*single)) > 100
    assert len(distances(*relative, FIXED)) > 50
    assert distances(*single).max() < 0.001
    assert distances(*relative).max() < 0.001


@pytest.mark.parametrize(
    "name", ["captures/qzsl6-20221213-010900.rtcm", "captures/qzsl6-20230919-114418.ubx"]
)
def test_the_files_read_back_as_the_log_does(tmp_path, name):
    records = decode_twice(recorded_frames(name))
    observations, navigation = convert(recording(name), tmp_path)
    for again, original in zip(read(observations, Epoch), only(Epoch, records), strict=True):
        again = again.select(again.signal.argsort())
        assert again.time == original.time
        assert (again.slip >= original.slip).all()
        for column in "signal frequency pseudorange phase doppler cn0 half_cycle".split():  # noqa: SIM905
            np.testing.assert_allclose(
                getattr(again, column), getattr(original, column), 0, 0.00051
            )
    originals = sorted(only(Ephemeris, records), key=lambda each: (each.satellite, each.toe))
    for again, original in zip(read(navigation, Ephemeris), originals, strict=True):
        for field in dataclasses.fields(original):
            expected = getattr(original, field.name)
            if isinstance(expected, float | tuple):
                expected = pytest.approx(expected, rel=1e-12, abs=0, nan_ok=True)
            assert getattr(again, field.name) == expected, field.name


def test_the_header_has_the_marker_below_a_rough_position(tmp_path):
    log = recording("pairs/m8p-static/rover.ubx")
    options = "--interval", 30, "--antenna", "TRM55971.00 NONE", "--antenna-height", 100
    observations, navigation = convert(log, tmp_path, *options)
    (station,) = read(observations, Station)
    assert station.antenna.split() == ["TRM55971.00", "NONE"]
    assert station.antenna_offset == (0, 0, 100)
    antenna = np.array([3774088.682, -601663.035, 5089318.229])
    below = antenna * (1 - 100 / np.linalg.norm(antenna))
    assert np.linalg.norm(station.position - below) < 10
    assert len(read(observations, Epoch)) == 40
    (written,), (heard,) = read(navigation, Klobuchar), set(read(log, Klobuchar))
    assert written.alpha + written.beta == pytest.approx(heard.alpha + heard.beta, rel=1e-4, abs=0)


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log.ubx"


def flags(log, epochs, *options):
    log.write_bytes(b"".join(encode_rawx(each, 18) for each in epochs))
    epochs = read(convert(log, log.parent, *options)[0], Epoch)
    return {round(each.time - TIME): each.slip[0] for each in epochs}


def test_thinning_loses_no_slip(log):
    epochs = (epoch(TIME + n, slip=n == 13) for n in range(31))
    assert flags(log, epochs, "--interval", 10) == {0: 1, 10: 0, 20: 1, 30: 0}


def test_a_resolved_half_cycle_is_flagged_as_a_slip(log):
    epochs = (epoch(TIME + n, half_cycle=n < 2) for n in range(4))
    assert flags(log, epochs) == {0: 1, 1: 0, 2: 1, 3: 0}


def test_epochs_that_go_back_are_left_out(log):
    epochs = (epoch(TIME + n) for n in (0, 20, -30, 21, 22))
    assert flags(log, epochs) == {0: 1, 20: 0, 21: 1, 22: 0}
    replayed = (epoch(TIME + n) for n in (0, 20, 1, 21, 22))  # the count is not lost by that
    assert flags(log, replayed) == {0: 1, 20: 0, 21: 0, 22: 0}


@pytest.mark.parametrize(
    ("name", "beside"),
    [
        ("site0370.24o", "site0370.24p"),
        ("SITE00DEU_R_20240370000_01D_30S_MO.rnx", "SITE00DEU_R_20240370000_01D_MN.rnx"),
        ("site", "site.nav"),
    ],
)
def test_the_navigation_file_is_named_by_the_same_convention(log, name, beside):
    log.write_bytes(relayed(0) + encode_rawx(epoch(), 18))
    assert run(log, log.with_name(name)).exit_code == 0
    assert {path.name for path in log.parent.iterdir()} == {log.name, name, beside}


def test_a_log_without_a_week_needs_a_date(log):
    log.write_bytes(msm([epoch()])[0][0])
    assert "--date" in str(run(log, log.with_suffix(".obs")).exception)
    result = run(log, log.with_suffix(".obs"), "--date", "2024-02-07")
    assert "no ephemerides" in result.stderr
    assert read(log.with_suffix(".obs"), Epoch)[0].time - noon("2024-02-07") == -2400


@pytest.mark.parametrize(
    ("out", "options", "words"),
    [
        ("log.ubx", [], "overwrite"),
        ("site.nav", [], "end it in .obs"),
        ("site.obs.gz", [], "end it in .obs"),
        (".", [], "not a plain file"),
        ("log.ubx/site.obs", [], "Cannot write"),
        ("site.obs", ["--interval", "0"], "--interval"),
        ("site.obs", ["--antenna-height", "nan"], "--antenna-height"),
        ("site.obs", ["--interval", "7"], "no observations on multiples"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(log, out, options, words):
    data = encode_rawx(epoch(), 18)
    log.write_bytes(data)
    error = run(log, log.parent / out, *options).exception
    assert isinstance(error, UsageError | NoResultError)
    assert words in str(error)
    assert [path.read_bytes() for path in log.parent.iterdir()] == [data]


def test_rinex_is_not_converted(tmp_path):
    error = run(recording("pairs/f9p-1km/rover.obs.gz"), tmp_path / "site.obs").exception
    assert "holds RINEX observations" in str(error)
