"""Scores for cases of mode rtk: how often fixed and right, how often wrong, and how honest."""

from dataclasses import dataclass

import numpy as np

from benchmarks.manifest import FIXED, FLOAT, Row, run_case
from solvers.models.geodesy import local_axes

MODES = ("rtk",)
HEADINGS = (
    "Right / wrong, %", "RTKLIB", "Target", "Single epoch", "RTKLIB", "Target",
    "Near, %", "In 3σ, fixed / float, %",
)  # fmt: skip
TOLERANCE = (0.10, 0.20)  # m: right within the first, wrong beyond the second
HONEST = 90.0  # per cent of epochs that must lie within 3σ horizontally
_ON_THE_SECOND = 0.05  # s


@dataclass
class Score:
    right: float  # per cent of the case's epochs
    wrong: float
    near: float  # within the tolerance, whether called fixed or not
    covered: dict[int, tuple[int, int]]  # by quality: epochs within 3σ, epochs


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

    return Score(
        right=percent((quality == FIXED) & (distance <= near)),
        wrong=percent((quality == FIXED) & (distance > far)),
        near=percent(distance <= near),
        covered={q: (inside[quality == q].sum(), (quality == q).sum()) for q in (FIXED, FLOAT)},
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
    single = judge(case, run_case(case, *extra, "--single-epoch"))
    if method == "simplex":  # which never has a memory
        return report(case, single, single)
    return report(case, judge(case, run_case(case, *extra)), single)


def report(case, default, single):
    cells, missed = [], []
    for prefix, result in (("", default), ("single_", single)):
        peer, target = case["peer"], case["target"]
        right, wrong = prefix + "right", prefix + "wrong"
        cells.append(f"{result.right:.1f} / {result.wrong:.2f}")
        cells += [f"{figures[right]:g} / {figures[wrong]:g}" for figures in (peer, target)]
        missed += [right] * int(result.right < target[right])
        missed += [wrong] * int(result.wrong > target[wrong])
    cells.append(f"{single.near:.1f}")
    shares = []
    for quality, name in ((FIXED, "fixed 3σ"), (FLOAT, "float 3σ")):
        runs = [r.covered[quality] for r in (default, single)] if "truth" in case else []
        percents = [100 * inside / count for inside, count in runs if count]
        shares.append(f"{min(percents):.0f}" if percents else "–")
        missed += [name] * int(min(percents, default=100) < HONEST)
    return Row([*cells, " / ".join(shares)], missed)
