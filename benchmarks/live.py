"""The daemon's CPU, latency and memory at 10 Hz, with rtk, static and ppp all running.

    python benchmarks/live.py [--seconds N]

`rtd run` reads a simulated rover over TCP and a base from an NTRIP caster, in real time: 30
satellites on two bands, with a change of every ephemeris half way. The base's data come 0.1 to
0.6 s late, and /metrics is scraped every 15 s. Latency is from writing an epoch to the rover's
socket until all its NMEA has been read from the daemon's. Linux only. Exits 1 if a target is
missed. docs/performance.md gives the figures.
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
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

import aiohttp

import rtd  # noqa: F401  (holds BLAS to one thread)

# isort: split
import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from decoders.records import GpsTime
from rtd.logs import configure_logging
from rtd.simulator.live import serve
from rtd.simulator.products import write_antex, write_sp3
from rtd.simulator.simulation import Simulation

CPU, LATENCY, MEMORY = 10.0, 10.0, 150.0  # targets: % of a core, ms at the 99th percentile, MB
SATELLITES, RATE = 30, 10
WARM_UP = 10  # s that are not measured
SCRAPE_INTERVAL = 15  # s
NEW_EPHEMERIDES = GpsTime.from_week(2400, 100_800)
BEST = {"rtk": "fixed", "static": "fixed", "ppp": "ppp"}


def hardware():
    model = re.search(r"(?im)^model(?: name)?\s*: (\D.*)", Path("/proc/cpuinfo").read_text())
    name = model[1] if model else platform.machine()
    versions = f"Python {platform.python_version()}, numpy {np.__version__}"
    return f"{name}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}; {versions}"


def megabytes(pid, field):
    """VmRSS is the resident memory now, and VmHWM its peak."""
    return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def cpu_seconds(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


async def scrape(address):
    async with aiohttp.request("GET", f"http://{address}/metrics") as reply:
        return await reply.text()


async def keep_scraping(address):
    while True:
        await asyncio.sleep(SCRAPE_INTERVAL + random.uniform(0, 1 / RATE))
        await scrape(address)


async def play(receivers, steps, pid):
    """When each epoch was sent, and the daemon's share of a core after the warm-up."""
    loop, sent = asyncio.get_running_loop(), []
    start = loop.time()
    for number, step in enumerate(steps):
        if number == WARM_UP * RATE:
            cpu, clock = cpu_seconds(pid), loop.time()
        if step.base:
            loop.call_later(random.uniform(0.1, 0.6), receivers.send_base, step.base)
        sent.append(time.perf_counter())
        receivers.rover.publish(step.rover)
        await asyncio.sleep(start + (number + 1) / RATE - loop.time())
    return sent, (cpu_seconds(pid) - cpu) / (loop.time() - clock)


async def note_arrivals(reader, arrivals):
    while data := await reader.read(65_536):
        arrivals += [time.perf_counter()] * data.count(b"ZDA,")  # each epoch's last sentence


async def measure(simulation, steps, folder):
    async with serve(simulation) as receivers:
        daemon = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "rtd", "run", "--nmea=0", "--http=0"),
            *(f"--rover={receivers.rover_url}", f"--base={receivers.base_url}"),
            f"--with={folder}/products",
            *(f"--mode={mode}" for mode in BEST),
            cwd=sys.path[0],
            env=os.environ | {"STATE_DIRECTORY": f"{folder}/state"},
            stderr=asyncio.subprocess.PIPE,
        )
        try:
            line = (await daemon.stderr.readline()).decode()
            if not (addresses := dict(re.findall(r'"(nmea1|http)": "(.*?)"', line))):
                sys.exit(f"The daemon did not start: {line}")
            reader, writer = await asyncio.open_connection(*addresses["nmea1"].split(":"))
            arrivals = []
            work = note_arrivals(reader, arrivals), keep_scraping(addresses["http"])
            tasks = [asyncio.create_task(each) for each in (*work, daemon.stderr.read())]
            await receivers.await_clients()
            sent, share = await play(receivers, steps, daemon.pid)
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
    return 100 * share, 1000 * np.subtract(arrivals, sent)[WARM_UP * RATE :], peak, metrics


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=int, default=120)
    seconds = parser.parse_args().seconds
    print(hardware())
    configure_logging("warning")
    random.seed(0)
    start = NEW_EPHEMERIDES + -(WARM_UP + seconds // 2)
    simulation = Simulation(start, satellites=SATELLITES, speed=0)
    steps = list(simulation.steps(1 / RATE, WARM_UP + seconds))
    gc.disable()  # our own pauses would count as the daemon's
    with tempfile.TemporaryDirectory() as folder:
        products = Path(folder, "products")
        products.mkdir()
        write_antex(products)
        write_sp3(products, start, 3600)
        share, latency, peak, metrics = asyncio.run(measure(simulation, steps, folder))

    samples = (s for family in text_string_to_metric_families(metrics) for s in family.samples)
    values = {(s.name, *s.labels.values()): s.value for s in samples}
    counts = {mode: values["rtd_solutions_total", mode, best] for mode, best in BEST.items()}
    median, p90, p99 = np.percentile(latency, [50, 90, 99])
    print(f"{SATELLITES} satellites on two bands at {RATE} Hz, measured for {seconds} s")
    print(
        f"of {len(steps)} epochs:", ", ".join(f"{m} {counts[m]:.0f} {q}" for m, q in BEST.items())
    )
    print(f"CPU {share:.1f} % of one core, target {CPU:g}")
    print(f"latency {p99:.1f} ms at the 99th percentile, target {LATENCY:g}", end="; ")
    print(f"median {median:.1f}, 90th {p90:.1f}, worst {latency.max():.1f}")
    print(f"peak resident memory {peak:.0f} MB, target {MEMORY:g}")
    # A mode that does not solve costs nothing. PPP may still be converging.
    idle = min(counts["rtk"], counts["static"]) < len(steps) / 2
    idle |= values.get(("rtd_session_epochs", "ppp"), 0) < seconds / 10
    return int(share > CPU or p99 > LATENCY or peak > MEMORY or idle)


if __name__ == "__main__":
    sys.exit(main())
