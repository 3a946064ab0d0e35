"""What the daemon remembers for its status."""

from decoders.records import Notice
from rtd.monitor.journal import Journal
from solvers.solution import Mode


def test_a_repeated_notice_is_listed_once_at_its_latest_place_and_counted_each_time():
    journal = Journal([Mode.RTK])
    for text in "ababa":
        journal.notice("rover", Notice(text, text))
    assert [text for *_, text in journal.recent] == ["b", "a"]
    assert journal.notices["rover", "a"] == 3
