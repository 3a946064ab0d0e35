"""Keeping to one kind of message when a stream gives the same observations in several."""

from collections.abc import Collection

# Epochs by which a source must lead. The first choice, made by chance, is given up more readily.
_FIRST_SWITCH_LEAD = 2.0
_SWITCH_LEAD = 12.0
_PREFERENCE = 1.25  # what an epoch of a better kind counts for


class MessageChoice:
    """Stays with one source until another has clearly delivered more.

    Two kinds of message need not agree on the whole cycles of a phase, so each change costs a slip
    on every signal. Sources are numbers, and the higher is the better.
    """

    def __init__(self) -> None:
        self.current: int | None = None
        self._leads: dict[int, float] = {}
        self._needed = _FIRST_SWITCH_LEAD

    def offer(self, sources: Collection[int]) -> bool:
        """Count an epoch from each of `sources`. True if that changed `current`."""
        if len(sources) == 1 and self.current in sources and not self._leads:
            return False
        if self.current is None:
            self.current = max(sources)
        for source in sources:
            if source != self.current:
                worth = _PREFERENCE if source > self.current else 1 / _PREFERENCE
                self._leads[source] = self._leads.get(source, 0.0) + worth
        if self.current in sources:
            self._leads = {source: lead - 1 for source, lead in self._leads.items() if lead > 1}
        best = max(sources, key=lambda source: self._leads.get(source, 0.0))
        if self._leads.get(best, 0.0) < self._needed:
            return False
        self.current, self._leads, self._needed = best, {}, _SWITCH_LEAD
        return True
