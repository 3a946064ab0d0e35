"""The daemon's CPU, latency and memory, reading a rover over TCP and a base from an NTRIP caster.

    python benchmarks/live.py [SKY]... [--data DATA] [--seconds N]

open     rtk, static and ppp at 20 Hz on 30 simulated satellites with two bands. Every ephemeris
         changes half way, and the base's data come 0.1 to 0.6 s late.
weak     rtk on the epochs of forest-20, as MSM7, paced at 10 Hz. It needs --data.
rtk      that mode alone on the open sky at 10 Hz, to compare with
heading  that mode alone on the same, between two antennas on the simulated tractor.

/metrics is scraped every 15 s. Latency is from writing an epoch to the rover's socket until all its
NMEA has been read from the daemon's. Linux only. Exits 1 if a target is missed. docs/performance.md
gives the figures.
"""

import argparse
import asyncio
import gc
import os
import platform
import random
import re
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

import aiohttp

import rtd  # noqa: F401  (holds BLAS to one thread)

# isort: split
import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.manifest import load_cases
from decoders.files import read_records
from decoders.records import Epoch, GpsTime
from decoders.rtcm.encode_msm import MsmEncoder
from decoders.streams.decoder import StreamContext
from rtd.logs import configure_logging
from rtd.simulator.live import serve
from rtd.simulator.products import write_antex, write_sp3
from rtd.simulator.simulation import Simulation
from rtd_kernels import WHY_INTERPRETED

CPU, LATENCY, MEMORY = 10.0, 10.0, 150.0  # targets: % of a core, ms at the 99th percentile, MB
SATELLITES = 30
WARM_UP = 10  # s that are not measured
SCRAPE_INTERVAL = 15  # s
NEW_EPHEMERIDES = GpsTime.from_week(2400, 100_800)
BEST = {"rtk": "fixed", "static": "fixed", "ppp": "ppp", "heading": "fixed"}
LEAP_SECONDS = 18


@dataclass
class Run:
    steps: list  # of what each receiver sends
    rate: int  # Hz
    modes: tuple
    arguments: list = field(default_factory=list)
    base_delay: tuple = (0.1, 0.6)  # s


def simulated(seconds, folder, rate, modes):
    start = NEW_EPHEMERIDES + -(WARM_UP + seconds // 2)
    simulation = Simulation(
        start, satellites=SATELLITES, speed=0, second_antenna=1.5 * ("heading" in modes)
    )
    write_antex(folder)
    write_sp3(folder, start, 3600)
    steps = list(simulation.steps(1 / rate, WARM_UP + seconds))
    return Run(steps, rate, modes, [f"--with={folder}"] * ("ppp" in modes))


def recorded(data, name):
    case = load_cases(data / "hard.toml")[name]
    [base] = case["bases"]

    def stream(file):
        encoder = MsmEncoder(7, 1)
        records = read_records(data / file, StreamContext())
        return [b"".join(encoder.encode(r, LEAP_SECONDS)) for r in records if isinstance(r, Epoch)]

    pairs = zip(stream(case["rover"]), stream(base["file"]), strict=True)
    steps = [SimpleNamespace(rover=ours, base=theirs, second=b"") for ours, theirs in pairs]
    arguments = [f"--with={data.resolve() / file}" for file in case["files"]]
    arguments += [f"--date={case['date']}", "--base-position={},{},{}".format(*base["position"])]
    return Run(steps, 10, ("rtk",), arguments, base_delay=(0.0, 0.0))


def hardware():
    model = re.search(r"(?im)^model(?: name)?\s*: (\D.*)", Path("/proc/cpuinfo").read_text())
    name = model[1] if model else platform.machine()
    versions = f"Python {platform.python_version()}, numpy {np.__version__}"
    versions += "; interpreted" if WHY_INTERPRETED else "; compiled"
    return f"{name}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}; {versions}"


def megabytes(pid, key):
    """VmRSS is the resident memory now, and VmHWM its peak."""
    return int(re.search(rf"{key}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def cpu_seconds(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


async def scrape(address):
    async with aiohttp.request("GET", f"http://{address}/metrics") as reply:
        return await reply.text()


async def keep_scraping(address):
    while True:
        await asyncio.sleep(SCRAPE_INTERVAL + random.uniform(0, 0.1))
        await scrape(address)


async def play(receivers, run, pid):
    """When each epoch was sent, and the daemon's share of a core after the warm-up."""
    loop, sent = asyncio.get_running_loop(), []
    start = loop.time()
    for number, step in enumerate(run.steps):
        if number == WARM_UP * run.rate:
            cpu, clock = cpu_seconds(pid), loop.time()
        if delay := random.uniform(*run.base_delay):
            loop.call_later(delay, receivers.send_base, step.base)
        else:
            receivers.send_base(step.base)
        receivers.second.publish(step.second)
        sent.append(time.perf_counter())
        receivers.rover.publish(step.rover)
        await asyncio.sleep(start + (number + 1) / run.rate - loop.time())
    return sent, (cpu_seconds(pid) - cpu) / (loop.time() - clock)


async def note_arrivals(reader, arrivals):
    while data := await reader.read(65_536):
        arrivals += [time.perf_counter()] * data.count(b"ZDA,")  # each epoch's last sentence


async def measure(run, folder):
    async with serve(None) as receivers:
        base = receivers.second_url if "heading" in run.modes else receivers.base_url
        daemon = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "rtd", "run", "--nmea=0", "--http=0"),
            *(f"--rover={receivers.rover_url}", f"--base={base}", *run.arguments),
            *(f"--mode={mode}" for mode in run.modes),
            cwd=sys.path[0],
            env=os.environ | {"STATE_DIRECTORY": f"{folder}/state"},
            stderr=asyncio.subprocess.PIPE,
        )
        try:
            addresses, line = {}, ""
            while not addresses:
                if not (next_line := (await daemon.stderr.readline()).decode()):
                    sys.exit(f"The daemon did not start: {line}")
                line = next_line
                addresses = dict(re.findall(r'"(nmea1|http)": "(.*?)"', line))
            reader, writer = await asyncio.open_connection(*addresses["nmea1"].split(":"))
            arrivals = []
            work = note_arrivals(reader, arrivals), keep_scraping(addresses["http"])
            tasks = [asyncio.create_task(each) for each in (*work, daemon.stderr.read())]
            await asyncio.sleep(2)  # for the daemon to connect
            sent, share = await play(receivers, run, daemon.pid)
            await asyncio.sleep(1)
            metrics, peak = await scrape(addresses["http"]), megabytes(daemon.pid, "VmHWM")
            for task in tasks:
                task.cancel()
            writer.close()
        finally:
            if daemon.returncode is None:
                daemon.terminate()
            await daemon.wait()
    if len(arrivals) != len(sent):
        sys.exit(f"Only {len(arrivals)} of {len(sent)} epochs came out.")
    return 100 * share, 1000 * np.subtract(arrivals, sent)[WARM_UP * run.rate :], peak, metrics


def report(sky, run, folder):
    """Prints one line, and tells whether a target was missed."""
    share, latency, peak, metrics = asyncio.run(measure(run, folder))
    samples = (s for family in text_string_to_metric_families(metrics) for s in family.samples)
    values = {(s.name, *s.labels.values()): s.value for s in samples}
    counts = {mode: values["rtd_solutions_total", mode, BEST[mode]] for mode in run.modes}
    solved = ", ".join(f"{mode} {count:.0f}" for mode, count in counts.items())
    median, p99 = np.percentile(latency, [50, 99])
    figures = f"{share:.1f} | {median:.1f} | {p99:.1f} | {latency.max():.1f} | {peak:.0f}"
    print(f"| {sky} | {run.rate} | {len(run.steps)} | {solved} | {figures} |", flush=True)
    # A mode that does not solve costs nothing. PPP may still be converging.
    idle = any(count < len(run.steps) / 2 for mode, count in counts.items() if mode != "ppp")
    idle |= "ppp" in counts and not values.get(("rtd_session_epochs", "ppp"))
    return idle or peak > MEMORY or {"open": share > CPU, "weak": p99 > LATENCY}.get(sky, False)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("skies", nargs="*", default=["open"], help="open, weak, rtk or heading")
    parser.add_argument("--data", type=Path, help="the folder of the recordings")
    parser.add_argument("--seconds", type=int, default=60, help="of a simulated sky")
    options = parser.parse_args()
    if set(options.skies) - {"open", "weak", "rtk", "heading"}:
        parser.error("the skies are open, weak, rtk and heading")
    if "weak" in options.skies and not options.data:
        parser.error("the weak sky needs --data")
    print(hardware())
    print("| Sky | Hz | Epochs | At their best | CPU, % | Median, ms | 99 %, ms | Worst, ms | MB |")
    print("|---" * 9 + "|")
    configure_logging("warning")
    random.seed(0)
    gc.disable()  # our own pauses would count as the daemon's
    missed = False
    for sky in options.skies:
        with tempfile.TemporaryDirectory() as products, tempfile.TemporaryDirectory() as folder:
            if sky == "weak":
                run = recorded(options.data, "forest-20")
            else:
                rate, modes = (20, ("rtk", "static", "ppp")) if sky == "open" else (10, (sky,))
                run = simulated(options.seconds, Path(products), rate, modes)
            missed |= report(sky, run, folder)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
