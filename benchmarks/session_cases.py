"""Scores for the accumulating modes: the final error, its honesty, and the time to converge."""

from datetime import datetime, timedelta

import numpy as np

from benchmarks.manifest import Row, run_case
from solvers.models.geodesy import local_axes

MODES = ("static", "ppp", "ppp-kinematic")
HEADINGS = ("Horizontal / vertical, mm", "RTKLIB", "Target", "North, east, up, mm", "In 3σ")
CONVERGED = 0.10  # m
SETTLING = 3600.0  # s left out of a kinematic case's figures
_KEYS = ("horizontal_mm", "vertical_mm", "converge_min")


def session_arguments(case):
    """The --start and --end of each of the case's runs."""
    if "session_hours" not in case:
        return [[]]
    starts = [
        datetime.fromisoformat(case["date"]) + timedelta(hours=h) for h in case["session_hours"]
    ]
    length = timedelta(minutes=case["session_minutes"])
    return [["--start", t.isoformat(), "--end", (t + length).isoformat()] for t in starts]


def score(case, method=None):
    extra = ["--method", method] if method else []
    return judge(case, [run_case(case, *extra, *span) for span in session_arguments(case)])


def judge(case, runs):
    if not all(run.times for run in runs):
        return Row(["no solution", *["–"] * (len(HEADINGS) - 1)], list(case["target"]))
    axes = local_axes(np.array(case["truth"]))
    errors, variances, minutes = [], [], []
    for run in runs:
        error = (run.xyz - case["truth"]) @ axes.T
        elapsed = np.array([time - run.times[0] for time in run.times])
        counted = elapsed > SETTLING if case["mode"] == "ppp-kinematic" else [-1]
        errors.append(error[counted])
        variances.append(np.einsum("ij,njk,ik->ni", axes, run.covariance[counted], axes))
        minutes.append(elapsed[np.linalg.norm(error, axis=1) > CONVERGED].max(initial=0) / 60)
    error, variance = np.vstack(errors), np.vstack(variances)
    east, north, up = 1000 * np.sqrt(np.mean(error**2, axis=0))
    figures = dict(zip(_KEYS, (np.hypot(east, north), up, np.median(minutes)), strict=True))
    inside = (error[:, :2] ** 2).sum(axis=1) <= 9 * variance[:, :2].sum(axis=1)
    inside &= error[:, 2] ** 2 <= 9 * variance[:, 2]

    def cell(values, style):
        text = " / ".join(format(values[key], style) for key in _KEYS[:2])
        return text + (f", {values[_KEYS[2]]:{style}} min" if _KEYS[2] in case["target"] else "")

    cells = [cell(figures, ".1f"), cell(case["peer"], "g"), cell(case["target"], "g")]
    cells += [f"{north:.1f}, {east:.1f}, {up:.1f}", f"{inside.sum()} of {len(inside)}"]
    return Row(cells, [key for key, limit in case["target"].items() if figures[key] > limit])
