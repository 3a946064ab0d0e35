"""What real receivers do to their measurements, done to simulated ones."""

from dataclasses import replace

import numpy as np
import pytest

from decoders.records import System
from decoders.records.signals import SPEED_OF_LIGHT, band_frequency, satellite_id
from decoders.streams.encoding import as_broadcast
from decoders.ubx.rawx import GNSS_IDS, HALF_CYCLE_RESOLVED, SIGNAL_CODES
from rtd.simulator.constellation import constellation
from solvers.models.broadcast_orbits import BroadcastOrbits
from solvers.orbits.navigation import Navigation
from solvers.solution import Mode, Quality
from tests.faults.rig import START, products, rigged, with_rawx

GPS, GLONASS = 0, 6  # u-blox's numbers


def editing(change):
    return lambda step: with_rawx(step, change)


async def test_half_cycles_that_the_receiver_has_not_resolved(tmp_path):
    def invert(_, rows):
        third = rows["sv_id"] % 3 == 0
        rows["phase"][third] += 0.5
        rows["status"][third] &= 255 - HALF_CYCLE_RESOLVED

    async with rigged(tmp_path) as rig:
        rig.edit = editing(invert)
        await rig.fix()
        await rig.play(5)
        rig.edit = lambda step: step
        await rig.play(5)
        assert rig.error(await rig.fix()) < 0.03


async def test_the_tracked_signal_changes(tmp_path):
    """From L2CL to L2CM on half of the satellites, with a phase that is a quarter cycle off."""

    def retune(_, rows):
        changed = (rows["gnss_id"] == GPS) & (rows["signal_id"] == 3) & (rows["sv_id"] % 2 == 0)
        assert changed.any()
        rows["signal_id"][changed] = 4
        rows["phase"][changed] += 7.25

    async with rigged(tmp_path) as rig:
        await rig.fix()
        rig.edit = editing(retune)
        await rig.play(8)
        assert rig.error(await rig.fix()) < 0.03


async def test_glonass_channels_are_delayed_unlike_the_bases(tmp_path):
    def delay(_, rows):
        channel = np.where(rows["gnss_id"] == GLONASS, rows["channel_index"] - 7.0, 0)
        rows["phase"] += 0.15 * channel  # about 3 cm a channel, as between some makes
        rows["pseudorange"] += 0.3 * channel

    systems = frozenset({System.GPS, System.GLONASS, System.GALILEO})
    async with rigged(tmp_path, (Mode.RTK, Mode.STATIC), systems=systems, speed=0) as rig:
        rig.edit = editing(delay)
        await rig.play(10, skip=4)
        assert rig.error(await rig.fix()) < 0.03


@pytest.mark.parametrize("in_phase", [False, True])
async def test_the_receivers_clock_steps_by_a_millisecond(in_phase, tmp_path):
    """The tag stays, so the receiver now measures a millisecond earlier."""

    def step_clock(_, rows):
        for row in rows:
            system = GNSS_IDS[row["gnss_id"]]
            frequency = band_frequency(system, int(SIGNAL_CODES[system][row["signal_id"]][0]))
            cycles = 1e-3 * (frequency + float(row["doppler"]))
            row["pseudorange"] += cycles * SPEED_OF_LIGHT / frequency
            row["phase"] += cycles if in_phase else cycles - 1e-3 * frequency

    async with rigged(tmp_path, (Mode.PPP, Mode.RTK), tables=products(tmp_path), speed=0) as rig:
        before = await rig.play(20, skip=29)
        rig.edit = editing(step_clock)
        after = await rig.play(3, skip=29)
    assert rig.solutions[-2].quality is Quality.FIXED
    assert (after.quality, after.session.start) == (Quality.PPP, before.session.start)
    assert after.receiver_clock - before.receiver_clock == pytest.approx(1e-3, abs=3e-5)
    assert after.estimate.covariance.trace() < before.estimate.covariance.trace()
    assert rig.error(after) < 0.3


async def test_a_message_with_a_wrong_count_or_no_week_is_skipped(tmp_path):
    def miscount(header, _):
        header[11] |= 128

    def forget_week(header, _):
        header[8:10] = bytes(2)

    async with rigged(tmp_path) as rig:
        await rig.fix()
        for change in miscount, forget_week:
            await rig.receiver.send(with_rawx(rig.step(), change).rover)
        assert (await rig.fix()).time.week == START.week
        values = await rig.metrics()
    assert values["rtd_notices_total:malformed_message:rover"] == 1
    assert values["rtd_notices_total:time_unknown:rover"] == 1


@pytest.mark.parametrize("order", [1, -1])
def test_galileos_two_messages_are_never_mixed(order):
    inav = as_broadcast(constellation(frozenset({System.GALILEO}))[0].ephemeris(START))
    fnav = replace(inav, message="FNAV", af0=inav.af0 + 3e-9, group_delays=(5e-9, 0.0))
    satellite, band = np.array([inav.satellite]), np.array([1])

    def clock_and_delay(*ephemerides):
        navigation = Navigation()
        for each in ephemerides:
            navigation.add(each)
        orbits = navigation.orbits_at(START)
        return orbits.states(satellite, START).clock[0], orbits.group_delay(satellite, band)[0]

    assert clock_and_delay(*[inav, fnav][::order]) == clock_and_delay(inav)
    assert clock_and_delay(fnav)[0] - clock_and_delay(inav)[0] == pytest.approx(3e-9, rel=1e-3)
    assert clock_and_delay(fnav)[1] == pytest.approx(5e-9, rel=1e-3)


@pytest.mark.parametrize(("number", "geostationary"), [(58, False), (59, True), (63, True)])
def test_beidous_highest_numbers_are_geostationary(number, geostationary):
    first = constellation(frozenset({System.BEIDOU}))[0].ephemeris(START)
    renamed = replace(first, satellite=satellite_id(System.BEIDOU, number))
    both = np.array([first.satellite, renamed.satellite])
    positions = BroadcastOrbits([first, renamed]).states(both, START).position
    assert np.allclose(*positions) is geostationary
