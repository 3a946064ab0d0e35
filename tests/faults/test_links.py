"""Casters, bases and the receiver's cable fail, and the fix returns by itself."""

import asyncio
import json
from dataclasses import replace

import pytest

from decoders.streams.framing import rtcm_frame
from rtd.links.address import NtripAddress
from rtd.sources import fallback, source
from solvers.solution import Mode, Quality
from tests.faults.rig import products, rigged
from tests.rtd.live import QUICK, frames_of, listening_to, until


async def test_a_caster_stalls(tmp_path, monkeypatch):
    monkeypatch.setitem(source._TIMINGS, NtripAddress, replace(QUICK, stall=1.5))
    async with rigged(tmp_path) as rig:
        await rig.fix()
        visits = rig.caster.visits
        stale = await rig.play(8, base=False, skip=4)
        assert stale.quality is Quality.SINGLE
        assert "over 30 s old" in stale.reason
        await until(lambda: rig.caster.visits > visits)
        await rig.fix()
        assert (await rig.metrics())["rtd_source_errors_total:stall:base1"] >= 1


async def test_a_caster_resets_in_mid_frame(tmp_path):
    async with rigged(tmp_path) as rig:
        for visits in 2, 3, 4:
            await rig.fix()
            rig.caster.send(rig.step().base[:-50])
            await asyncio.sleep(0.02)
            rig.caster.reset()
            await until(lambda n=visits: rig.caster.visits == n)
        await rig.fix()
        assert (await rig.metrics())["rtd_source_errors_total:connection:base1"] == 3


async def test_a_caster_dribbles(tmp_path):
    async with rigged(tmp_path) as rig:
        await rig.fix()
        for _ in range(3):
            step = rig.step()
            solved = await rig.send_rover(step.rover)
            assert solved[Mode.RTK].base.age == pytest.approx(1, abs=0.01)
            for byte in step.base:
                rig.caster.send(bytes([byte]))
                await asyncio.sleep(0)
        await rig.fix()
        values = await rig.metrics()
        assert values["rtd_source_checksum_errors_total:base1"] == 0
        assert values["rtd_source_reconnects_total:base1"] == 0


async def test_a_caster_accepts_and_closes(tmp_path, log):
    async with rigged(tmp_path) as rig:
        await rig.fix()
        rig.caster.refusing = True
        rig.caster.writer.close()
        await until(lambda: rig.caster.visits > 12)
        assert (await rig.play(base=False)).estimate
        # Five are logged, but a close that meets the request shows as a reset.
        assert 1 <= str(log).count("The caster closed the connection") <= 5
        rig.caster.refusing = False
        await until(lambda: rig.caster.connected)
        await rig.fix()


async def test_corrections_come_in_bursts(tmp_path):
    async with rigged(tmp_path, (Mode.RTK, Mode.STATIC), speed=0) as rig:
        await rig.fix()
        for _ in range(3):
            steps = [rig.step() for _ in range(6)]
            for step in steps:
                solved = await rig.send_rover(step.rover)
                assert solved[Mode.RTK].base.age < 6.1
            rig.caster.send(b"".join(step.base for step in steps))
        await rig.fix()
    session = rig.solutions[-1].session
    assert session.epochs >= (rig.solutions[-1].time - session.start) // 5  # none was lost


def without_observations(data, emptied):
    """What a base sends once its antenna is cut off: MSM without satellites, or none at all."""
    frames = frames_of(data)
    observations = [frame for frame in frames if frame.kind in ("1077", "1097")]
    empty = [rtcm_frame(frame.payload[:9] + bytes(13)) for frame in observations if emptied]
    return b"".join([frame.data for frame in frames if frame not in observations] + empty)


@pytest.mark.parametrize("emptied", [False, True])
async def test_a_base_that_sends_no_observations_gives_way_to_a_fallback(
    emptied, tmp_path, monkeypatch
):
    for name, seconds in ("POLL_INTERVAL", 0.01), ("SILENCE_TIMEOUT", 0.5), ("RECOVERY_TIME", 0.1):
        monkeypatch.setattr(fallback, name, seconds)
    async with rigged(tmp_path, casters=2) as rig:
        first, spare = rig.casters
        status = rig.daemon.sources[2].status

        async def until_standby(wanted, data):
            for _ in range(1000):
                first.send(data)
                await asyncio.sleep(0.02)
                if status.standby is wanted and status.connected is not wanted:
                    return
            raise AssertionError(f"standby is not {wanted}")

        opening = rig.step()
        await rig.send_rover(opening.rover)
        await until_standby(True, opening.base)
        await until_standby(False, without_observations(rig.step().base, emptied))

        def both_send(step):
            first.send(without_observations(step.base, emptied))
            return step

        rig.caster, rig.edit = spare, both_send
        await rig.play(skip=40)
        await rig.fix()
        rig.caster, rig.edit = first, lambda step: step
        await until_standby(True, rig.step().base)
        await rig.fix()
        assert first.visits == 1


@pytest.mark.parametrize("station_id", [None, 7])
async def test_the_base_is_switched(station_id, tmp_path):
    """To a place so near that the code cannot tell."""
    async with rigged(tmp_path, (Mode.RTK, Mode.STATIC), speed=0) as rig:
        await rig.fix()
        await rig.play(3, skip=4)
        switched = rig.solutions[-1].time
        rig.simulation.move_base((0.9, -0.6, 0.3), station_id=station_id)
        await rig.play(12)
        solution = await rig.fix()
    assert solution.base.position == pytest.approx(rig.simulation.base_position, abs=1e-3)
    assert rig.solutions[-1].session.start > switched


async def test_the_receiver_is_unplugged_in_mid_frame(tmp_path):
    async with rigged(tmp_path) as rig:
        await rig.fix()
        status = rig.daemon.sources[0].status
        expected = status.bytes + 300
        await rig.receiver.send(rig.step().rover[:300])
        await until(lambda: status.bytes == expected)
        rig.receiver.__exit__()
        await until(lambda: "Waiting for it" in status.problem)
        rig.receiver.__enter__()
        await until(lambda: status.connected)
        await rig.play(skip=20)
        await rig.fix()
        assert (await rig.metrics())["rtd_source_discarded_bytes_total:rover"] == 300


async def test_an_rtk_output_never_turns_to_ppp_when_the_base_is_lost(tmp_path):
    """The two may be in datums that lie metres apart."""
    tables = products(tmp_path) | {"output": [{"listen": 0, "format": "json"}]}
    async with (
        rigged(tmp_path, (Mode.RTK, Mode.PPP), tables=tables, speed=0) as rig,
        listening_to(rig.daemon.endpoints["json1"].port) as lines,
    ):
        await rig.play(12, skip=29)
        await rig.play(2, base=False, skip=39)
        await until(lambda: len(lines) == 14)
    assert rig.solutions[-1].quality is Quality.PPP
    sent = [(row["mode"], row["quality"], row["frame"] == "base") for row in map(json.loads, lines)]
    assert sent[-3:] == [("rtk", "fixed", True), *2 * [("rtk", "single", False)]]
