"""Scores for the accumulating modes: the final error, its honesty, and the time to converge."""

from datetime import datetime, timedelta

import numpy as np

from benchmarks.manifest import Row, run_case_with_bounds
from solvers.models.geodesy import local_axes

MODES = ("static", "ppp", "ppp-kinematic")
HEADINGS = (
    "Horizontal / vertical, mm",
    "RTKLIB",
    "Target",
    "North, east, up, mm",
    "In 3σ",
    "Ends fixed, %",
    "First right fix, min",
    "Wrong fixes",
)
CONVERGED = 0.10  # m
WRONG = 0.10  # m horizontally, and twice that in height, from which a fix of PPP is wrong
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
    return judge(
        case, [run_case_with_bounds(case, *extra, *span) for span in session_arguments(case)]
    )


def judge(case, runs):
    if not all(run.times for run in runs):
        return Row(["no solution", *["–"] * (len(HEADINGS) - 1)], list(case["target"]))
    axes = local_axes(np.array(case["truth"]))
    errors, variances, minutes, fixes = [], [], [], []
    for run in runs:
        error = (run.xyz - case["truth"]) @ axes.T
        elapsed = np.array([time - run.times[0] for time in run.times])
        counted = elapsed > SETTLING if case["mode"] == "ppp-kinematic" else [-1]
        fixes.append(_fixes(run, error, elapsed))
        errors.append(error[counted])
        variances.append(np.einsum("ij,njk,ik->ni", axes, run.covariance[counted], axes))
        minutes.append(elapsed[np.linalg.norm(error, axis=1) > CONVERGED].max(initial=0) / 60)
    error, variance = np.vstack(errors), np.vstack(variances)
    east, north, up = 1000 * np.sqrt(np.mean(error**2, axis=0))
    figures = dict(zip(_KEYS, (np.hypot(east, north), up, np.median(minutes)), strict=True))
    inside = (error[:, :2] ** 2).sum(axis=1) <= 9 * variance[:, :2].sum(axis=1)
    inside &= error[:, 2] ** 2 <= 9 * variance[:, 2]

    def cell(values, style):
        text = " / ".join(format(values[key], style) if key in values else "–" for key in _KEYS[:2])
        is_timed = _KEYS[2] in case["target"] and _KEYS[2] in values
        return text + (f", {values[_KEYS[2]]:{style}} min" if is_timed else "")

    cells = [cell(figures, ".1f"), cell(case["peer"], "g"), cell(case["target"], "g")]
    cells += [f"{north:.1f}, {east:.1f}, {up:.1f}", f"{inside.sum()} of {len(inside)}"]
    ends_fixed, first, wrong, count = np.array(fixes).T
    if count.any():
        cells += [f"{100 * ends_fixed.mean():.0f}", f"{np.median(first):.1f}"]
        cells.append(f"{wrong.sum():.0f} of {count.sum():.0f}")
    else:
        cells += ["–"] * 3
    missed = [key for key in _KEYS if figures[key] > case["target"].get(key, np.inf)]
    return Row(
        cells, missed + ["fixed"] * int(100 * ends_fixed.mean() < case["target"].get("fixed", 0))
    )


def _fixes(run, error, elapsed):
    """Whether PPP ends fixed, the minutes to its first right fix, and its wrong and all fixes."""
    fixed = run.ambiguities > 0
    distance = np.maximum(np.hypot(*error[:, :2].T), np.abs(error[:, 2]) / 2)
    right = fixed & (np.linalg.norm(error, axis=1) <= CONVERGED)
    first = elapsed[right].min(initial=np.inf) / 60
    return fixed[-1], first, np.count_nonzero(fixed & (distance > WRONG)), fixed.sum()
