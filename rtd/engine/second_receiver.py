"""The recent epochs of the receiver whose antenna shares the rover's vehicle."""

from collections import deque

from decoders.records import Epoch, GpsTime, Station, System
from decoders.streams.pace import FIRST_TAG_OFFSET, Pace
from rtd.engine.bases import EPOCH_TOLERANCE, KEPT_EPOCHS, MAX_BASE_AGE
from solvers.observations.tracking import Tracked, Tracker
from solvers.solution import Unsolvable

SECOND_RECEIVER = "the second receiver"


class SecondReceiver:
    """Unlike a base it moves, so the position that it states is of no account."""

    def __init__(self, systems: frozenset[System], rover_pace: Pace) -> None:
        self.antenna = ""
        self._tracker, self._paces = Tracker(systems), (Pace(), rover_pace)
        self._epochs: deque[Tracked] = deque(maxlen=KEPT_EPOCHS)

    def add_epoch(self, epoch: Epoch) -> None:
        self._paces[0].note(epoch.time)
        while self._epochs and self._epochs[-1].epoch.time >= epoch.time:
            self._epochs.pop()  # the stream was re-dated or restarted
        self._epochs.append(self._tracker.track(epoch))

    def add_station(self, station: Station) -> None:
        self.antenna = station.antenna or self.antenna

    def epoch_at(self, time: GpsTime) -> Tracked:
        """The one of that instant. Earlier ones are forgotten. Raises Unsolvable."""
        epochs = self._epochs
        if not epochs:
            raise Unsolvable(f"no observations from {SECOND_RECEIVER} yet")
        while len(epochs) > 1 and abs(epochs[1].epoch.time - time) < time - epochs[0].epoch.time:
            epochs.popleft()
        known = (pace.tolerance for pace in self._paces if pace.interval)
        age = time - epochs[0].epoch.time
        if abs(age) <= max(min(known, default=FIRST_TAG_OFFSET), EPOCH_TOLERANCE):
            return epochs[0]
        if age > MAX_BASE_AGE:
            raise Unsolvable(f"{SECOND_RECEIVER}'s data are over {MAX_BASE_AGE:.0f} s old")
        raise Unsolvable(
            f"{SECOND_RECEIVER} has no epoch of this instant: it needs the rover's rate"
        )
