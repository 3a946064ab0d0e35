"""How noisy this pair of receivers and their sky have shown themselves to be.

Helmert's variance component estimation, from one epoch's phases as rounded at a minimum: each
source's variance is scaled by the squares of its estimated errors over their share of the
redundancy.
"""

import math

import numpy as np

from decoders.records import Array, Bools, Ints
from rtd_kernels import compiled
from solvers.mafa.ionosphere_watch import MOST_WATCHED_IONOSPHERE, IonosphereWatch
from solvers.mafa.model import Atmosphere, Source, atmospheres
from solvers.mafa.refit import TAIL_DEGREES, Refit
from solvers.mafa.trial import Trial
from solvers.observations.differences import Differences
from solvers.observations.slips import Step

PHASE_TIME = 60.0  # s over which the phase noise is learned
SKY_TIME = 20.0  # s, or a few walls and trees at a walk
ATMOSPHERE_TIME = 900.0  # s
PHASE_RANGE = (0.3, 8.0)
IONOSPHERE_RANGE = (0.3, 400.0)  # from a quiet night's to 6 mm per km
TROPOSPHERE_RANGE = (0.5, 50.0)
# An unknown atmosphere is taken to be active, since the reverse gives wrong fixes.
IONOSPHERE_START = 30.0
TROPOSPHERE_START = 4.0
MAX_RATE = 0.15  # the most that one epoch counts
MAX_SKY_RATE = 0.5
MAX_RATIO = 5.0  # of variance seen to variance expected, in one epoch
SURPRISING_RATIO = 3.0
STEP_RANGE = (0.4, 3.0)
STEP_RATE = 0.3  # how much one step counts
OVERFIT = 0.5  # by how much a wrong minimum understates the variances
OUTLIER_SIGMAS = 4.0
KNOWN_AFTER = 300.0  # s of fixes, from which the atmosphere is known to be as it was learned


@compiled
def outlying_arcs(trial: Trial, errors: Refit) -> Ints:
    """Under leaves a phase can drift through a whole cycle, too slowly for a slip test to see."""
    solution = trial.solution
    count, shares = len(trial.chosen), solution.shared[trial.chosen] > 0
    is_far = errors.tests > OUTLIER_SIGMAS**2
    with_its_satellite = (shares & is_far[count : count + shares.shape[1]]).any(axis=1)
    outlying = trial.chosen[is_far[:count] | with_its_satellite]
    arcs: Ints = solution.rows.arc[solution.phased[outlying]]
    return arcs


@compiled
def _variance_ratios(errors: Refit, risk: float) -> list[float]:
    """Seen over expected, by Source."""
    squares = errors.squares * (TAIL_DEGREES + 2) / (TAIL_DEGREES + errors.tests)
    squares *= 1 + OVERFIT * risk
    its = np.arange(Source.PHASE + 1)[:, None] == errors.source
    ratios: list[float] = ((its @ squares + 1) / (its @ errors.shares + 1)).tolist()
    return ratios


class Scales:
    """Factors on a priori variances."""

    def __init__(self) -> None:
        self.phase, self.ionosphere, self.troposphere = 1.0, IONOSPHERE_START, TROPOSPHERE_START
        self.step = 1.0  # on top of `phase`, for the change of a phase between two epochs
        self._sky, self._skies = 1.0, 0  # the code's recent factor, and of how many epochs
        self._epochs = 0
        self._watch = IonosphereWatch()
        self._fixed_time = 0.0  # s, fading as the atmosphere changes

    def atmospheres(self, baseline: float) -> list[Atmosphere]:
        """What an epoch by itself may assume."""
        if self._fixed_time < KNOWN_AFTER:
            return atmospheres(baseline)
        return [Atmosphere(1.0, self.ionosphere, self.troposphere)]

    def steadied(self, sky: float, elapsed: float) -> float:
        """The recent mean of the code's factor. One epoch's is mostly chance, with few codes."""
        self._skies += 1
        self._sky += (sky - self._sky) * max(min(elapsed / SKY_TIME, MAX_SKY_RATE), 1 / self._skies)
        return self._sky

    def learn_step(self, step: Step) -> None:
        """A still antenna's errors repeat from epoch to epoch, and a moving one's do not."""
        if step.fit is not None:
            seen = min(step.fit.variance_factor, MAX_RATIO)
            self.step = _within(self.step * (1 + STEP_RATE * (seen - 1)), STEP_RANGE)

    def watch_ionosphere(self, rows: Differences, unbroken: Bools, variance: Array) -> bool:
        """Whether it has turned out far more active than was assumed."""
        self._watch.observe(rows, unbroken, self.phase * variance)
        assumed = self.ionosphere
        self.ionosphere = max(assumed, min(self._watch.least, MOST_WATCHED_IONOSPHERE))
        return self.ionosphere > SURPRISING_RATIO * assumed

    def forget(self, elapsed: float) -> None:
        """Time without a fix. A phase scale that prevents one could otherwise never come down."""
        self.phase **= 1 - min(elapsed / PHASE_TIME, MAX_RATE)

    def learn(self, errors: Refit, risk: float, elapsed: float) -> None:
        """`risk` is that of the minimum at which the errors were weighed."""
        self._epochs += 1
        self._fixed_time += (1 - risk) * elapsed
        self._fixed_time *= math.exp(-elapsed / ATMOSPHERE_TIME)
        ratios = _variance_ratios(errors, risk)

        def step(source: Source, time: float) -> float:
            rate = min(max(elapsed / time, 1 / self._epochs), MAX_RATE)
            return rate * (min(ratios[source], MAX_RATIO) - 1)

        phase = self.phase * (1 + (1 - risk) * step(Source.PHASE, PHASE_TIME))
        ionosphere = self.ionosphere * (1 + step(Source.IONOSPHERE, ATMOSPHERE_TIME))
        troposphere = self.troposphere * (1 + step(Source.TROPOSPHERE, ATMOSPHERE_TIME))
        self.phase = _within(phase, PHASE_RANGE)
        least, most = IONOSPHERE_RANGE
        self.ionosphere = _within(ionosphere, (least, max(most, self.ionosphere)))
        self.troposphere = _within(troposphere, TROPOSPHERE_RANGE)


def _within(value: float, bounds: tuple[float, float]) -> float:
    return min(max(value, bounds[0]), bounds[1])
