"""Mode heading on the recordings with two antennas, beside RTKLIB's moving-base mode.

    python benchmarks/heading.py FOLDER... [--length M] [--rtklib]

Each folder has rover.obs.gz, base.obs.gz, base.nav.gz and baseline.csv. Right is fixed within 2°
of the truth, and wrong is fixed and over 6° off, both as shares of the seconds that have a truth.
"""

import argparse
import gzip
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

import rtd
from decoders.records import GpsTime

RIGHT, WRONG = 2.0, 6.0  # degrees
_ON_THE_SECOND = 0.05  # s
_FILES = "rover.obs", "base.obs", "base.nav"
_RTKLIB_OPTIONS = """\
pos1-posmode=movingbase
pos1-frequency=l1+l2
pos1-navsys=61
pos1-elmask=15
pos2-armode={mode}
pos2-bdsarmode=on
out-solformat=enu
out-timeform=tow
"""


def by_rtd(folder, length=None, **options):
    """GPS seconds and heading of each fix."""
    rover, base, navigation = (folder / f"{name}.gz" for name in _FILES)
    solutions = rtd.solve(rover, navigation, base=base, mode="heading", length=length, **options)
    return [
        (GpsTime.from_datetime(datetime.fromisoformat(s["gps_time"])).nanoseconds / 1e9, heading)
        for s in solutions
        if (heading := s["heading"]) is not None
    ]


def by_rtklib(folder, mode):
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        for each in _FILES:
            (scratch / each).write_bytes(gzip.decompress((folder / f"{each}.gz").read_bytes()))
        (scratch / "conf").write_text(_RTKLIB_OPTIONS.format(mode=mode))
        command = ["rnx2rtkp", "-k", "conf", "-o", "out", *_FILES]
        subprocess.run(command, cwd=scratch, capture_output=True, check=True)
        week, second, east, north, _, quality = np.loadtxt(scratch / "out", comments="%").T[:6]
    fixes = np.column_stack([604800 * week + second, np.degrees(np.arctan2(east, north))])
    return fixes[quality == 1]


def score(folder, fixes):
    """Per cent right and wrong, and the median error of the fixes in degrees."""
    seconds, truth = np.loadtxt(folder / "baseline.csv", delimiter=",", skiprows=1).T[[0, 4]]
    times, headings = np.reshape(fixes, (-1, 2)).T
    at = np.minimum(np.searchsorted(seconds, times - _ON_THE_SECOND), len(seconds) - 1)
    errors = np.abs((headings - truth[at] + 180) % 360 - 180)
    errors = errors[np.abs(seconds[at] - times) < _ON_THE_SECOND]
    right, wrong = (100 * rows.sum() / len(seconds) for rows in (errors <= RIGHT, errors > WRONG))
    return right, wrong, float(np.median(errors)) if len(errors) else np.nan


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--length", type=float, help="passed on to rtd")
    parser.add_argument("--rtklib", action="store_true", help="run rnx2rtkp too")
    options = parser.parse_args()
    print("| Recording | Program | Right, % | Wrong, % | Median error, ° | Time, s |")
    print("|---" * 6 + "|")
    for folder in options.folders:
        runs = {"rtd": (by_rtd, options.length)}
        if options.rtklib:
            runs |= {
                f"RTKLIB, {mode}": (by_rtklib, mode) for mode in ("continuous", "fix-and-hold")
            }
        for name, (solve, setting) in runs.items():
            start = time.monotonic()
            right, wrong, median = score(folder, solve(folder, setting))
            figures = f"{right:.1f} | {wrong:.2f} | {median:.2f} | {time.monotonic() - start:.1f}"
            print(f"| {folder.name} | {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
