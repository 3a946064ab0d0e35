"""A restart that does not wait for ephemerides, on real receivers' data."""

import gzip
import json
import shutil

import numpy as np
import pytest
from structlog.testing import capture_logs

from decoders.files import FileError
from decoders.records import GpsTime
from decoders.streams.decoder import StreamContext
from rtd.daemon.ephemeris_saver import EphemerisSaver
from rtd.errors import NoResultError
from rtd.monitor.journal import Journal
from rtd.outputs.json_lines import format_json
from rtd.storage.ephemerides import FILE_NAME, SavedEphemerides, read_ephemerides
from rtd.storage.recording import recorder
from tests.rtd.live import frames_of, play
from tests.support import recording


def run(folder, data, **tables):
    (folder / "rover").write_bytes(data)
    rover = {"url": f"file://{folder}/rover?speed=1e6"}
    return play({"rover": rover, "state": {"directory": str(folder / "state")}} | tables)


def positions(solutions):
    return [solution.estimate.position for solution in solutions if solution.estimate]


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    """The state after 60 F9P epochs, an unbroken run's next four positions, and their data."""
    folder = tmp_path_factory.mktemp("stopped")
    frames = frames_of(recording("captures/f9p-static-rtkfix.ubx").read_bytes())
    starts = [index for index, frame in enumerate(frames) if frame.kind == "RXM-RAWX"]
    before, after = frames[: starts[60]], frames[starts[60] : starts[64]]
    solutions = run(folder, b"".join(frame.data for frame in before))
    assert solutions[0].estimate is None
    unbroken = run(folder, b"".join(frame.data for frame in before + after), state={})
    return folder / "state", positions(unbroken)[-4:], b"".join(frame.data for frame in after)


def test_the_first_epoch_is_solved_and_its_recording_replays_alike(stopped, tmp_path):
    state, unbroken, data = stopped
    shutil.copytree(state, tmp_path / "state")
    solutions = run(tmp_path, data, recording={})
    np.testing.assert_allclose(positions(solutions), unbroken, rtol=0, atol=0.001)
    assert len(read_ephemerides(tmp_path / "state").glonass_channels) >= 6
    (tmp_path / "state" / FILE_NAME).unlink()
    [folder] = (tmp_path / "state/recordings").iterdir()
    for path in folder, folder / "000001.rtdrec":
        again = play({"rover": {"url": f"file://{path}?speed=1e6"}})
        assert list(map(format_json, again)) == list(map(format_json, solutions))


def test_a_damaged_file_is_named_and_costs_only_the_wait(stopped, tmp_path):
    state, _, data = stopped
    content = bytearray((state / FILE_NAME).read_bytes())
    content[len(content) // 2] ^= 1
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / FILE_NAME).write_bytes(content)
    with capture_logs() as log, pytest.raises(NoResultError, match="no ephemerides yet"):
        run(tmp_path, data)
    assert "is damaged" in str(log)


def test_only_what_is_current_and_not_yet_renewed_is_restored(stopped):
    saved, context = read_ephemerides(stopped[0]), StreamContext()
    saver = EphemerisSaver(saved, context, None, 600, Journal([]))
    assert {
        slot: context.glonass_channels[slot] for slot in saved.glonass_channels
    } == saved.glonass_channels
    renewed, now = saved.kepler[0], saved.glonass[0].toe
    saver.note(renewed)
    assert saver.restore(now + 7 * 86_400) == []
    restored = saver.restore(now)
    assert renewed not in restored
    assert saved.kepler[1] in restored and saved.glonass[0] in restored
    assert saver.restore(now + 1) == []


def test_last_weeks_orbits_give_no_position_when_the_clock_is_a_week_slow(tmp_path):
    """A Pi that was off for a week dates RTCM by its old clock, until ephemerides come."""
    data = recording("pairs/stromlo-rollover/base.rtcm3").read_bytes()[:150_000]
    date = {"solver": {"date": "2018-07-14"}}
    run(tmp_path, data, **date)
    observations = [frame.data for frame in frames_of(data) if frame.kind[-1] == "7"]
    assert positions(run(tmp_path, b"".join(observations[:30]), **date))

    path = tmp_path / "state" / FILE_NAME
    document = json.loads(gzip.decompress(path.read_bytes()))
    document["glonass"] = []
    for ephemeris in document["kepler"]:  # where each satellite was at this hour a week ago
        ephemeris["m0"] -= 7 * 86_400 * (3.986005e14 / ephemeris["sqrt_a"] ** 6) ** 0.5
        ephemeris["omega0"] += 7 * 86_400 * 7.2921151467e-5
    path.write_bytes(gzip.compress(json.dumps(document).encode()))
    with pytest.raises(NoResultError, match="Nothing in"):
        run(tmp_path, b"".join(observations[:30]), **date)


def test_version_1_opens_and_a_newer_one_is_named(tmp_path):
    glonass = {"satellite": 105, "channel": 1, "issue": 3, "health": 0, "toe": {"nanoseconds": 9}}
    glonass |= dict.fromkeys(("position", "velocity", "acceleration"), (1.0, 2.0, 3.0))
    glonass |= {"clock_bias": 0.0, "clock_drift": 0.0}
    document = {"format": "rtd-ephemerides", "version": 1, "glonass": [glonass]}
    document |= {"glonass_channels": {"5": 1}}
    (tmp_path / FILE_NAME).write_bytes(gzip.compress(json.dumps(document).encode()))
    saved = read_ephemerides(tmp_path)
    assert (saved.glonass[0].toe, saved.glonass_channels) == (GpsTime(9), {5: 1})
    (tmp_path / FILE_NAME).write_bytes(
        gzip.compress(json.dumps(document | {"version": 2}).encode())
    )
    with pytest.raises(FileError, match="newer rtd"):
        read_ephemerides(tmp_path)


def test_a_recordings_copy_goes_with_its_last_part(tmp_path):
    for _ in range(4):
        run = recorder.Recorder(tmp_path, 1000, 2000, ["rover"], [], None)
        run.ephemerides = SavedEphemerides().encode()
        for _ in range(50):
            run.note(0, recorder.Step.FLUSH, None)
        run.write()
    assert sorted(path.name[:6] for path in tmp_path.iterdir()) == ["000003", "000004"]
