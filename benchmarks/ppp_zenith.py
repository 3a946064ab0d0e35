"""PPP's zenith delays over a day against the IGS series of the same station.

    python benchmarks/ppp_zenith.py DATA

Exits 1 if the target is missed.
"""

import argparse
import gzip
import json
import subprocess
import sys
import tempfile
from datetime import datetime
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from benchmarks.manifest import load_cases, solve_arguments

CASE, SERIES = "roap-24h", "ppp/roap-2009-181/roap1810.09zpd.gz"
SETTLING, TARGET = 7200, 0.012  # s left out, and m RMS


def errors(ours, series):
    """Metres by which delays, keyed by the second of the day, exceed a SINEX series."""
    text = gzip.decompress(series.read_bytes()).decode().partition("+TROP/SOLUTION")[2]
    rows = (line.split() for line in text.splitlines() if line.startswith(" "))
    published = {int(row[1][7:]): float(row[2]) / 1000 for row in rows}
    return np.array([ours[at] - published[at] for at in published if at > SETTLING and at in ours])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    case = load_cases(data / "cases.toml")[CASE]
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out.jsonl")
        command = [sys.executable, "-m", "rtd", *solve_arguments(case), "--out", out]
        subprocess.run(command, cwd=case["folder"], check=True, capture_output=True)
        lines = [json.loads(line) for line in out.read_text().splitlines()]
    midnight = datetime.fromisoformat(case["date"])
    ours = {
        (datetime.fromisoformat(line["gps_time"]) - midnight).seconds: line["zenith_delay"]
        for line in lines
        if line["quality"] == "ppp"
    }
    apart = errors(ours, data / SERIES)
    rms = np.sqrt(np.mean(apart**2))
    print(f"{1000 * rms:.1f} mm RMS over {len(apart)} values, target {1000 * TARGET:g}")
    return int(not rms <= TARGET)


if __name__ == "__main__":
    sys.exit(main())
