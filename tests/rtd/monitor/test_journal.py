"""What the daemon remembers for its status."""

from types import SimpleNamespace

import pytest

from decoders.records import GpsTime, Notice
from rtd.monitor.journal import Journal, ModeRecord
from solvers.solution import Mode, Quality, Solution


def test_a_repeated_notice_is_listed_once_at_its_latest_place_and_counted_each_time():
    journal = Journal([Mode.RTK])
    for text in "ababa":
        journal.notice("rover", Notice(text, text))
    assert [text for *_, text in journal.recent] == ["b", "a"]
    assert journal.notices["rover", "a"] == 3


@pytest.mark.parametrize(
    ("beat", "since", "wait"),
    [(0.1, 0.05, 0), (0.1, 0.09, 0.03), (0.1, 0.11, 0.01), (0.1, 5, 0), (0.003, 0.003, 0.001)],
)
def test_other_work_waits_only_for_a_solution_that_is_due(monkeypatch, beat, since, wait):
    record, clock = ModeRecord(), SimpleNamespace()
    monkeypatch.setattr("rtd.monitor.journal.time", clock)
    for number in range(2):
        clock.monotonic = lambda now=number * beat: now
        assert record.until_lull == 0
        record.add(Solution(GpsTime(0) + number, Mode.RTK, Quality.NONE))
    clock.monotonic = lambda: beat + since
    assert record.until_lull == pytest.approx(wait)
