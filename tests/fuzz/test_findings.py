"""Well-formed but impossible input, of the kinds that fuzzing found, is named and skipped."""

import gc
import struct

import pytest

from decoders.files import FileError
from decoders.records import Ephemeris, Epoch, LeapSeconds
from decoders.streams.framing import ubx_frame
from decoders.streams.lock_times import LockTracker
from tests.decoders.files import test_antex, test_rinex_navigation
from tests.decoders.files.samples import (
    RINEX_3,
    epoch_2,
    epoch_3,
    header_3,
    messages,
    observation_header,
    read,
    saved,
)
from tests.fuzz import seeds, targets
from tests.support import recording

NAVIGATION = test_rinex_navigation.header(3.04)
KEPLER, GLONASS = test_rinex_navigation.kepler("G01"), test_rinex_navigation.GLONASS


@pytest.mark.parametrize("name", targets.TARGETS)
def test_each_target_takes_its_first_seed(name):
    recording("cases.toml")
    target, _ = targets.TARGETS[name]
    seed = next(getattr(seeds, name)())
    assert len(seed) > 50
    target(seed)


def test_repaired_messages_pass_the_framer():
    assert targets.repaired(targets.UBX + b"\x02\x15abc") == ubx_frame(2, 0x15, b"abc")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (header_3() + epoch_3(0).replace("2022", "9022"), "impossible date"),
        (NAVIGATION + KEPLER.replace("2022", "0222"), "impossible date"),
        (NAVIGATION + KEPLER.replace("1.000000000000D-04", "1.000000000000D+99"), "1e+99"),
        (NAVIGATION + GLONASS.replace("1.000000000000D-09", "1.000000000000D+09"), "1e+09"),
        (ubx_frame(2, 0x15, struct.pack("<dH6x", 0, 65535)), "time is out of range"),
        (header_3(("  1 R09 99", "GLONASS SLOT / FRQ #")), "impossible channel"),
        (test_rinex_navigation.header(3.04, ("   999", "LEAP SECONDS")), "not been so many"),
        (test_rinex_navigation.header(2.11, ("  1e308", "ION ALPHA")), "1e+308"),
    ],
    ids=range(8),
)
def test_an_impossible_value_is_named_and_skipped(tmp_path, content, cause):
    path = saved(tmp_path, content)
    assert cause in messages(path)
    assert not read(path, Epoch | Ephemeris | LeapSeconds)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (observation_header(2.11, ("E    1 C1C", "SYS / # / OBS TYPES")) + epoch_2(0), "no obs"),
        (RINEX_3.replace("        1.5000", "         1e308"), "impossible numbers"),
    ],
    ids=range(2),
)
def test_an_impossible_header_is_refused(tmp_path, content, cause):
    with pytest.raises(FileError, match=cause):
        read(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("sound", "damaged"),
    [("-1.50", "  nan"), ("90.00", "1e308"), ("0.0  90.0  45.0", "90.0  0.0 -45.0")],
)
def test_an_impossible_calibration_is_refused(tmp_path, sound, damaged):
    text = test_antex.HEADER + test_antex.RECEIVER.replace(sound, damaged)
    with pytest.raises(FileError, match="calibration is damaged"):
        len(read(saved(tmp_path, text))[0].bands)


def test_a_finished_decoder_leaves_no_lock_tables_for_the_collector():
    def tables():
        return sum(isinstance(each, LockTracker) for each in gc.get_objects())

    gc.disable()
    try:
        before = tables()
        targets.stream(targets.UBX + b"\x02\x15" + struct.pack("<dH6x", 0, 2200))
        assert tables() == before
    finally:
        gc.enable()


def test_a_header_of_two_versions_gives_the_systems_that_it_lists(tmp_path):
    header = observation_header(2.11, ("G    7 L1 L2 C1 P1 P2 C2 S1", "SYS / # / OBS TYPES"))
    (epoch,) = read(saved(tmp_path, header + epoch_2(0)), Epoch)
    assert set(epoch.satellite) == {1, 2}
