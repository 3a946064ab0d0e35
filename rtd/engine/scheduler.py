"""Decides what the engine sees next: streams in arrival order, kept in step by their data's time.

A live rover waits only for the second receiver of mode heading, and briefly. Every other hold is
for files, or for data that come at over twice the pace of real time, as from a recording.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Protocol

from decoders.records import Epoch, GpsTime, Record
from decoders.streams.framing import Frame
from decoders.streams.pace import MAX_TAG_OFFSET

BACKLOG_LIMIT = 2 * 2**20  # bytes of frames waiting in one lane, after which its source waits
_FRAME_OVERHEAD = 200  # bytes that Python adds to each frame

MAX_BASE_LEAD = 5.0  # s of data by which a base may run ahead of the rover
STALL_TIMEOUT = 5.0  # s that a replayed rover waits for a stream that makes no progress
SECOND_RECEIVER_WAIT = 0.2  # s at most: about what a UART takes for an epoch
OVERLOAD_LAG = 2.0  # s behind real time at which old epochs begin to be dropped
_RECOVERED_LAG = 0.02  # s behind real time at which dropping ends
_MAX_LIVE_SPEED = 2.0  # times real time: no live stream keeps this up
_MAX_BASE_LAG = 600.0  # s: a base stream so far behind belongs to another recording
_LONGEST_GAP = 60.0  # s: longer gaps in the data are played as this
_EPOCH_TOLERANCE = 0.025  # s
_IDLE_WAIT = 1.0  # s


class Decoder(Protocol):
    def decode(self, frame: Frame) -> list[Record]: ...
    def flush(self) -> list[Record]: ...


class Step(IntEnum):
    """All that a lane can do. The same steps in the same order give the same solutions."""

    FRAME = 0  # decode a frame
    FLUSH = 1  # close the open epoch
    RESUME = 2  # go on with records that waited behind an epoch
    TAKE = 3  # pick up the next epoch
    SETTLE = 4  # apply the epoch picked up or, if there is already a next one, drop it


def _lead(time: GpsTime, other: GpsTime) -> float:
    """`time - other` by time of week, since a stream may be dated before it has told its week."""
    return other.nearest(time.seconds_of_week) - other


class Lane:
    """One stream on its way to the engine. `put` and `end` may be called from another thread.

    `apply` takes each record. An open epoch is closed after `silence` seconds without a frame.
    `speed` is given for files only. `tap` is told of each step.
    """

    def __init__(
        self,
        decoder: Decoder,
        apply: Callable[[Record], None],
        silence: float,
        speed: float | None = None,
        tap: Callable[[Step, Frame | None], None] | None = None,
    ) -> None:
        self.speed = speed
        self.dropped = 0  # epochs
        self.next_epoch: Epoch | None = None
        self.arrived = -math.inf  # when the frames last decoded came
        self.time: GpsTime | None = None  # of the epoch last taken
        self.taken = -math.inf  # when that was
        self.interval = math.inf  # s, the least seen between epochs
        self.awaited_since: float | None = None  # by the rover, without progress
        self._decoder, self._apply, self._silence, self._tap = decoder, apply, silence, tap
        self._held: Epoch | None = None
        self._inbox: deque[tuple[float, Frame]] = deque()
        self._records: deque[Record] = deque()
        self._bytes_in = self._bytes_out = 0  # each is written by one thread only
        self._unflushed = self._ended = False

    def put(self, frames: list[Frame], now: float) -> None:
        self._bytes_in += sum(len(frame.data) + _FRAME_OVERHEAD for frame in frames)
        self._inbox.extend([(now, frame) for frame in frames])

    def end(self) -> None:
        self._ended = True

    @property
    def full(self) -> bool:
        return self._bytes_in - self._bytes_out > BACKLOG_LIMIT

    @property
    def finished(self) -> bool:
        return self._ended and self.next_epoch is None and self.readable_since() == math.inf

    @property
    def gap(self) -> float:
        """Seconds of data from the epoch last taken to the next."""
        if self.next_epoch is None or self.time is None:
            return 0.0
        return min(max(_lead(self.next_epoch.time, self.time), 0.0), _LONGEST_GAP)

    def readable_since(self) -> float:
        """When there was, or will be, something to `read`; infinite if nothing is in sight."""
        if self._records:
            return self.arrived
        if self._inbox:
            return self._inbox[0][0]
        if self._unflushed and self._ended:
            return self.arrived
        return self.arrived + self._silence if self._unflushed and not self.speed else math.inf

    def read(self) -> None:
        """Decode one frame, and apply the records up to the next epoch."""
        if self._records:
            self.perform(Step.RESUME)
            return
        self._unflushed = bool(self._inbox)
        if self._unflushed:
            self.arrived, frame = self._inbox.popleft()
            self._bytes_out += len(frame.data) + _FRAME_OVERHEAD
            self.perform(Step.FRAME, frame)
        else:
            self.perform(Step.FLUSH)

    def take(self, now: float) -> None:
        assert self.next_epoch is not None
        if self.gap > _EPOCH_TOLERANCE:
            self.interval = min(self.interval, self.gap)
        self.time, self.taken, self.awaited_since = self.next_epoch.time, now, None
        self.perform(Step.TAKE)

    def perform(self, step: Step, frame: Frame | None = None) -> None:
        if self._tap:
            self._tap(step, frame)
        if step is Step.TAKE:
            self._held, self.next_epoch = self.next_epoch, None
        elif step is Step.SETTLE:
            self._settle()
        else:
            if frame:
                self._records.extend(self._decoder.decode(frame))
            elif step is Step.FLUSH:
                self._records.extend(self._decoder.flush())
            while self._records and self.next_epoch is None:
                record = self._records.popleft()
                if isinstance(record, Epoch):
                    self.next_epoch = record
                else:
                    self._apply(record)

    def _settle(self) -> None:
        epoch, self._held = self._held, None
        if epoch is not None and self.next_epoch is not None:
            self.next_epoch = self.next_epoch.after_skipping(epoch)
            self.dropped += 1
        elif epoch is not None:
            self._apply(epoch)


class Scheduler:
    """`others` are streams of ephemerides and the like, whose epochs are of no account.

    `second` is the one of `bases` whose epoch must be of the rover's very instant.
    """

    def __init__(
        self,
        rover: Lane,
        bases: Sequence[Lane],
        others: Sequence[Lane],
        clock: Callable[[], float],
        second: Lane | None = None,
    ) -> None:
        self.starving = False  # the rover is not solvable, perhaps for want of a base's ephemerides
        self._rover, self._bases, self._others, self._clock = rover, bases, others, clock
        self._second = second
        self._lanes = [*others, *bases, rover]
        self._credit = 0.0  # s by which the rover is ahead of any live pace, and so may wait
        self._lateness = 0.0  # s that solving has fallen behind real time
        self._shedding = False
        self._shed = -math.inf  # when that last held
        self._played = -math.inf  # when a rover file's last epoch was due

    @property
    def finished(self) -> bool:
        return self._rover.finished

    def step(self) -> float:
        """Do one piece of work and return 0, or return the seconds until there may be one."""
        now = self._clock()
        due = {lane: self._due(lane, now) for lane in self._lanes}
        ready = [lane for lane in self._lanes if due[lane] <= now]
        if not ready:
            return min(min(due.values()) - now, _IDLE_WAIT)
        lane = min(ready, key=lambda x: due[x] if x.next_epoch is None else x.arrived)
        if lane.next_epoch is None:
            lane.read()
        elif lane is self._rover:
            self._release_rover(now)
        else:
            lane.take(now)
            lane.perform(Step.SETTLE)
        return 0.0

    def _due(self, lane: Lane, now: float) -> float:
        if lane.next_epoch is None:
            return lane.readable_since()
        if lane is self._rover:
            return self._rover_due(lane.next_epoch.time, now)
        return self._base_due(lane, lane.next_epoch.time) if lane in self._bases else now

    def _base_due(self, base: Lane, time: GpsTime) -> float:
        rover = self._rover
        reached = rover.time if rover.next_epoch is None else rover.next_epoch.time
        # Two epochs must be ahead, so that one with a damaged time cannot block the stream.
        if base.time is None or (
            reached is not None
            and min(_lead(time, reached), _lead(base.time, reached)) <= MAX_BASE_LEAD
        ):
            return -math.inf
        crawl = base.taken + min(base.gap / _MAX_LIVE_SPEED, STALL_TIMEOUT)
        if self.starving:
            return crawl
        if base.speed or rover.next_epoch is not None:
            return math.inf
        # A live base must keep flowing while the rover is silent, or its caster would drop us.
        return max(crawl, rover.taken + min(rover.interval, _LONGEST_GAP) + STALL_TIMEOUT)

    def _rover_due(self, time: GpsTime, now: float) -> float:
        rover = self._rover
        due = self._played + rover.gap / rover.speed if rover.speed else -math.inf
        if due > now or self._shedding:
            return due
        lagging = [base for base in self._bases if self._lags(base, time)]
        if self._second and self._second in lagging and self._keeps_up(self._second, time):
            due = max(due, rover.arrived + min(SECOND_RECEIVER_WAIT, rover.interval))
        lagging += [other for other in self._others if other.arrived == -math.inf]
        for lane in lagging:
            if lane.speed:
                return math.inf
            if (affordable := self._affordable_wait()) > now:
                if lane.awaited_since is None:
                    lane.awaited_since = now
                due = max(due, min(affordable, lane.awaited_since + STALL_TIMEOUT))
        if due > now:
            self._lateness = -math.inf  # a wait of our choosing is not overload
        return due

    def _keeps_up(self, lane: Lane, time: GpsTime) -> bool:
        """Whether its last epoch is recent, so that one that has failed delays no position."""
        interval = max(lane.interval, self._rover.interval)
        return lane.time is not None and _lead(time, lane.time) < 2.5 * interval

    def _affordable_wait(self) -> float:
        """Until when the next rover epoch can wait and still be earlier than a live one."""
        return self._rover.taken + self._credit + self._rover.gap / _MAX_LIVE_SPEED

    def _lags(self, base: Lane, time: GpsTime) -> bool:
        """Whether the base has yet to bring an epoch that is not after `time`."""
        if base.finished:
            return False
        if base.time is None:
            return True
        behind = _lead(time, base.time)
        interval = base.interval if base.interval < math.inf else 0.0
        # Clocks may be any distance off the second, so the nearest tags are of one instant.
        tolerance = min(interval / 2, self._rover.interval / 2, MAX_TAG_OFFSET)
        tolerance = max(tolerance, _EPOCH_TOLERANCE)
        expected = behind > tolerance and behind > interval - tolerance
        return expected and (bool(base.speed) or behind < _MAX_BASE_LAG)

    def _release_rover(self, now: float) -> None:
        rover = self._rover
        self._credit = min(max(self._affordable_wait() - now, 0.0), STALL_TIMEOUT)
        if rover.speed:
            # A file catches up on small delays, so that its speed holds on average.
            self._played = max(self._played + rover.gap / rover.speed, now - 1.0)
            if rover.time is None:
                self._played = now
            rover.arrived = now
        # Lateness is clock time less data time, counted only as far as it was spent in our queue:
        # a burst after a stall on the link is no overload, and only a backlog earns time in hand.
        queued = now - rover.arrived
        elapsed = now - rover.taken if rover.time else 0.0
        self._lateness = min(max(self._lateness + elapsed - rover.gap, -queued), queued)
        # While an overload lasts, the delay is kept short instead of being left to build up again.
        self._shedding = self._lateness > (
            _RECOVERED_LAG if now - self._shed < OVERLOAD_LAG else OVERLOAD_LAG
        )
        if self._shedding:
            self._shed = now
            self._credit = 0.0  # dropped epochs go by quickly, but are no sign of a replay
        rover.take(now)
        while self._shedding and rover.next_epoch is None and rover.readable_since() <= now:
            rover.read()
        rover.perform(Step.SETTLE)
