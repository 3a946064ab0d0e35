"""Whether every epoch that mode static calls fixed is within its stated uncertainty.

    python benchmarks/static_honesty.py CASES.toml [NAME...]

A static case runs as its manifest says. An rtk case whose rover stood still is cut into six
sessions. Prints a Markdown table, which docs/accuracy.md explains.
"""

import argparse
import sys
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from benchmarks.manifest import FIXED, load_cases, run_case
from benchmarks.session_cases import session_arguments
from decoders.files.series import Piece, read_series
from decoders.records import Epoch
from rtd.dating import stream_context
from solvers.models.geodesy import local_axes

SESSIONS = 6
TRUTH_ERROR = 0.01  # m
HEADINGS = ("Case", "Fixed, %", "Beyond 3σ, %", "And 1 cm, %", "Worst, mm", "Sessions ending fixed")


def cuts(case):
    """The --start and --end of each session."""
    if case["mode"] == "static":
        return session_arguments(case)
    context = stream_context(datetime.fromisoformat(case["date"]))
    records = read_series([Piece(case["folder"] / case["rover"])], context)
    times = [each.time.to_datetime(0).isoformat() for each in records if isinstance(each, Epoch)]
    edges = np.linspace(0, len(times), SESSIONS + 1).astype(int)
    return [["--start", times[first], "--end", times[end - 1]] for first, end in pairwise(edges)]


def excess(positions, truth):
    """By epoch, the metres by which the horizontal or the vertical error is beyond its 3σ."""
    axes = local_axes(np.array(truth))
    squares = ((positions.xyz - truth) @ axes.T) ** 2
    variances = np.einsum("ij,njk,ik->ni", axes, positions.covariance, axes)
    planes = np.array([[1, 0], [1, 0], [0, 1]])
    return (np.sqrt(squares @ planes) - 3 * np.sqrt(variances @ planes)).max(axis=1)


def score(case):
    runs = [run_case(case | {"mode": "static"}, *span) for span in cuts(case)]
    runs = [run for run in runs if run.times]
    fixed = np.concatenate([run.quality == FIXED for run in runs] or [[False]])
    if not fixed.any():
        return ["0", "–", "–", "–", f"0 of {len(runs)}"]
    beyond = np.concatenate([excess(run, case["truth"]) for run in runs])[fixed]
    errors = np.linalg.norm(np.vstack([run.xyz for run in runs]) - case["truth"], axis=1)[fixed]
    return [
        f"{100 * fixed.mean():.0f}",
        *(f"{100 * np.mean(beyond > allowed):.1f}" for allowed in (0, TRUTH_ERROR)),
        f"{1000 * errors.max():.0f}",
        f"{sum(run.quality[-1] == FIXED for run in runs)} of {len(runs)}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("manifest", type=Path)
    parser.add_argument("names", nargs="*", help="cases to run; default: all that stood still")
    options = parser.parse_args()
    cases = load_cases(options.manifest)
    still = {name: case for name, case in cases.items() if "truth" in case and "bases" in case}
    if unknown := set(options.names) - still.keys():
        parser.error(f"no such case with a base and a standing rover: {', '.join(sorted(unknown))}")
    print("| " + " | ".join(HEADINGS) + " |\n" + "|---" * len(HEADINGS) + "|")
    for name in options.names or still:
        print("| " + " | ".join([name, *score(still[name])]) + " |", flush=True)


if __name__ == "__main__":
    main()
