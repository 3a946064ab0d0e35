"""Cases of a manifest, and running one through the real command line."""

import json
import subprocess
import sys
import tempfile
import tomllib
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from decoders.records import GpsTime

FIXED, FLOAT = 1, 2  # Q in a .pos file


@dataclass
class Row:
    cells: list[str]
    missed: list[str]  # the keys of the target that were not met
    pooled: dict | None = None  # what the scorer's `summary` needs of the case


@dataclass
class Positions:
    """The lines of a .pos file in X, Y, Z."""

    times: list[GpsTime]
    xyz: np.ndarray
    quality: np.ndarray
    covariance: np.ndarray
    # Horizontal and vertical protection level and risk, from the JSON output. NaN where absent.
    bounds: np.ndarray | None = None
    ambiguities: np.ndarray | None = None  # that PPP has fixed, likewise


def load_cases(manifest):
    cases = tomllib.loads(Path(manifest).read_text())["case"]
    return {case["name"]: {**case, "folder": Path(manifest).resolve().parent} for case in cases}


def solve_arguments(case):
    """The command line of a case, less its output. It runs in the manifest's folder."""
    arguments = ["solve", case["rover"], *case.get("files", []), "--mode", case["mode"]]
    for base in case.get("bases", []):
        arguments += ["--base", base["file"]]
        if "position" in base:
            arguments.append("--base-position=" + ",".join(map(str, base["position"])))
    if "antenna" in case:
        arguments += ["--antenna", case["antenna"]]
    return [*arguments, *case.get("flags", []), "--date", case["date"]]


def run_case(case, *extra):
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "out.pos"
        command = [sys.executable, "-m", "rtd", *solve_arguments(case), *extra]
        command += ["--coordinates", "xyz", "--out", str(out)]
        done = subprocess.run(command, cwd=case["folder"], capture_output=True, text=True)
        if done.returncode:
            print(f"{case['name']}: {done.stderr.strip()}", file=sys.stderr)
        return read_positions(out.read_text() if out.exists() else "")


def run_case_with_bounds(case, *extra):
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "out.jsonl"
        positions = run_case(case, *extra, "--out", str(out))
        lines = map(json.loads, out.read_text().splitlines() if out.exists() else [])
    keys = ("protection_horizontal", "protection_vertical", "risk", "fixed_ambiguities")
    bounds = [[line[key] for key in keys] for line in lines if line["x"] is not None]
    table = np.array(bounds, float).reshape(len(positions.times), len(keys))
    positions.bounds, positions.ambiguities = table[:, :3], table[:, 3]
    return positions


def read_positions(text):
    lines = [line.split() for line in text.splitlines() if line and not line.startswith("%")]
    calendar = [datetime.strptime(" ".join(f[:2]), "%Y/%m/%d %H:%M:%S.%f") for f in lines]
    numbers = np.array([fields[2:13] for fields in lines], float).reshape(-1, 11)
    xx, yy, zz, xy, yz, zx = (numbers[:, 5:] * np.abs(numbers[:, 5:])).T
    covariance = np.array([[xx, xy, zx], [xy, yy, yz], [zx, yz, zz]]).transpose(2, 0, 1)
    times = [GpsTime.from_datetime(time) for time in calendar]
    return Positions(times, numbers[:, :3], numbers[:, 3].astype(int), covariance)
