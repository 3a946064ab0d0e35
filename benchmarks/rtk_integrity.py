"""Whether rtk's fixes, risks and protection levels can be relied on, pooled over many cases."""

from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np

TRUTH_SLACK = 0.03  # m that the truth itself may be off
GROSS_BEYOND_WRONG = 0.30  # m: a fix is wrong from 20 cm, and grossly so from half a metre
MOST_WRONG = 1 / 5000  # of the fixes
MOST_UNPROTECTED = 1 / 1000  # of the epochs
WIDEST_MEDIAN_LEVEL = 0.10  # m, horizontal, when fixed
RISK_CLASSES = (0.0, 1e-6, 1e-4, 1e-3, 1e-2, 1.0)


@dataclass
class Epochs:
    """One entry for each epoch that has a truth and a protection level."""

    fixed: np.ndarray
    error: np.ndarray  # m
    wrong: np.ndarray
    gross: np.ndarray
    unprotected: np.ndarray  # the error is beyond a level, and the truth's slack
    level: np.ndarray  # m, horizontal
    risk: np.ndarray

    @classmethod
    def of(cls, fixed, error, levels, risk, wrong_from, slack=TRUTH_SLACK):
        """`error` and `levels` have a horizontal and a vertical column."""
        distance, bounded = np.hypot(*error.T), np.isfinite(levels[:, 0])
        columns = (
            fixed,
            distance,
            fixed & (distance > wrong_from),
            fixed & (distance > wrong_from + GROSS_BEYOND_WRONG),
            (error > levels + slack).any(axis=1),
            levels[:, 0],
            risk,
        )
        return cls(*(column[bounded] for column in columns))

    @classmethod
    def pooled(cls, runs):
        return cls(*(np.concatenate([getattr(r, f.name) for r in runs]) for f in fields(cls)))

    @property
    def median_level(self):
        return float(np.median(self.level[self.fixed])) if self.fixed.any() else 0.0

    @property
    def worst_fix(self):
        return float(self.error[self.fixed].max(initial=0.0))

    def missed(self):
        limits = {
            "over 0.5 m": self.gross.any(),
            "over 20 cm": self.wrong.sum() > MOST_WRONG * self.fixed.sum(),
            "beyond the level": self.unprotected.sum() > MOST_UNPROTECTED * len(self.fixed),
            "median level": self.median_level > WIDEST_MEDIAN_LEVEL,
        }
        return [name for name, over in limits.items() if over]


def totals_table(runs, held_to_limits):
    """`runs` are Epochs by the name of the kind of run. Returns the lines, and what was missed."""
    lines = [
        ["Runs", "Epochs", "Fixes", "Over 20 cm", "Over 0.5 m", "Beyond the level",
         "Median level, cm", "Missed"],
    ]  # fmt: skip
    missed = []
    for name, epochs in runs.items():
        own = epochs.missed() if name in held_to_limits else []
        counts = (epochs.fixed, epochs.wrong, epochs.gross, epochs.unprotected)
        cells = [f"{len(epochs.fixed):,}", *(f"{count.sum():,}" for count in counts)]
        lines.append([name, *cells, f"{100 * epochs.median_level:.1f}", ", ".join(own)])
        missed += own
    return lines, missed


def risk_table(epochs):
    """The wrong fixes that the stated risks foretell, beside those seen."""
    lines = [["Stated risk", "Fixes", "Wrong, foretold", "Wrong, seen"]]
    for low, high in pairwise(RISK_CLASSES):
        among = epochs.fixed & (epochs.risk >= low) & (epochs.risk < high)
        foretold, seen = epochs.risk[among].sum(), epochs.wrong[among].sum()
        lines.append([f"{low:g} to {high:g}", f"{among.sum():,}", f"{foretold:.2f}", str(seen)])
    return lines
