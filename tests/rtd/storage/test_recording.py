import asyncio
import gzip
import time

import pytest
from structlog.testing import capture_logs

from decoders.files import FileError
from decoders.records import Epoch
from rtd.engine.core import Engine
from rtd.engine.scheduler import Step
from rtd.errors import UsageError
from rtd.outputs.json_lines import format_json
from rtd.simulator.simulation import Simulation
from rtd.storage.recording import read_entries, read_stream, recorder
from solvers.solution import Quality
from tests.rtd.live import (
    play,
    rtd,
    sending,
    server,
    serving,
    simulated,
    until,
)

EPOCHS = 24


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """A run's folder and solutions. The base comes late and in bursts, so the order matters."""
    folder, solutions = tmp_path_factory.mktemp("recordings"), []
    steps = simulated(EPOCHS)[1][:EPOCHS]

    async def rover(reader, writer):
        for count, step in enumerate(steps):
            await until(lambda count=count: len(solutions) >= count)
            writer.write(step.rover)
        await reader.read()

    async def base(reader, writer):
        for start in range(0, EPOCHS, 4):
            await until(lambda start=start: len(solutions) >= start + 4)
            writer.write(b"".join(step.base for step in steps[start : start + 4]))
        await reader.read()

    async def scenario():
        async with server(rover) as rover_port, server(base) as base_port:
            tables = {
                "rover": {"url": f"tcp://127.0.0.1:{rover_port}"},
                "base": [{"url": f"tcp://127.0.0.1:{base_port}", "position": position}],
                "recording": {"directory": str(folder), "part_megabytes": 0.05},
            }
            async with serving(tables, solutions):
                await until(lambda: len(solutions) == EPOCHS)

    position = (simulated(EPOCHS)[0].base_position + 0.05).tolist()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "rtd.engine.scheduler.STALL_TIMEOUT", 0.0
        )  # the rover waits for no base, as when live
        asyncio.run(scenario())
    [run] = folder.iterdir()
    return run, solutions, steps


def replayed(path):
    return play({"rover": {"url": f"file://{path}?speed=1e6"}})


def test_a_replay_gives_the_very_same_solutions(live):
    run, solutions, _ = live
    assert len(list(run.iterdir())) > 1
    assert {Quality.SINGLE, Quality.FIXED} <= {solution.quality for solution in solutions}
    assert max(solution.base.age for solution in solutions if solution.base) > 2
    assert list(map(format_json, replayed(run))) == list(map(format_json, solutions))


def test_a_replay_drops_the_epochs_that_an_overload_dropped(tmp_path, monkeypatch):
    steps, solutions = list(Simulation(simulated(12)[0].start).steps(0.01, 0.3)), []
    solve = Engine.add_rover

    def slowly(engine, record):
        time.sleep(0.04 if isinstance(record, Epoch) else 0)
        return solve(engine, record)

    async def scenario():
        async with server(sending(b"".join(step.rover for step in steps))) as port:
            tables = {"rover": {"url": f"tcp://127.0.0.1:{port}"}}
            async with serving(tables | {"recording": {"directory": str(tmp_path)}}, solutions):
                await until(lambda: solutions and abs(solutions[-1].time - steps[-1].time) < 0.005)

    with monkeypatch.context() as patch:
        patch.setattr("rtd.engine.scheduler.OVERLOAD_LAG", 0.1)
        patch.setattr(Engine, "add_rover", slowly)
        asyncio.run(scenario())
    assert len(solutions) < len(steps)
    again = replayed(next(tmp_path.iterdir()))
    assert list(map(format_json, again)) == list(map(format_json, solutions))


def test_a_recording_is_not_taken_for_a_bases_stream(live):
    base = {"url": f"file://{min(live[0].iterdir())}"}
    with pytest.raises(UsageError, match="give it as the rover"):
        play({"rover": {"url": f"serial://{live[0]}/gnss"}, "base": [base]})


def test_the_plain_streams_come_out_as_they_went_in(live, tmp_path):
    run, _, steps = live
    assert rtd("extract", run, "--out", tmp_path).returncode == 0
    assert (tmp_path / "rover.ubx").read_bytes() == b"".join(step.rover for step in steps)
    base = (tmp_path / "base1.rtcm3").read_bytes()
    assert base.startswith(b"".join(step.base for step in steps[:-8]))
    again = rtd("extract", run, "--out", tmp_path)
    assert (again.returncode, "exists" in again.stderr) == (2, True)
    with pytest.raises(FileError, match="choose from rover, base1"):
        read_stream(run, "base2")


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: data + bytes(5000)])
def test_a_part_cut_by_a_power_cut_plays_as_far_as_it_goes(live, pack, tmp_path):
    run, solutions, _ = live
    (tmp_path / "cut").write_bytes(pack(min(run.iterdir()).read_bytes()[:-777]))
    again = replayed(tmp_path / "cut")
    assert len(again) > 4
    assert list(map(format_json, again)) == list(map(format_json, solutions[: len(again)]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"rtd-recording 3\n{}\n", "newer rtd"), (b"rtd-recording 1\n{}\n", "damaged")],
)
def test_an_unusable_recording_is_named(content, cause, tmp_path):
    (tmp_path / "part").write_bytes(content)
    with pytest.raises(UsageError, match=cause):
        replayed(tmp_path / "part")


def test_the_folder_of_all_runs_points_to_the_newest(live):
    with pytest.raises(UsageError, match=live[0].name):
        replayed(live[0].parent)


def test_the_oldest_parts_make_room_and_other_files_are_left_alone(tmp_path):
    (tmp_path / "mine.rtdrec").write_bytes(bytes(9000))
    for _ in range(3):
        writer = recorder.Recorder(tmp_path, 1000, 4000, ["rover"], [], None)
        writer.write()
        for _ in range(200):
            writer.note(0, Step.FLUSH, None)
        writer.write()
        assert sum(part.stat().st_size for part in tmp_path.glob("*/*")) <= 4000
    newest = max(tmp_path.glob("0*"))
    assert newest.name.startswith("000003-")
    assert len(list(read_entries(newest))) == 200
    assert not list(tmp_path.glob("000001-*"))
    assert (tmp_path / "mine.rtdrec").exists()


def test_nothing_is_made_without_data(tmp_path):
    recorder.Recorder(tmp_path / "new", 1000, 4000, ["rover"], [], None).write()
    assert not list(tmp_path.iterdir())


def test_a_full_disk_stops_only_the_recording_and_only_while_it_is_full(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "WRITE_INTERVAL", 0.01)
    monkeypatch.setattr(recorder, "DISK_RESERVE", 2**70)
    steps, solutions = simulated(12)[1], []

    async def rover(reader, writer):
        writer.write(b"".join(step.rover for step in steps[:8]))
        await until(lambda: not recorder.DISK_RESERVE)
        await sending(b"".join(step.rover for step in steps[8:]))(reader, writer)

    async def scenario():
        async with server(rover) as port:
            tables = {"rover": {"url": f"tcp://127.0.0.1:{port}"}}
            tables["recording"] = {"directory": str(tmp_path)}
            async with serving(tables, solutions):
                await until(lambda: len(solutions) == 8)
                await until(lambda: "No space left on device. Positioning goes on" in str(log))
                assert not list(tmp_path.iterdir())
                recorder.DISK_RESERVE = 0
                await until(lambda: len(solutions) == len(steps))

    with capture_logs() as log:
        asyncio.run(scenario())
    assert solutions[-1].quality is Quality.SINGLE
    assert b"".join(read_stream(next(tmp_path.iterdir()))).endswith(steps[-1].rover)


def test_a_stream_converts_to_rinex_and_a_recording_is_never_solved_as_one_log(live, tmp_path):
    run, _, steps = live
    done = rtd("convert", run, "--out", tmp_path / "site.obs")
    assert f"{len(steps)} epochs" in done.stdout, done.stderr
    assert {path.name for path in tmp_path.iterdir()} <= {"site.obs", "site.nav"}
    refused = rtd("solve", min(run.iterdir()))
    assert (refused.returncode, "rtd extract" in refused.stderr) == (2, True)
