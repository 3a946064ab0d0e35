"""Corrected orbits, on recorded correction streams."""

import gzip
import re
import sys
from dataclasses import replace
from datetime import datetime
from functools import cache

import numpy as np
import pytest

from decoders.files import read_records
from decoders.records import GpsTime, System
from decoders.records.corrections import CodeBiasCorrections, Service, StateCorrections
from decoders.records.gpstime import WEEK
from decoders.records.signals import SPEED_OF_LIGHT, parse_code, parse_satellite
from decoders.streams.decoder import StreamContext
from rtd.engine.shared_data import SharedData
from solvers.orbits import corrections as module
from solvers.solution import Unsolvable
from tests.support import recording

HAS, IGS = "ssr/HAS_SSRA00EUH0_20260708_1933", "ssr/IGS_SSRA03IGS0_20260708_1933"
START = GpsTime.from_week(2426, 329_610)
E02 = 202
ALL = np.arange(1, 500)


@cache
def read(name, ending=".rtcm3.gz"):
    return list(read_records(recording(name + ending), StreamContext(START)))


def knowing(*streams):
    shared_data = SharedData(None)
    for stream in streams:
        for record in stream:
            shared_data.add(record)
    return shared_data


def orbits(shared_data, time):
    return shared_data.corrections.orbits_at(time, shared_data.navigation)


def states_of(name):
    return [each for each in read(name) if isinstance(each, StateCorrections)]


def ephemerides(name=HAS):
    return [each for each in read(name) if hasattr(each, "toe")]


def retagged(record, **changes):
    return replace(record, header=record.header._replace(**changes))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_two_services_agree_to_decimetres():
    has, igs = knowing(read(HAS)), knowing(read(IGS), ephemerides())
    apart, broadcast = [], []
    for seconds in range(0, 5380, 60):
        time = START + seconds
        first, second = orbits(has, time), orbits(igs, time)
        both = ALL[first.covers(ALL) & second.covers(ALL)]
        assert len(both) >= 40
        reference = second.states(both, time).position
        apart += [*(first.states(both, time).position - reference)]
        broadcast += [*(has.orbits_at(time).states(both, time).position - reference)]
    assert np.linalg.norm(apart, axis=1).max() < 0.3
    assert rms(apart) < rms(broadcast) / 5
    assert (first.frame, second.frame) == ("ITRF", "IGS20")


def test_orbits_and_clocks_do_not_jump_where_the_ephemeris_changes():
    """A wrong sign or axis would double the broadcast jump instead of cancelling it."""
    shared_data, issues, changes = knowing(read(IGS), ephemerides()), {}, {}
    for record in states_of(IGS):
        for satellite, issue in zip(record.satellite, record.ephemeris_issue, strict=True):
            if issues.setdefault(satellite, issue) != issue:
                changes.setdefault(
                    START.nearest(record.header.seconds, record.header.period), []
                ).append(satellite)
            issues[satellite] = issue
    jumps = []
    for time in sorted(changes):
        changed = np.array(changes[time])
        before, after = orbits(shared_data, time + -1), orbits(shared_data, time)
        both = changed[before.covers(changed) & after.covers(changed)]
        old, new = before.states(both, time), after.states(both, time)
        clock = SPEED_OF_LIGHT * (new.clock - old.clock)
        jumps += [*np.column_stack([new.position - old.position, clock])]
    assert len(jumps) > 100
    assert rms(np.array(jumps)[:, :3]) < 0.005
    assert rms(np.array(jumps)[:, 3]) < 0.05  # the clocks' own noise


def test_the_old_ephemeris_serves_for_a_while_if_the_new_one_is_missing():
    issues = [
        (each.header.seconds, each.ephemeris_issue[each.satellite == E02])
        for each in states_of(HAS)
    ]
    change, new = next((at, each[0]) for at, each in issues if len(each) and each[0] != 40)
    old = [each for each in ephemerides() if (each.satellite, each.issue) != (E02, new)]
    shared_data, time = knowing(states_of(HAS), old), START.nearest(change)
    assert orbits(shared_data, time + 60).covers(np.array([E02]))
    assert not orbits(shared_data, time + 100).covers(np.array([E02]))


def test_a_file_read_ahead_gives_what_the_live_stream_gave():
    ahead, live = knowing(read(HAS)), knowing(ephemerides())
    time = START + 125
    for record in states_of(HAS):
        if record.header.seconds <= time.seconds_of_week:
            live.add(record)
            live.add(record)  # as from a second mount
            live.orbits_at(START.nearest(record.header.seconds))
    used = ALL[orbits(live, time).covers(ALL)]
    first, second = orbits(ahead, time).states(used, time), orbits(live, time).states(used, time)
    assert np.array_equal(first.position, second.position)
    assert np.array_equal(first.clock, second.clock)


def test_the_end_of_the_week_is_crossed():
    lag = WEEK - 329_700
    moved = [replace(e, toe=e.toe + lag, toc=e.toc + lag) for e in ephemerides()]
    tags = [retagged(r, seconds=(r.header.seconds + lag) % WEEK) for r in states_of(HAS)]
    shifted, plain = knowing(moved, tags), knowing(read(HAS))
    for seconds in (80, 91, 200):
        time, one = START + seconds, np.array([1])
        expected = orbits(plain, time).states(one, time).clock
        found = orbits(shifted, time + lag).states(one, time + lag).clock
        assert found == pytest.approx(expected, abs=1e-12)


def test_a_second_service_waits_until_the_first_falls_silent():
    first = [each for each in states_of(HAS) if each.header.seconds < 329_800]
    second = [
        retagged(replace(each, clock=np.add(each.clock, (30, 0, 0))), service=Service(9, 9))
        for each in states_of(HAS)
    ]
    both, plain, one = knowing(first, second, ephemerides()), knowing(read(HAS)), np.array([1])
    for seconds, offset in ((100, 0), (400, 30)):
        time = START + seconds
        clocks = [orbits(each, time).states(one, time).clock[0] for each in (both, plain)]
        assert SPEED_OF_LIGHT * (clocks[0] - clocks[1]) == pytest.approx(offset, abs=1e-3)


def orbit_only(record):
    return replace(record, clock=None)


def centre_of_mass(record):
    return replace(record, orbit=record.orbit - [0.75, 0, 0, 0, 0, 0])


def another_week(record):
    gps = record.header.system is System.GPS
    return replace(record, ephemeris_issue=record.ephemeris_issue + 7 * gps)


@pytest.mark.parametrize(
    ("spoil", "seconds", "reason"),
    [
        (replace, -60, "begin after"),
        (replace, 5500, "stale"),
        (orbit_only, 100, "both an orbit and a clock"),
        (centre_of_mass, 100, "centres of mass"),
        (another_week, 100, "other issues"),
    ],
)
def test_unusable_corrections_say_why(spoil, seconds, reason):
    shared_data = knowing(map(spoil, states_of(HAS)), ephemerides())
    with pytest.raises(Unsolvable, match=reason):
        orbits(shared_data, START + seconds)


def test_corrections_without_ephemerides_say_so():
    with pytest.raises(Unsolvable, match="broadcast ephemeris"):
        orbits(knowing(read(IGS)), START)


def test_a_stream_whose_gps_ephemerides_fall_behind_is_refused():
    records = read("ppp/rt-roma-2026-037/SSRTEST_20260206_CORR")
    time = ephemerides("ppp/rt-roma-2026-037/SSRTEST_20260206_CORR")[-1].toe.nearest(504_600)
    with pytest.raises(Unsolvable, match="other issues"):
        orbits(knowing(records), time)


@pytest.mark.parametrize("sign", [1, -1])
def test_biases_of_either_sign_come_out_as_codes_own(sign):
    name = "ppp/rt-aira-2026-142/igsrts_"
    stream = [
        replace(each, bias=sign * each.bias) if isinstance(each, CodeBiasCorrections) else each
        for each in read(name + "ssr")
    ]
    shared_data = knowing(stream, read(name + "brdc", ".nav.gz"))
    orbits(shared_data, GpsTime.from_datetime(datetime(2026, 5, 22, 14, 30)))
    sinex = recording("ppp/ublox-2026-121/COD0MGXFIN_20261210000_01D_01D_OSB.BIA.gz")
    pattern = r"OSB +\S+ +([GE]\d\d) +C(1C|1X|2W|2X) .* ns +(\S+)"
    rows = re.findall(pattern, gzip.decompress(sinex.read_bytes()).decode("latin-1"))
    satellites = np.array([parse_satellite(row[0]) for row in rows])
    codes = np.array([parse_code(row[1]) for row in rows])
    expected = np.array([float(row[2]) for row in rows]) * 1e-9 * SPEED_OF_LIGHT
    misfit = shared_data.corrections.code_biases(satellites, codes) - expected
    assert np.isfinite(misfit).sum() > 100
    assert rms(misfit[np.isfinite(misfit)]) < rms(expected) / 5


@pytest.mark.parametrize("rover_flows", [True, False])
def test_memory_is_bounded(rover_flows, monkeypatch):
    monkeypatch.setattr(module, "ROWS_AHEAD", 10**9 if rover_flows else 5000)
    shared_data, sample = knowing(ephemerides()), states_of(HAS)[0]
    before = sys.getrefcount(sample.orbit)  # each copy that is held refers to it
    for step in range(1000):
        shared_data.add(retagged(sample, seconds=sample.header.seconds + step))
        if rover_flows:
            shared_data.orbits_at(START + step)
    held = sys.getrefcount(sample.orbit) - before
    assert held * len(sample.satellite) <= 5000
