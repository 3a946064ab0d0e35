"""The scheduler on a made-up clock, with frames that are their own records."""

from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest

from decoders.records import Epoch, GpsTime, Notice
from decoders.records.gpstime import WEEK
from rtd.engine.scheduler import (
    BACKLOG_LIMIT,
    MAX_BASE_LEAD,
    OVERLOAD_LAG,
    STALL_TIMEOUT,
    Lane,
    Scheduler,
)

START = GpsTime.from_week(2300, 100_000)
EPHEMERIS = Notice("stand_in", "for an ephemeris")


def epoch(seconds, slip=False):
    one = np.ones(1)
    whole = one.astype(int)
    return Epoch(START + seconds, whole, whole, *[one] * 6, np.array([slip]), np.array([False]))


class Decoder:
    """Keeps the record of an `open` frame until it is flushed."""

    def __init__(self):
        self.held = []

    def decode(self, frame):
        self.held.append(frame.record)
        return [] if frame.open else self.flush()

    def flush(self):
        records, self.held = self.held, []
        return records


class Run:
    def __init__(self, cost=0.001, rover_speed=None, base_speed=None, other=False, second=False):
        self.now, self.cost = 0.0, cost
        self.solved, self.base_seen, self.shared, self._arrivals = [], [], [], []
        self.rover = Lane(Decoder(), self._solve, 0.5, rover_speed)
        self.base = Lane(Decoder(), self._take_base, 2.0, base_speed)
        self.other = Lane(Decoder(), lambda _: self.shared.append(len(self.solved)), 2.0)
        others = [self.other] if other else []
        self.scheduler = Scheduler(
            self.rover, [self.base], others, lambda: self.now, self.base if second else None
        )

    def _solve(self, record):
        base = self.base_seen[-1].time if self.base_seen else None
        self.solved.append(
            SimpleNamespace(time=record.time - START, at=self.now, base=base, slip=record.slip[0])
        )
        self.now += self.cost

    def _take_base(self, record):
        if isinstance(record, Epoch):
            self.base_seen.append(SimpleNamespace(time=record.time - START, at=self.now))
        else:
            self.shared.append(len(self.solved))

    def send(self, lane, at, record, open=False):
        self._arrivals.append((at, lane, SimpleNamespace(data=b"", record=record, open=open)))

    def stream(self, lane, times, arrival):
        for time in times:
            self.send(lane, arrival(time), epoch(time))

    def until(self, end):
        arrivals = deque(sorted(self._arrivals, key=lambda arrival: arrival[0]))
        while self.now < end:
            while arrivals and arrivals[0][0] <= self.now:
                at, lane, frame = arrivals.popleft()
                lane.put([frame], at)
            if pause := self.scheduler.step():
                self.now = min(self.now + pause + 1e-9, arrivals[0][0] if arrivals else end)
        self._arrivals = list(arrivals)
        return self.solved


@pytest.mark.parametrize("rate", [1, 10])
@pytest.mark.parametrize(
    "base_arrival",
    [lambda t: t + 0.8, lambda t: t // 7 * 7 + 7, lambda t: t if t < 20 else 1e9, lambda t: 1e9],
    ids=["late", "in bursts", "dying", "absent"],
)
def test_live_epochs_are_solved_at_once_with_the_newest_base(rate, base_arrival):
    run = Run()
    run.stream(run.rover, np.arange(0, 60, 1 / rate), lambda t: t + 0.01)
    run.stream(run.base, range(60), base_arrival)
    solved = run.until(61)
    assert len(solved) == 60 * rate
    for each in solved:
        assert each.at - each.time == pytest.approx(0.01, abs=1e-4)
        assert each.base == max((t for t in range(60) if base_arrival(t) <= each.at), default=None)


@pytest.mark.parametrize(
    "base_arrival",
    [lambda t: 0, lambda t: 0.4, lambda t: 0.2 + t / 20],
    ids=["unpaced", "connecting", "slower"],
)
def test_an_unpaced_replay_is_solved_whole_and_in_step(base_arrival):
    run = Run(cost=0.02)
    run.stream(run.rover, range(2000), lambda t: 0)
    run.stream(run.base, range(2000), base_arrival)
    solved = run.until(110)
    assert [each.time for each in solved] == list(range(2000))
    assert all(0 <= each.base - each.time <= MAX_BASE_LEAD + 1 for each in solved[1:])


def test_a_replay_waits_for_a_dead_base_only_once():
    run = Run()
    run.stream(run.rover, range(1000), lambda t: 0)
    run.stream(run.base, range(100), lambda t: 0)
    assert len(run.until(STALL_TIMEOUT + 1.1)) == 1000


def test_a_replay_waits_for_a_stream_of_ephemerides_that_is_connecting():
    run = Run(other=True)
    run.stream(run.rover, range(100), lambda t: 0)
    run.stream(run.base, range(100), lambda t: 0)
    run.send(run.other, 0.3, EPHEMERIS)
    assert len(run.until(1)) == 100
    assert run.shared == [1]


def test_an_unpaced_base_does_not_run_away_from_a_rover_that_is_late_and_slow():
    run = Run()
    run.stream(run.rover, range(100), lambda t: 10 + t)
    run.stream(run.base, range(5000), lambda t: 0)
    assert all(0 <= each.base - each.time <= 25 for each in run.until(110))


def test_a_live_base_flows_on_while_the_rover_is_gone():
    run = Run()
    run.stream(run.rover, range(10), lambda t: t)
    run.stream(run.base, range(600), lambda t: t)
    run.until(600)
    assert max(each.at - each.time for each in run.base_seen) < 0.01
    assert len(run.base_seen) == 600


def test_a_base_that_is_ahead_still_feeds_a_starving_rover():
    for starving in (False, True):
        run = Run()
        run.scheduler.starving = starving
        run.stream(run.rover, range(30), lambda t: t)
        run.stream(run.base, range(3600, 3610), lambda t: 0)
        run.send(run.base, 0, EPHEMERIS)
        run.until(30)
        assert bool(run.shared) == starving


@pytest.mark.parametrize("error", [500, 200_000, 200 * WEEK])
def test_one_misdated_base_epoch_blocks_nothing(error):
    run = Run()
    run.stream(run.rover, range(20), lambda t: t + 0.1)
    for time in range(20):
        run.send(run.base, time, epoch(time + error * (time == 5)))
    assert [each.base for each in run.until(20)[6:]] == list(range(6, 20))


def test_overload_drops_old_epochs_counts_them_and_keeps_their_slips():
    run = Run(cost=0.35)
    slips = {150, 251, 352, 453}
    for count in range(600):
        run.send(run.rover, count / 10, epoch(count / 10, slip=count in slips))
    solved = run.until(61)
    assert len(solved) + run.rover.dropped == 600
    assert max(each.at - each.time for each in solved) < OVERLOAD_LAG + 0.5
    assert max(each.at - each.time for each in solved[20:]) < 0.5
    after_slips = [
        next(each for each in solved if each.time > (n - 0.5) / 10) for n in sorted(slips)
    ]
    assert [each for each in solved if each.slip] == after_slips


def test_a_burst_after_a_stall_on_the_link_is_solved_whole():
    run = Run(cost=0.01)
    run.stream(run.rover, range(60), lambda t: 40 if 10 < t < 40 else t)
    run.stream(run.base, range(60), lambda t: t + 0.5)
    solved = run.until(60)
    assert len(solved) == 60
    # The burst looks like a replay, so for a while the rover waits for the base's same epoch.
    assert max(each.at - each.time for each in solved[41:]) < 0.501
    assert max(each.at - each.time for each in solved[41 + int(2 * STALL_TIMEOUT) :]) < 0.001


@pytest.mark.parametrize(("speed", "cost"), [(1, 0.01), (10, 0.01), (10, 3.0)])
def test_files_play_in_step_by_their_own_time_and_lose_nothing(speed, cost):
    run = Run(cost, rover_speed=speed, base_speed=1)
    run.stream(run.rover, range(100), lambda t: 0)
    run.stream(run.base, range(-3600, 90), lambda t: 0)
    run.until(1e-9)
    run.rover.end()
    run.base.end()
    solved = run.until(400)
    assert run.rover.finished
    expected = [count * max(1 / speed, cost) for count in range(100)]
    assert [each.at for each in solved] == pytest.approx(expected, abs=0.02)
    assert all(0 <= each.base - each.time <= MAX_BASE_LEAD + 1 for each in solved[:90])


def test_an_open_epoch_is_closed_after_a_short_silence():
    run = Run()
    run.send(run.rover, 1, epoch(0), open=True)
    assert [each.at for each in run.until(5)] == [pytest.approx(1.5)]


def test_a_lane_is_full_until_it_is_read():
    lane = Lane(Decoder(), lambda _: None, 1.0)
    lane.put([SimpleNamespace(data=bytes(BACKLOG_LIMIT), record=EPHEMERIS, open=False)], 0)
    assert lane.full
    lane.read()
    assert not lane.full


def test_a_live_rover_waits_for_the_second_receiver_only_while_that_works():
    run = Run(second=True)
    run.stream(run.rover, range(20), lambda t: t + 0.01)
    run.stream(run.base, range(10), lambda t: t + 0.06)
    solved = run.until(21)
    assert [each.base for each in solved[2:10]] == [each.time for each in solved[2:10]]
    delays = [each.at - each.time for each in solved]
    assert delays[2:10] == pytest.approx([0.06] * 8, abs=1e-3)
    assert max(delays) < 0.22
    assert delays[12:] == pytest.approx([0.01] * 8, abs=1e-3)
