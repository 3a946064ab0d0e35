"""Something that the user should hear about the data."""

from dataclasses import dataclass

from decoders.printable import harmless


@dataclass(frozen=True, slots=True)
class Notice:
    kind: str  # a short snake_case label from a fixed set, fit for a metric
    message: str  # a sentence naming the cause, and the cure if there is one
    source: str = ""  # the stream that it concerns, such as "base1"; else the one that brought it

    def __post_init__(self) -> None:
        object.__setattr__(self, "message", harmless(self.message))  # it may quote any input
