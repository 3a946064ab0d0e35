import math

import pytest

from decoders.files import FileError
from decoders.records import Epoch, Station
from decoders.streams.decoder import StreamContext
from tests.decoders.files.samples import (
    RINEX_2,
    RINEX_3,
    by_signal,
    comparable,
    epoch_2,
    epoch_3,
    header_2,
    header_3,
    labelled,
    messages,
    read,
    saved,
)


def flagged(epoch, column):
    return [signal for signal, flag in by_signal(epoch, column).items() if flag]


@pytest.mark.parametrize("version", [3.02, 4.01])
def test_the_station_comes_first_and_then_one_row_for_each_signal(tmp_path, version):
    station, epoch = read(saved(tmp_path, header_3(version=version) + epoch_3(7.9990001)))
    assert station == Station(
        name="Zürich",
        position=(4277e3, 642e3, 4672e3),
        antenna_offset=(0.2, -0.3, 1.5),
        antenna="TRM59800.00 SCIS",
        position_source="the RINEX header's APPROX POSITION XYZ",
        height_source="the RINEX header",
    )
    assert str(epoch.time) == "2022-03-04T05:06:07.999"
    assert epoch.time.nanoseconds % 1000 == 100
    assert by_signal(epoch, "phase") == {
        "G05 1C": 105e6, "G05 2W": 82e6, "R07 1C": 112e6, "R08 1C": 117e6 + 0.125, "C21 2I": 118e6,
    }  # fmt: skip
    assert math.isnan(by_signal(epoch, "pseudorange")["C21 2I"])
    assert (epoch.doppler[0], epoch.cn0[0]) == (-1234.5, 45.25)
    assert (flagged(epoch, "slip"), flagged(epoch, "half_cycle")) == (["G05 1C"], ["R07 1C"])


def test_rinex_2_gives_one_row_for_each_band(tmp_path):
    epoch = read(saved(tmp_path, RINEX_2), Epoch)[0]
    assert str(epoch.time) == "1999-12-31T23:59:00.000"
    assert by_signal(epoch, "pseudorange") == {
        "G01 1C": 20e6, "G01 2W": 20e6 + 0.2, "G02 1W": 21e6 + 0.1, "G02 2X": 21e6 + 0.3,
        "R03 1C": 22e6, "R03 2P": 22e6 + 0.2,
    }  # fmt: skip
    assert epoch.phase.tolist() == [105e6, 82e6, 106e6, 83e6, 107e6, 84e6]


@pytest.mark.parametrize(("strength", "kept"), [(44, True), (8, False), (17, False), (230, False)])
def test_signal_strength_counts_only_in_dbhz(tmp_path, strength, kept):
    (epoch,) = read(saved(tmp_path, header_2() + epoch_2(0, strength)), Epoch)
    assert (epoch.cn0[0] == strength) if kept else math.isnan(epoch.cn0[0])


def test_a_squaring_receiver_has_half_cycles(tmp_path):
    text = header_2(("     1     2", "WAVELENGTH FACT L1/2")) + epoch_2(0)
    assert flagged(read(saved(tmp_path, text))[1], "half_cycle") == ["G01 2W", "G02 2X"]


def test_glonass_channels_come_from_the_header_or_the_context(tmp_path):
    path, context = saved(tmp_path, RINEX_3), StreamContext()
    assert math.isnan(by_signal(read(path)[1], "frequency")["R08 1C"])
    context.glonass_channels[8] = 6
    frequency = by_signal(read(path, context=context)[1], "frequency")
    assert (frequency["R07 1C"], frequency["R08 1C"]) == (1600.3125e6, 1605.375e6)


@pytest.mark.parametrize(("system", "second"), [("GAL", 0), ("BDT", 14), ("GLO", 18)])
def test_times_become_gps_time_despite_stale_leap_seconds(tmp_path, system, second):
    header = header_3((f"{system:>51}", "TIME OF FIRST OBS"), ("    15", "LEAP SECONDS"))
    assert read(saved(tmp_path, header + epoch_3(0)))[1].time.to_datetime().second == second


def test_the_header_dates_streams_that_carry_no_week(tmp_path):
    header = header_3(("  2022     3     4     5     6    0.0000000     GPS", "TIME OF FIRST OBS"))
    context = StreamContext()
    read(saved(tmp_path, header), context=context, observations=False)
    assert str(context.place(5 * 86_400, 7 * 86_400).time) == "2022-03-04T00:00:00.000"


def test_scale_factors_are_divided_out(tmp_path):
    header = header_3(("G   10   1 L2W", "SYS / SCALE FACTOR"), ("R  100", "SYS / SCALE FACTOR"))
    assert read(saved(tmp_path, header + epoch_3(0)))[1].phase[:3].tolist() == [105e6, 82e5, 112e4]


def test_events_change_the_station_and_the_types_in_their_place(tmp_path):
    event = f">{'':30}4  3\n" + labelled(
        (f"{0:14.4f}" * 3, "APPROX POSITION XYZ"),
        ("2.0 0 0", "ANTENNA: DELTA H/E/N"),
        ("R    2 C2C L2C", "SYS / # / OBS TYPES"),
    )
    text = header_3() + epoch_3(0) + epoch_3(0, flag=6) + event + epoch_3(1, flag=1)
    _, before, station, after = read(saved(tmp_path, text))
    assert (station.name, station.position, station.antenna_offset) == ("Zürich", None, (0, 0, 2))
    assert "R07 1C" in by_signal(before, "phase")
    assert "R07 2C" in by_signal(after, "phase")
    assert after.slip.all()


@pytest.mark.parametrize("text", [RINEX_2, RINEX_3], ids=["2", "3"])
def test_files_joined_end_to_end_are_read_through(tmp_path, text):
    records = read(saved(tmp_path, text + "\n" + text.replace("Zürich", "Geneva")))
    assert [type(record) for record in records] == 2 * [Station, *[Epoch] * 5]


DAMAGE = {
    "lost line": lambda lines: [lines[0], *lines[2:]],
    "doubled line": lambda lines: [*lines[:2], *lines[1:]],
    "bad date": lambda lines: [lines[0][:7] + "77" + lines[0][9:], *lines[1:]],
    "bad epoch line": lambda lines: ["?" + lines[0][9:], *lines[1:]],
}


@pytest.mark.parametrize(
    ("header", "epoch", "damage"),
    [(header_2, epoch_2, damage) for damage in DAMAGE]
    + [(header_3, epoch_3, damage) for damage in ("bad date", "bad epoch line")],
)
def test_a_damaged_epoch_costs_only_itself(tmp_path, header, epoch, damage):
    before = header() + epoch(0) + epoch(1)
    damaged = "".join(DAMAGE[damage](epoch(2).splitlines(keepends=True)))
    path = saved(tmp_path, before + damaged + epoch(3) + epoch(4))
    epochs = read(path, Epoch)
    assert [each.time.to_datetime().second for each in epochs] == [0, 1, 3, 4]
    assert [each.slip.all() for each in epochs] == [False, False, True, False]
    assert messages(path).startswith(f"{path}, line {len(before.splitlines()) + 1}: skipped")


@pytest.mark.parametrize("text", [RINEX_2, RINEX_3], ids=["2", "3"])
def test_a_file_cut_anywhere_gives_no_wrong_value(tmp_path, text):
    whole = read(saved(tmp_path, text), Epoch)
    for missing in range(1, 220):
        epochs = read(saved(tmp_path, text[:-missing]), Epoch)
        assert list(map(comparable, epochs[:4])) == list(map(comparable, whole[:4]))
        for column in ("pseudorange", "phase") if len(epochs) == 5 else ():
            kept = {item for item in by_signal(epochs[4], column).items() if item[1] > 0}
            assert kept <= set(by_signal(whole[4], column).items())


def test_notices_of_damage_are_limited(tmp_path):
    notices = messages(saved(tmp_path, header_3() + "> what?\n" + epoch_3(0)[:36] * 49))
    assert len(notices.splitlines()) == 21
    assert "30 more" in notices


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (RINEX_3[:400], "line 5: no END OF HEADER"),
        (RINEX_3.replace("3.04", "5.00"), "line 1: .*versions 2, 3 and 4"),
        (RINEX_3.replace("1.5000", "1,5000"), "line 6: .*ANTENNA: DELTA"),
        (RINEX_3.replace("SYS / # / OBS TYPES", "COMMENT"), "no observation types"),
        (RINEX_3 + "9" * 100_000, "line 37: .*limit of 16384"),
    ],
    ids=["cut", "version", "offset", "types", "line"],
)
def test_what_cannot_be_read_is_named(tmp_path, text, cause):
    with pytest.raises(FileError, match=cause):
        read(saved(tmp_path, text))


def test_without_observations_only_the_header_is_read(tmp_path):
    (station,) = read(saved(tmp_path, RINEX_3 + "9" * 100_000), observations=False)
    assert station.name == "Zürich"
