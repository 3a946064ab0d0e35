"""Memory and time per epoch over simulated weeks, and `rtd solve` on a file ten times as long.

    python benchmarks/endurance.py [--interval SECONDS] [--days N]

Their bytes go through the decoders and the engine, with rtk, static and ppp all running and a
new orbit file each day. It crosses the rollover to GPS week 3072, and ephemerides change every
hour. Its epochs are minutes apart, to be done in minutes: each then costs a whole search, unlike
most at 10 Hz. Other processes do the simulating. Linux only. Exits 1 if memory or time grows, or a
fix is wrong. docs/performance.md gives the figures.
"""

import argparse
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from itertools import islice
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

import rtd  # noqa: F401  (holds BLAS to one thread)

# isort: split
import numpy as np

from benchmarks.live import hardware, megabytes
from decoders.files import read_records
from decoders.records import GpsTime, System
from decoders.records.gpstime import DAY
from decoders.streams.decoder import StreamContext, StreamDecoder
from decoders.streams.framing import Framer
from rtd.engine.core import Engine, EngineSettings
from rtd.simulator.products import write_antex, write_sp3
from rtd.simulator.simulation import Simulation
from solvers.solution import Mode, Quality, Solution

START = GpsTime.from_week(3071, 4 * DAY)
SYSTEMS = frozenset({System.GPS, System.GALILEO})
MODES = Mode.RTK, Mode.STATIC, Mode.PPP
LENGTHS = 5, 400, 4000  # epochs at 1 Hz; the first shows what starting up costs
SLOWER, LARGER = 1.25, 1.1  # the growth in time and in memory that counts as none
WRONG = 0.10  # m


def write_week(folder, interval, days):
    simulation = Simulation(START, systems=SYSTEMS, speed=0, geodetic=True)
    steps = simulation.steps(interval)
    for day in range(days):
        (folder / f"day{day}").write_bytes(pickle.dumps(list(islice(steps, DAY // interval))))
    return simulation.truth(START)


def write_logs(folder):
    steps = list(Simulation(START, systems=SYSTEMS).steps(1.0, max(LENGTHS)))
    for length in LENGTHS:
        for name in "rover", "base":
            data = b"".join(getattr(step, name) for step in steps[:length])
            (folder / f"{name}{length}").write_bytes(data)


def solve(folder, length):
    """CPU seconds and peak MB. A child's own account of its peak would include ours."""
    files = folder / f"rover{length}", "--base", folder / f"base{length}", "--out", folder / "a.pos"
    before, peak = resource.getrusage(resource.RUSAGE_CHILDREN), 0.0
    command = [sys.executable, "-m", "rtd", "solve", *files]
    with subprocess.Popen(command, cwd=sys.path[0], stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(TypeError):  # it has just ended
                peak = megabytes(process.pid, "VmHWM")
            time.sleep(0.02)
    if process.returncode:
        sys.exit("rtd solve failed")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, peak


def longer_file(folder):
    """Whether time and memory are in proportion."""
    results = [solve(folder, length) for length in LENGTHS]
    for length, (seconds, peak) in zip(LENGTHS, results, strict=True):
        print(f"rtd solve, {length} epochs: {seconds:.2f} s of CPU, {peak:.0f} MB")
    (start_up, _), (short, small), (long, large) = results
    ratio = (long - start_up) / (short - start_up)
    print(f"ten times the file: {long / short:.1f} times the CPU", end=" ")
    print(f"({ratio:.1f} without the start-up), {large / small:.2f} times the memory")
    return long / short < 10 * SLOWER and large / small < LARGER**2


def week(folder, orbit_files, truth):
    """Whether time and memory stay flat, and no fix is wrong."""
    engine, context = Engine(EngineSettings(MODES, base_positions=(None,))), StreamContext()
    (base_framer, base), (rover_framer, rover) = ((Framer(), StreamDecoder(context)) for _ in "br")

    def solutions_of(step):
        for frame in base_framer.feed(step.base):
            for record in base.decode(frame):
                engine.add_base(record, 0)
        for frame in rover_framer.feed(step.rover):
            for record in rover.decode(frame):
                yield from (each for each in engine.add_rover(record) if isinstance(each, Solution))

    def load(path):
        for record in read_records(path, context):
            engine.add_shared(record)

    load(write_antex(folder))
    print("day  GPS week  epochs  ms each  resident MB  rtk fixed  wrong  static mm  ppp mm")
    costs, sizes, wrong = [], [], 0
    for day, orbit_file in enumerate(orbit_files):
        load(orbit_file)
        steps, counts, errors = pickle.loads((folder / f"day{day}").read_bytes()), Counter(), {}
        started = time.process_time()
        for solution in (solution for step in steps for solution in solutions_of(step)):
            position = solution.estimate.position if solution.estimate else np.nan
            errors[solution.mode] = error = np.linalg.norm(position - truth)
            if solution.quality is Quality.FIXED:
                counts[solution.mode] += 1
                counts["wrong"] += error > WRONG
        costs.append(1000 * (time.process_time() - started) / len(steps))
        sizes.append(megabytes("self", "VmRSS"))
        wrong += counts["wrong"]
        print(
            f"{day + 1:3}{solution.time.week:10}{len(steps):8}{costs[-1]:9.1f}{sizes[-1]:13.1f}"
            f"{counts[Mode.RTK]:11}{counts['wrong']:7}"
            f"{1000 * errors[Mode.STATIC]:11.1f}{1000 * errors[Mode.PPP]:8.1f}",
            flush=True,
        )
    # The stores of base epochs and of orbit files take four days to fill at this interval.
    slower, larger = min(costs[-3:]) / min(costs[:3]), sizes[-1] / sizes[len(sizes) // 2]
    print(f"the last days take {slower:.2f} times the time of the first", end="; ")
    print(f"memory on the last day is {larger:.2f} times that half way")
    return slower < SLOWER and larger < LARGER and not wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--interval", type=int, default=240, help="between the epochs")
    parser.add_argument("--days", type=int, default=14)
    options = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with ProcessPoolExecutor(2) as pool:
            truth = pool.submit(write_week, folder, options.interval, options.days)
            logs, starts = pool.submit(write_logs, folder), range(0, options.days * DAY, DAY)
            days = [pool.submit(write_sp3, folder, START + start, DAY, SYSTEMS) for start in starts]
        logs.result()
        passed = week(folder, [day.result() for day in days], truth.result()), longer_file(folder)
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
