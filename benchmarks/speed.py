"""CPU time and memory of `rtd solve` beside RTKLIB's, on the same files.

    python benchmarks/speed.py DATA [rtk] [static] [ppp] [--rounds N]

DATA is the folder of the recordings. The two take turns, so that both meet the same load, and the
best round of each counts. Exits 1 if a target is missed. docs/performance.md gives the figures.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from benchmarks.manifest import load_cases, solve_arguments
from decoders.files.opening import open_decompressed

# The case, and the most CPU as a multiple of RTKLIB's.
CASES = {"rtk": ("l1l5-vrs-a", 1.25), "static": ("creu-288km", 3.0), "ppp": ("esbc-24h", 3.0)}
MEMORY = 300  # MB
# The same unknowns and models as rtd's.
SHARED = "pos1-elmask=7 pos1-tidecorr=1 pos1-tropopt=est-ztdgrad pos1-posopt2=on ant1-anttype=*"
OPTIONS = {
    "static": "pos1-posmode=static pos1-frequency=l1+2 pos1-ionoopt=est-stec ant2-anttype=* "
    "ant2-postype=rinexhead",
    "ppp": "pos1-posmode=ppp-static pos1-frequency=3 pos1-ionoopt=dual-freq pos1-sateph=precise "
    "pos1-posopt1=on pos1-posopt3=on pos1-posopt4=on pos1-navsys=9 pos2-armode=off",
}


def from_raw_logs(case, scratch):
    """The case as it is, and RTKLIB's commands, which must convert the logs first."""
    noon = case["date"].replace("-", "/"), "12:00:00"
    commands, observations, navigation = [], [], []
    for name, raw in (("rover", case["rover"]), ("base", case["bases"][0]["file"])):
        observations.append(scratch / f"{name}.obs")
        navigation.append(scratch / f"{name}.nav")
        files = "-o", observations[-1], "-n", navigation[-1], raw
        commands.append(["convbin", "-r", "rtcm3", "-tr", *noon, "-od", "-os", *files])
    options = "-k", f"rtklib/rtk-{case['name']}.conf", "-o", scratch / "rtklib.pos"
    return case, [*commands, ["rnx2rtkp", *options, *observations, *navigation]]


def from_plain_files(case, scratch):
    """The case with its files unpacked, as RTKLIB needs them, and RTKLIB's command."""

    def unpacked(name):
        path = scratch / Path(name).name.removesuffix(".gz")
        with open_decompressed(case["folder"] / name) as packed, path.open("wb") as plain:
            shutil.copyfileobj(packed, plain)
        if path.suffix == ".crx":
            import hatanaka

            return str(hatanaka.decompress_on_disk(path))
        return str(path)

    bases = [base | {"file": unpacked(base["file"])} for base in case.get("bases", [])]
    rover, *products, antex = map(unpacked, [case["rover"], *case["files"]])
    lines = f"{SHARED} {OPTIONS[case['mode']]}".split()
    lines += [f"file-satantfile={antex}", f"file-rcvantfile={antex}"]
    (scratch / "rtklib.conf").write_text("\n".join([*lines, ""]))
    command = ["rnx2rtkp", "-k", scratch / "rtklib.conf", "-o", scratch / "rtklib.pos", rover]
    command += [*(base["file"] for base in bases), *products]
    return case | {"rover": rover, "bases": bases, "files": [*products, antex]}, [command]


def measure(commands, folder, scratch):
    """CPU seconds in all, and the largest resident size in MB."""
    # An installed rtd has its bytecode. A checkout gets it in the first round.
    bytecode = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(scratch / "bytecode")}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    seconds = megabytes = 0.0
    for command in commands:
        with subprocess.Popen(command, cwd=folder, env=os.environ | bytecode, **quiet) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"this failed: {' '.join(map(str, command))}")
        seconds += usage.ru_utime + usage.ru_stime
        megabytes = max(megabytes, usage.ru_maxrss / 1024)
    return seconds, megabytes


def compare(case, target, rounds, scratch):
    """Prints one line, and tells whether a target was missed."""
    case, theirs = (from_raw_logs if case["mode"] == "rtk" else from_plain_files)(case, scratch)
    ours = [[sys.executable, "-m", "rtd", *solve_arguments(case), "--out", scratch / "rtd.pos"]]
    runs = [
        [measure(each, case["folder"], scratch) for each in (ours, theirs)] for _ in range(rounds)
    ]
    (seconds, megabytes), (peer, _) = map(min, zip(*runs, strict=True))
    counts = [
        sum(line[0] != "%" for line in out.read_text().splitlines())
        for out in (scratch / "rtd.pos", scratch / "rtklib.pos")
    ]
    if min(counts) < 0.9 * max(counts):
        sys.exit(f"the two did not do the same work: they wrote {counts} positions")
    print(
        f"{case['name']}: {counts[0]} epochs, rtd {seconds:.2f} s and {megabytes:.0f} MB, "
        f"RTKLIB {peer:.2f} s: ratio {seconds / peer:.2f}, target {target}"
    )
    return seconds > target * peer or megabytes > MEMORY


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("modes", nargs="*", help=f"of {', '.join(CASES)}; default: all")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    if unknown := set(options.modes) - CASES.keys():
        parser.error(f"no such mode: {', '.join(sorted(unknown))}")
    cases, missed = load_cases(options.data / "cases.toml"), False
    for name, target in map(CASES.get, options.modes or CASES):
        with tempfile.TemporaryDirectory() as folder:
            missed |= compare(cases[name], target, options.rounds, Path(folder))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
