"""How noisy this pair of receivers and their sky have shown themselves to be."""

import numpy as np

from solvers.mafa.fixing import Verdict

PHASE_TIME = 60.0  # s over which the phase noise is learned
IONOSPHERE_TIME = 900.0  # s
PHASE_RANGE = (0.3, 30.0)
IONOSPHERE_RANGE = (1.0, 400.0)  # from a quiet one to 6 mm per km
IONOSPHERE_START = 6.0
FASTEST = 0.15  # the most that one epoch counts
TRUSTED = 0.5  # risk. A minimum that is likely wrong fits too well, so it may only raise a factor
_LARGEST_TEST = 4.0  # σ; an outlier says nothing of the other phases


class Scales:
    """Factors on a priori variances, by Helmert's estimate from the lowest minimum."""

    def __init__(self) -> None:
        self.phase, self.ionosphere = 1.0, IONOSPHERE_START
        self._epochs = 0

    def learn(self, verdict: Verdict, elapsed: float) -> None:
        self._epochs += 1
        trial, solution = verdict.leader, verdict.leader.solution

        def step(seen: float, time: float) -> float:
            rate = min(max(elapsed / time, 1 / self._epochs), FASTEST)
            least = 0.0 if verdict.risk < TRUSTED else 1.0
            return 1 + rate * (min(max(seen, least), 10.0) - 1)

        tests, sigma = trial.arc_tests
        shown = solution.multipath[trial.chosen] / sigma**2  # the share of it that a test shows
        seen = float((np.minimum(tests, _LARGEST_TEST) ** 2 @ shown + 1) / (shown.sum() + 1))
        self.phase = _within(self.phase * step(seen, PHASE_TIME), PHASE_RANGE)

        # The delays found, against how much of their prior variance was resolved.
        delays, adjustment = solution.disturbances, solution.adjustment
        own = adjustment.columns(delays.names)[delays.ionospheric]
        arcs = adjustment.columns([solution.arcs[arc] for arc in trial.chosen])
        coupling = trial.combination @ adjustment.covariance[arcs[:, None], own]
        gain = trial.weights @ coupling
        values = adjustment.values[own] - trial.fractions @ gain
        left = adjustment.covariance[own, own] - np.einsum("ij,ij->j", coupling, gain)
        prior = delays.variance[delays.ionospheric]
        seen = float((np.sum(values**2 / prior) + 1) / (max(np.sum(1 - left / prior), 0.0) + 1))
        self.ionosphere = _within(self.ionosphere * step(seen, IONOSPHERE_TIME), IONOSPHERE_RANGE)


def _within(value: float, bounds: tuple[float, float]) -> float:
    return min(max(value, bounds[0]), bounds[1])
