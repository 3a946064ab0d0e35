"""Whether the antenna has been seen in place since rtd started: it may have moved meanwhile."""

from collections.abc import Iterator

from decoders.records import GpsTime, Notice


class RestartCheck:
    """`longest_wait` is in seconds of the receiver's data."""

    def __init__(self, longest_wait: float) -> None:
        self.can_watch = False  # the solver that found the antenna before is running
        self.is_checked = False
        self._longest_wait = longest_wait
        self._since: GpsTime | None = None
        self._waited = 0.0  # s
        self._told = False

    @property
    def is_waiting(self) -> bool:
        return self.can_watch and not self.is_checked and self._waited < self._longest_wait

    @property
    def reason(self) -> str:
        if self.is_checked:
            return ""
        if self.is_waiting:
            return (
                "checking that the antenna is still in place after the restart: "
                f"{self._waited:.0f} of at most {self._longest_wait:.0f} s"
            )
        if self.can_watch:
            return "unchecked: the solver has not yet seen the antenna in place since the restart"
        return "unchecked: no reference has shown that the antenna stayed put while rtd was off"

    def advance(self, time: GpsTime) -> Iterator[Notice]:
        self._since = self._since or time
        self._waited = max(self._waited, abs(time - self._since))
        if not (self.is_checked or self.is_waiting or self._told):
            self._told = True
            yield Notice("base_unchecked", f"the base station is {self.reason}")
