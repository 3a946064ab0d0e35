"""CPU time and memory of `rtd solve` beside RTKLIB's, on the same files.

    python benchmarks/speed.py DATA [CASE]... [--rounds N]

DATA is the folder of the recordings. The two take turns, so that both meet the same load, and the
best round of each counts. Exits 1 if a target is missed. docs/performance.md gives the figures.
"""

import argparse
import compileall
import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from benchmarks.manifest import load_cases, solve_arguments
from decoders.files import read_records
from decoders.files.opening import open_decompressed
from decoders.records import Station
from decoders.streams.decoder import StreamContext
from rtd_kernels import WHY_INTERPRETED

# The most CPU as a multiple of RTKLIB's. For the cases of OPEN_SKY it is that of their mean.
OPEN_SKY, OPEN_SKY_TARGET = ("l1l5-vrs-a", "kamakura-car", "riverside-car", "f9p-1km"), 0.6
TARGETS = {"creu-288km": 1.5, "esbc-24h": 1.0}
CASES = (*OPEN_SKY, "forest-20", "lg69t-walk", *TARGETS)
MEMORY = 150  # MB
KINEMATIC = (
    "pos1-posmode=kinematic pos1-frequency=3 pos1-navsys=61 pos1-dynamics=off "
    "pos2-armode=continuous pos2-bdsarmode=on ant2-postype=xyz"
)
# The same unknowns and models as rtd's.
SHARED = "pos1-elmask=7 pos1-tidecorr=1 pos1-tropopt=est-ztdgrad pos1-posopt2=on ant1-anttype=*"
OPTIONS = {
    "static": "pos1-posmode=static pos1-frequency=l1+2 pos1-ionoopt=est-stec ant2-anttype=* "
    "ant2-postype=rinexhead",
    "ppp": "pos1-posmode=ppp-static pos1-frequency=3 pos1-ionoopt=dual-freq pos1-sateph=precise "
    "pos1-posopt1=on pos1-posopt3=on pos1-posopt4=on pos1-navsys=9 pos2-armode=off",
}


def unpacked(case, name, scratch):
    path = scratch / Path(name).name.removesuffix(".gz")
    with open_decompressed(case["folder"] / name) as packed, path.open("wb") as plain:
        shutil.copyfileobj(packed, plain)
    if path.suffix == ".crx":
        import hatanaka

        return str(hatanaka.decompress_on_disk(path))
    return str(path)


def kinematic(case, scratch):
    """The case with its files unpacked, and RTKLIB's commands, which must convert raw logs."""
    [base], noon = case["bases"], (case["date"].replace("-", "/"), "12:00:00")
    rover, station, *files = (
        unpacked(case, name, scratch)
        for name in (case["rover"], base["file"], *case.get("files", []))
    )
    commands, observations, navigation = [], [], list(files)
    for path in rover, station:
        observations.append(f"{path}.obs" if path.endswith(".rtcm3") else path)
        if path.endswith(".rtcm3"):
            navigation.append(f"{path}.nav")
            written = "-o", observations[-1], "-n", navigation[-1]
            commands.append(["convbin", "-r", "rtcm3", "-tr", *noon, "-od", "-os", *written, path])
    stated = read_records(Path(station), StreamContext(), observations=False)
    position = base.get("position") or next(
        r.position for r in stated if isinstance(r, Station) and r.position
    )
    lines = KINEMATIC.split() + [f"ant2-pos{n}={value}" for n, value in enumerate(position, 1)]
    (scratch / "rtklib.conf").write_text("\n".join([*lines, ""]))
    options = "-k", scratch / "rtklib.conf", "-o", scratch / "rtklib.pos"
    commands.append(["rnx2rtkp", *options, *observations, *navigation])
    return case | {"rover": rover, "bases": [base | {"file": station}], "files": files}, commands


def from_plain_files(case, scratch):
    """The case with its files unpacked, as RTKLIB needs them, and RTKLIB's command."""
    bases = [
        base | {"file": unpacked(case, base["file"], scratch)} for base in case.get("bases", [])
    ]
    rover, *products, antex = (unpacked(case, n, scratch) for n in (case["rover"], *case["files"]))
    lines = f"{SHARED} {OPTIONS[case['mode']]}".split()
    lines += [f"file-satantfile={antex}", f"file-rcvantfile={antex}"]
    (scratch / "rtklib.conf").write_text("\n".join([*lines, ""]))
    command = ["rnx2rtkp", "-k", scratch / "rtklib.conf", "-o", scratch / "rtklib.pos", rover]
    command += [*(base["file"] for base in bases), *products]
    return case | {"rover": rover, "bases": bases, "files": [*products, antex]}, [command]


def measure(commands, folder):
    """CPU seconds in all, and the largest resident size in MB."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    seconds = megabytes = 0.0
    for command in commands:
        with subprocess.Popen(command, cwd=folder, **quiet) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"this failed: {' '.join(map(str, command))}")
        seconds += usage.ru_utime + usage.ru_stime
        megabytes = max(megabytes, usage.ru_maxrss / 1024)
    return seconds, megabytes


def compare(case, rounds, scratch):
    """Prints one line, and gives the ratio and the memory."""
    case, theirs = (kinematic if case["mode"] == "rtk" else from_plain_files)(case, scratch)
    ours = [[sys.executable, "-m", "rtd", *solve_arguments(case), "--out", scratch / "rtd.pos"]]
    runs = [[measure(each, case["folder"]) for each in (ours, theirs)] for _ in range(rounds)]
    (seconds, megabytes), (peer, _) = map(min, zip(*runs, strict=True))
    counts = [
        sum(line[0] != "%" for line in out.read_text().splitlines())
        for out in (scratch / "rtd.pos", scratch / "rtklib.pos")
    ]
    figures = f"{seconds:.2f} | {peer:.2f} | {seconds / peer:.2f} | {megabytes:.0f}"
    print(f"| {case['name']} | {counts[0]} | {counts[1]} | {figures} |", flush=True)
    return seconds / peer, megabytes


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; default: all")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    for package in "rtd", "decoders", "solvers", "rtd_kernels":  # as an installation does
        compileall.compile_dir(Path(sys.path[0], package), quiet=1)
    print(
        f"The kernels are {f'interpreted: {WHY_INTERPRETED}' if WHY_INTERPRETED else 'compiled'}."
    )
    cases = load_cases(options.data / "cases.toml") | load_cases(options.data / "hard.toml")
    print("| Case | Positions | RTKLIB's | rtd, s | RTKLIB, s | Ratio | rtd, MB |")
    print("|---" * 7 + "|")
    ratios, missed = {}, False
    for name in options.cases or CASES:
        with tempfile.TemporaryDirectory() as folder:
            ratios[name], megabytes = compare(cases[name], options.rounds, Path(folder))
        missed |= ratios[name] > TARGETS.get(name, math.inf) or megabytes > MEMORY
    if ratios.keys() >= set(OPEN_SKY):
        mean = statistics.geometric_mean(ratios[name] for name in OPEN_SKY)
        print(f"\nGeometric mean of the first four: {mean:.2f}; the target is {OPEN_SKY_TARGET}")
        missed |= mean > OPEN_SKY_TARGET
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
