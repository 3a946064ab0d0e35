"""Clocks off the second, epochs that come twice or in parts, and dates that disagree."""

from pathlib import Path

import numpy as np
import pytest

from decoders.records import Epoch
from decoders.rtcm.base_stream import BaseStream
from decoders.streams.decimation import Sampler, retagged
from decoders.streams.decoder import StreamContext
from decoders.ubx.encode import encode_rawx
from rtd.engine.core import Engine, EngineSettings
from solvers.solution import Mode, Quality, Solution
from tests.decoders.decoding import decode, frames_of, noon, only
from tests.decoders.samples import TIME, epoch
from tests.rtd.short_pair import (
    BASE_ANTENNA,
    EPOCHS,
    ROVER_ANTENNA,
    ephemerides,
    epochs,
    framed,
    rtd,  # noqa: F401
    statement,
)

# ruff: noqa: F811

OFFSETS = [0.044, -0.057, -0.45]


def records(name, offset=0.0):
    """As a receiver would give them whose clock is `offset` seconds ahead."""
    data = framed(ephemerides(), statement(name), epochs(name))
    found = decode(frames_of(data), StreamContext(noon("2018-07-14")))
    return [retagged(x, x.time + offset) if isinstance(x, Epoch) else x for x in found]


def solved(mode, rover, base):
    engine = Engine(EngineSettings((mode,), base_positions=(None,)))
    for record in base:
        engine.add_base(record, 0)
    return only(Solution, [event for record in rover for event in engine.add_rover(record)])


def assert_right(solution):
    assert solution.quality is Quality.FIXED, solution.reason
    assert np.linalg.norm(solution.estimate.position - ROVER_ANTENNA) < 0.07


@pytest.mark.parametrize("offset", OFFSETS)
@pytest.mark.parametrize("mode", [Mode.STATIC, Mode.RTK])
def test_a_rovers_clock_may_be_any_distance_off_the_second(mode, offset):
    last = solved(mode, records("rover", offset), records("base"))[-1]
    assert_right(last)
    assert mode is Mode.STATIC or last.base.age == pytest.approx(offset)


@pytest.mark.parametrize("offset", OFFSETS)
def test_a_base_station_serves_on_the_second_whatever_its_clock(offset):
    stream = BaseStream()
    stream.serve(tuple(BASE_ANTENNA))
    data = b"".join(stream.add(record) for record in records("base", offset))
    served = decode(frames_of(data), StreamContext(noon("2018-07-14")))
    assert [x.time for x in only(Epoch, served)] == [x.time for x in only(Epoch, records("base"))]
    assert_right(solved(Mode.RTK, records("rover"), served)[-1])


@pytest.mark.parametrize("rate", [1, 10, 50])
@pytest.mark.parametrize("offset", [0.0, 0.057, -0.7])
def test_thinning_keeps_the_epochs_that_were_measured_on_the_interval(rate, offset):
    sampler, times = Sampler(2), [TIME + n / rate for n in range(-rate, 5 * rate)]
    flight = 0.076 * 299_792_458
    kept = [
        time - TIME
        for time in times
        if sampler.take(retagged(epoch(time, pseudorange=flight), time + offset))
    ]
    assert kept == pytest.approx([0, 2, 4])


def test_convert_thins_and_start_and_end_take_in_a_late_clocks_epochs(rtd):
    late = only(Epoch, records("rover", 0.057))
    Path("late").write_bytes(framed(ephemerides()) + b"".join(encode_rawx(x, 18) for x in late))
    assert "4 epochs" in rtd("convert late --out late.obs --interval 5").said
    first, last = (str(late[n].time)[:19] for n in (3, 6))
    assert len(rtd(f"solve late --start {first} --end {last}").rows) == 4


def test_a_log_that_replays_itself_gives_each_instant_once(rtd):
    each = epochs("rover")
    outcome = rtd("solve rover --base base", rover=[ephemerides(), each[:18], each[2:]])
    assert len({row["time"] for row in outcome.rows}) == len(outcome.fixes()) == EPOCHS


def split(block):
    head, *lines = block.splitlines(keepends=True)
    parts = lines[:5], lines[5:]
    return ">".join(f"{head[:31]}{len(part):3}\n{''.join(part)}" for part in parts)


@pytest.mark.parametrize(
    "edit",
    [
        lambda blocks: [each for block in blocks for each in (block, block)],
        lambda blocks: blocks[:15] + blocks[3:],
        lambda blocks: map(split, blocks),
    ],
    ids=["repeated", "replayed", "split"],
)
def test_rinex_epochs_that_come_twice_or_in_parts(rtd, edit):
    for name in "rover", "base":
        rtd(f"convert {name} --out {name}.obs")
    whole = rtd("solve rover.obs rover.nav --base base.obs")
    for path in Path("rover.obs"), Path("base.obs"):
        header, *blocks = path.read_text().split(">")
        path.write_text(">".join([header, *edit(blocks)]))
    edited = rtd("solve rover.obs rover.nav --base base.obs")
    assert len(edited.rows) == EPOCHS
    assert np.abs(edited.fixes() - whole.fixes()).max() < 1e-4


def test_a_dated_file_outranks_the_date(rtd):
    rtd("convert rover --out rover.obs")
    outcome = rtd("solve rover.obs rover.nav --base base --date 2019-03-01")
    assert len(outcome.fixes()) == EPOCHS
    assert "the day is 2018-07-14, so --date is not used" in outcome.said
