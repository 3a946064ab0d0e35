"""CPU time of `rtd solve` beside RTKLIB's, from the same raw bytes to positions.

    python benchmarks/speed.py DATA [--rounds N]

DATA is the folder of the recordings. The two take turns, so that both meet the same load, and the
best round of each counts. Exits 1 if the target is missed. docs/performance.md gives the figures.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from benchmarks.manifest import load_cases, solve_arguments

CASE = "l1l5-vrs-a"
TARGET = 1.25  # times RTKLIB's CPU


def rtd_commands(case, scratch):
    return [[sys.executable, "-m", "rtd", *solve_arguments(case), "--out", scratch / "rtd.pos"]]


def rtklib_commands(case, scratch):
    noon = case["date"].replace("-", "/"), "12:00:00"
    commands, observations, navigation = [], [], []
    for name, raw in (("rover", case["rover"]), ("base", case["bases"][0]["file"])):
        observations.append(scratch / f"{name}.obs")
        navigation.append(scratch / f"{name}.nav")
        files = "-o", observations[-1], "-n", navigation[-1], raw
        commands.append(["convbin", "-r", "rtcm3", "-tr", *noon, "-od", "-os", *files])
    options = "-k", f"rtklib/rtk-{CASE}.conf", "-o", scratch / "rtklib.pos"
    return [*commands, ["rnx2rtkp", *options, *observations, *navigation]]


def cpu_seconds(commands, folder, scratch):
    # An installed rtd has its bytecode. A checkout gets it in the first round.
    environment = os.environ | {
        "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(scratch / "bytecode"),
    }  # fmt: skip
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    for command in commands:
        subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    case = load_cases(options.data / "cases.toml")[CASE]

    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        programs = {"rtd": rtd_commands(case, scratch), "rtklib": rtklib_commands(case, scratch)}
        rounds = [
            [cpu_seconds(commands, case["folder"], scratch) for commands in programs.values()]
            for _ in range(options.rounds)
        ]
        best = [min(seconds) for seconds in zip(*rounds, strict=True)]
        for name, seconds in zip(programs, best, strict=True):
            lines = (scratch / f"{name}.pos").read_text().splitlines()
            epochs = sum(not line.startswith("%") for line in lines)
            print(f"{name}: {seconds:.2f} s for {epochs} positions")
    ratio = best[0] / best[1]
    print(f"ratio {ratio:.2f}, target {TARGET}")
    return int(ratio > TARGET)


if __name__ == "__main__":
    sys.exit(main())
