"""`rtd run` as a process of its own is stopped, killed and refused its disk."""

import asyncio
import contextlib
import json
import resource
import signal
from datetime import datetime

import numpy as np

from decoders.records import Epoch
from decoders.streams.decoder import StreamDecoder
from rtd.dating import stream_context
from rtd.storage.state import StateStore
from tests.faults.rig import simulation
from tests.rtd.daemon.test_real_input import case
from tests.rtd.live import (
    TIMEOUT,
    Process,
    fetch,
    frames_of,
    listening_to,
    scrape,
    sending,
    server,
    until,
)
from tests.support import recording

WRITING = '[state]\ndirectory = "state"\ninterval = 1\n[recording]\n[[output]]\nfile = "out.jsonl"'


@contextlib.asynccontextmanager
async def process(folder, rover, base, *arguments):
    """`rover` and `base` are the handlers of two TCP servers."""
    folder.mkdir(exist_ok=True)
    (folder / "rtd.toml").write_text(WRITING)
    async with server(rover) as rover_port, server(base) as base_port:
        urls = f"--rover=tcp://127.0.0.1:{rover_port}", f"--base=tcp://127.0.0.1:{base_port}"
        with Process(folder, folder / "rtd.toml", *urls, *arguments) as rtd:
            yield rtd


async def scraped(port, condition):
    async with asyncio.timeout(TIMEOUT):
        while not condition(values := (await scrape(port))[1]):  # noqa: ASYNC110
            await asyncio.sleep(0.1)
    return values


async def test_sigterm_at_any_moment(tmp_path):
    """While it loads, connects, solves a backlog and saves; each run finds the last one's files."""
    steps = list(simulation(speed=0).steps(1.0, 200))
    moments = [(None, 0.2), (None, 0.7), ("listening", 0), ("solution changed", 0)]
    moments += [("solution changed", 0.3), ("solution changed", 1.0)]
    for number, (event, delay) in enumerate(moments):
        part = steps[max(number - 3, 0) * 60 :]
        streams = (sending(b"".join(getattr(s, name) for s in part)) for name in ("rover", "base"))
        modes = "--mode=rtk", "--mode=static"
        async with process(tmp_path, *streams, *modes) as rtd:
            if event:
                await rtd.logged(event)
            await asyncio.sleep(delay)
            for _ in range(2):  # the second meets it as it shuts down
                rtd.process.terminate()
                await asyncio.sleep(0.005)
            # Until Python has loaded our code, the signal itself ends it: systemd calls that clean.
            status = await asyncio.to_thread(rtd.process.wait, 15)
            assert status == 0 or (event is None and status == -signal.SIGTERM)
            assert not [line for line in rtd.log() if line["level"] == "error"]
            assert "unusable" not in str(rtd.log())
    saved = []
    assert StateStore(tmp_path / "state").load("static", saved.append) == []
    assert saved
    assert not list(tmp_path.rglob("*.partial"))
    rows = [json.loads(line) for line in (tmp_path / "out.jsonl").read_text().splitlines()]
    assert "fixed" in {row["quality"] for row in rows}


async def test_a_full_disk(tmp_path):
    """The system refuses every write: the log, the state, the recording and an output file."""
    field, bases = simulation(speed=0), asyncio.Queue()

    async def rover(_, writer):
        for step in field.steps(1.0):
            bases.put_nowait(step.base)
            await asyncio.sleep(0.25)
            writer.write(step.rover)

    async def base(_, writer):
        while True:
            writer.write(await bases.get())

    def limit(size):
        resource.prlimit(rtd.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    def fixes():
        return sum(",E,4," in line for line in lines)

    modes = "--mode=rtk", "--mode=static"
    async with process(tmp_path, rover, base, *modes) as rtd:
        http = await rtd.port("http")
        async with listening_to(await rtd.port("nmea1")) as lines:
            await scraped(http, lambda values: values["rtd_state_saves_total"] and fixes())
            limit(0)
            parts = [f"rtd_failures_total:{part}" for part in ("state", "recording", "file1")]
            full = await scraped(http, lambda values: all(map(values.get, parts)))
            count, size = fixes(), (tmp_path / "out.jsonl").stat().st_size
            await until(lambda: fixes() > count + 5)
            assert full["rtd_healthy"] == 1
            assert StateStore(tmp_path / "state").load("static", lambda _: None) == []
            limit(resource.RLIM_INFINITY)
            saves = "rtd_state_saves_total"
            await scraped(http, lambda values: values[saves] > full[saves])
            await until(lambda: (tmp_path / "out.jsonl").stat().st_size > size)
        rtd.process.terminate()
        assert await asyncio.to_thread(rtd.process.wait, TIMEOUT) == 0
    assert any(part.stat().st_size for part in tmp_path.glob("state/recordings/*/*"))
    assert all(map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines()))


def piece(name, first, last):
    """Of a real stream, between two of its epochs."""
    decoder = StreamDecoder(stream_context(datetime.fromisoformat(case()["date"])))
    epochs, kept = 0, []
    for frame in frames_of(recording(name).read_bytes()):
        if epochs >= first:
            kept.append(frame.data)
        epochs += sum(isinstance(record, Epoch) for record in decoder.decode(frame))
        if epochs >= last:
            return b"".join(kept)
    raise AssertionError("the recording is too short")


async def test_a_static_session_killed_and_restarted_ends_where_an_unbroken_one_does(tmp_path):
    """500 real seconds. The kill costs the 30 s since the last save, and the restart 30 s more."""

    async def run(folder, first, last, unsaved=0):
        names, saved = (case()["rover"], case()["bases"][0]["file"]), asyncio.Event()

        async def rover(reader, writer):
            writer.write(piece(names[0], first, last))
            await saved.wait()
            await sending(piece(names[0], last, last + unsaved))(reader, writer)

        def solved(values):
            return sum(n for key, n in values.items() if key.startswith("rtd_solutions_total"))

        base = sending(piece(names[1], first - 20, last + 100))
        async with process(folder, rover, base, "--mode=static", f"--date={case()['date']}") as rtd:
            http = await rtd.port("http")
            await scraped(http, lambda values: solved(values) >= last - first)
            [mode] = json.loads((await fetch(http, "/status.json"))[2])["modes"]
            if unsaved:
                await asyncio.sleep(1.5)
                await scraped(http, lambda values: values["rtd_state_saves_total"])
                state = (folder / "state/static.state").read_bytes()
                saved.set()
                await scraped(http, lambda values: solved(values) >= last - first + unsaved)
                rtd.process.kill()
                rtd.process.wait()
                (folder / "state/static.state").write_bytes(state)  # should another save be done
        return mode

    unbroken = await run(tmp_path / "unbroken", 700, 1200)
    await run(tmp_path / "broken", 700, 920, unsaved=30)
    restarted = await run(tmp_path / "broken", 980, 1200)
    positions = [[each["solution"][axis] for axis in "xyz"] for each in (unbroken, restarted)]
    apart = np.linalg.norm(np.subtract(*positions))
    print(f"{1000 * apart:.1f} mm apart", unbroken["session"], restarted["session"])
    assert (unbroken["quality"], restarted["quality"]) == ("fixed", "fixed")
    assert restarted["session"]["seconds"] == unbroken["session"]["seconds"]
    assert apart < 0.003
    assert np.linalg.norm(np.subtract(positions[1], case()["truth"])) < 0.03
