"""Scores for cases of mode rtk: how often fixed and right, how often wrong, and how honest."""

from dataclasses import dataclass

import numpy as np

from benchmarks.manifest import FIXED, FLOAT, Row, run_case_with_bounds
from benchmarks.rtk_integrity import TRUTH_SLACK, Epochs, risk_table, totals_table
from solvers.models.geodesy import local_axes

MODES = ("rtk",)
HEADINGS = (
    "Right / wrong, %", "RTKLIB", "Target", "Single epoch", "RTKLIB", "Target", "Near, %",
    "Worst fix, cm", "Cold starts, right / wrong, %", "In 3σ, fixed / float, %",
)  # fmt: skip
DEFAULT, COLD, SINGLE = "Default", "Cold starts", "Single epoch"
COLD_STARTS, COLD_EPOCHS = 10, 60
TOLERANCE = (0.10, 0.20)  # m: right within the first, wrong beyond the second
HONEST = 90.0  # per cent of epochs that must lie within 3σ horizontally
_ON_THE_SECOND = 0.05  # s
_ROUNDING = 0.01  # s between an epoch's tag and its time in a .pos file, at most


@dataclass
class Score:
    right: float  # per cent of the case's epochs
    wrong: float
    near: float  # within the tolerance, whether called fixed or not
    covered: dict[int, tuple[int, int]]  # by quality: epochs within 3σ, epochs
    epochs: Epochs | None = None  # when the positions came with their bounds


def judge(case, positions):
    truth, counted = _truth(case, positions.times)
    if not counted.any():
        return Score(0.0, 0.0, 0.0, {FIXED: (0, 0), FLOAT: (0, 0)})
    axes = local_axes(truth[counted][0])
    error = (positions.xyz - truth)[counted] @ axes.T
    quality = positions.quality[counted]
    level = np.linalg.norm(error[:, :2], axis=1)
    distance = level if case.get("horizontal_only") else np.linalg.norm(error, axis=1)
    near, far = case.get("tolerance", TOLERANCE)
    variance = np.einsum("ij,njk,ik->n", axes[:2], positions.covariance[counted], axes[:2])
    inside = level <= 3 * np.sqrt(variance)

    def percent(rows):
        return 100 * np.count_nonzero(rows) / case["epochs"]

    epochs = None
    if positions.bounds is not None:
        bounds = positions.bounds[counted]
        parts = np.column_stack([level, np.abs(error[:, 2]) * (not case.get("horizontal_only"))])
        slack = near if "tolerance" in case else TRUTH_SLACK  # a poor track says how poor it is
        epochs = Epochs.of(quality == FIXED, parts, bounds[:, :2], bounds[:, 2], far, slack)
    return Score(
        right=percent((quality == FIXED) & (distance <= near)),
        wrong=percent((quality == FIXED) & (distance > far)),
        near=percent(distance <= near),
        covered={q: (inside[quality == q].sum(), (quality == q).sum()) for q in (FIXED, FLOAT)},
        epochs=epochs,
    )


def _truth(case, times):
    """The true position at each time, and whether there is one."""
    if "truth" in case:
        return np.tile(case["truth"], (len(times), 1)), np.ones(len(times), bool)
    track = np.loadtxt(case["folder"] / case["track"], delimiter=",", skiprows=1)
    seconds = np.array([time.nanoseconds / 1e9 for time in times])
    at = np.minimum(np.searchsorted(track[:, 0], seconds - _ON_THE_SECOND), len(track) - 1)
    return track[at, 1:], np.abs(track[at, 0] - seconds) < _ON_THE_SECOND


def score(case, method=None):
    extra = ["--method", method] if method else []
    if "combined" in case.get("flags", ()):  # an epoch by itself has no direction
        return report(case, judge(case, run_case_with_bounds(case, *extra)), None)
    single = judge(case, run_case_with_bounds(case, *extra, "--single-epoch"))
    if method == "simplex":  # which never has a memory
        return report(case, single, single)
    positions = run_case_with_bounds(case, *extra)
    cold = cold_starts(case, positions.times, *extra) if case.get("cold_starts") else None
    return report(case, judge(case, positions), single, cold)


def cold_starts(case, times, *extra):
    """The case solved afresh from evenly spaced epochs: a Score over all those runs."""
    runs = []
    for first in (k * len(times) // COLD_STARTS for k in range(COLD_STARTS)):
        start, end = times[first], times[min(first + COLD_EPOCHS, len(times)) - 1]
        span = ["--start", str(start + -_ROUNDING), "--end", str(end + _ROUNDING)]
        runs.append(judge(case, run_case_with_bounds(case, *extra, *span)).epochs)
    epochs = Epochs.pooled([run for run in runs if run])
    near = epochs.error <= case.get("tolerance", TOLERANCE)[0]
    shares = (100 * rows.mean() for rows in (epochs.fixed & near, epochs.wrong, near))
    return Score(*shares, {}, epochs)


def summary(rows):
    """Tables over all the cases, and the limits missed."""
    runs = {
        kind: Epochs.pooled(own)
        for kind in (DEFAULT, COLD, SINGLE)
        if (own := [row.pooled[kind] for row in rows if row.pooled[kind]])
    }
    if not runs:
        return [], []
    totals, missed = totals_table(runs, held_to_limits=(DEFAULT, COLD))
    return [totals, risk_table(Epochs.pooled(list(runs.values())))], missed


def report(case, default, single, cold=None):
    cells, missed = [], []
    for prefix, result in (("", default), ("single_", single)):
        peer, target = case["peer"], case["target"]
        right, wrong = prefix + "right", prefix + "wrong"
        if result is None:
            cells += ["–"] * 3
            continue
        cells.append(f"{result.right:.1f} / {result.wrong:.2f}")
        cells += [f"{each.get(right, '–')} / {each.get(wrong, '–')}" for each in (peer, target)]
        missed += [right] * int(result.right < target.get(right, 0))
        missed += [wrong] * int(result.wrong > target.get(wrong, 100))
    missed += ["below single epoch"] * int(bool(single) and default.right < single.right)
    pooled = {DEFAULT: default.epochs, COLD: cold and cold.epochs, SINGLE: single and single.epochs}
    worst = max((each.worst_fix for each in (pooled[DEFAULT], pooled[COLD]) if each), default=0)
    cells += [f"{single.near:.1f}" if single else "–", f"{100 * worst:.0f}"]
    cells.append(f"{cold.right:.1f} / {cold.wrong:.2f}" if cold else "–")
    shares = []
    for quality, name in ((FIXED, "fixed 3σ"), (FLOAT, "float 3σ")):
        runs = [r.covered[quality] for r in (default, single) if r] if "truth" in case else []
        percents = [100 * inside / count for inside, count in runs if count]
        shares.append(f"{min(percents):.0f}" if percents else "–")
        missed += [name] * int(min(percents, default=100) < HONEST)
    return Row([*cells, " / ".join(shares)], missed, pooled)
