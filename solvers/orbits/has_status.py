"""How far the reception of Galileo HAS has come, for the status and for PPP's reasons."""

from enum import StrEnum
from typing import NamedTuple

from decoders.records.corrections import HasReception

MAX_SILENCE = 30.0  # s without a page. Each satellite sends one a second


class HasState(StrEnum):
    SILENT = "silent"  # pages came, and have stopped
    COLLECTING = "collecting"
    READY = "ready"
    DO_NOT_USE = "do_not_use"


class HasStatus(NamedTuple):
    state: HasState
    reception: HasReception
    satellites: int  # with a valid orbit and clock
    age: float | None  # s, of the newest of those
    in_use: bool  # by PPP, at its last epoch

    @property
    def summary(self) -> str:
        """A clause that follows "Galileo HAS"."""
        reception = self.reception
        if self.state is HasState.DO_NOT_USE:
            return 'says "do not use": wait for the service, or add an SSR stream'
        if self.state is HasState.READY:
            return f"corrects {self.satellites} satellites" + ", under test" * reception.testing
        if self.state is HasState.SILENT:
            return "has stopped coming: check the antenna's view, and that E6 is switched on"
        if reception.pages_needed:
            progress = f"{reception.pages_held} of a message's {reception.pages_needed} pages"
            return f"is being received: {progress} so far"
        return "is being received: waiting for both orbits and clocks"
