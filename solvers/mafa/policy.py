"""The states of the solver, and what leads from one to the next. docs/rtk.md has the same table."""

import math
from enum import Enum, auto
from typing import NamedTuple

from solvers.mafa.search import MOST


class RiskLimits(NamedTuple):
    """The highest probabilities at which a position is still called fixed."""

    wrong: float  # of an error over 20 cm
    gross: float  # of one over half a metre


LIMITS_TO_FIX = RiskLimits(wrong=5e-3, gross=1e-3)
# Once a fix has been overthrown, either it or its rival was wrong at the usual limits.
LIMITS_AFTER_CONFLICT = RiskLimits(wrong=5e-4, gross=1e-4)
CONFLICT_TIME = 600.0  # s for which the same sky may mislead again, unless a fix is held before
# With --single-epoch there is no later epoch to wait for. The protection level shows the price.
LIMITS_TO_FIX_SINGLE_EPOCH = RiskLimits(wrong=0.02, gross=0.02)
MAX_RISK_TO_HOLD = 1e-4
MAX_RISK_TO_DISPUTE = 0.3  # of an epoch by itself, for its disagreement to count
MAX_RISK_TO_BLAME_ARCS = 0.1  # of the minimum from whose whole cycles they have strayed
AGREEMENT_RADIUS = 0.12  # m within which two fixes are the same


class Effort(NamedTuple):
    candidates: int  # the most that a search keeps
    work: float  # steps of one candidate, after which no new model or retry is begun


THOROUGH = Effort(MOST, math.inf)
BOUNDED = Effort(MOST // 2, 30_000)  # with a memory, a later epoch can try again
NEARBY = Effort(150, 20_000)  # about a held position, where few minima are within reach
GLANCE = Effort(200, 12_000)  # to check a firm fix, which only a clear winner may dispute


class State(Enum):
    COLD = auto()  # nothing is remembered
    FLOAT = auto()  # arcs and atmosphere accumulate
    FIXED = auto()  # the position is published as fixed, and the memory does not rely on it
    HELD = auto()  # the fixed position goes into the memory, and so outlasts a bad sky
    CONFIRMED = auto()  # held, and the sky is so good that an epoch by itself is firm there too
    DOUBTED = auto()  # an epoch by itself has disagreed once; nothing is published as fixed

    @property
    def is_held(self) -> bool:
        return self in (State.HELD, State.CONFIRMED)


class Finding(Enum):
    """The outcome of one epoch's searches."""

    NO_FIX = auto()
    FIX = auto()  # within LIMITS_TO_FIX
    FIRM_FIX = auto()  # under MAX_RISK_TO_HOLD
    CONFIRMATION = auto()  # so are both searches, or they were at the last cross-check
    # The epoch by itself rules the memory's position out, is less surely elsewhere, or has no fix
    # while its phases fit the memory nowhere.
    DISPUTE = auto()
    CONTRADICTION = auto()  # it has a surer fix elsewhere, or one where the memory fits nowhere
    DRIFT = auto()  # it has a firm fix close by, and its phases fit the memory badly


class Pace(NamedTuple):
    follow_time: float  # s for which epochs follow a search by their phase changes alone
    check_interval: float  # s between the searches of an epoch by itself
    # Data at 10 s or slower would have both at every epoch, so these may stretch the two times.
    follow_epochs: float = 0.0
    check_epochs: float = 0.0
    spare_share: float = 0.0  # of the phases, that may slip without bringing a search forward


LESSON_INTERVALS = (10.0, 300.0)  # s between tries of GLONASS at a held fix, until and once decided
MAX_FOLLOWED_DRIFT = 0.008  # m that the atmosphere may move a phase in a stretched time
PACES = {
    State.COLD: Pace(0.0, 0.0),
    State.FLOAT: Pace(1.0, 1.0),
    State.FIXED: Pace(1.0, 10.0),
    State.HELD: Pace(10.0, 10.0, check_epochs=3.0),
    State.CONFIRMED: Pace(10.0, 10.0, follow_epochs=3.0, check_epochs=6.0, spare_share=0.1),
    State.DOUBTED: Pace(1.0, 0.0),
}
_LEADS_TO = {
    Finding.NO_FIX: State.FLOAT,
    Finding.FIX: State.FIXED,
    Finding.FIRM_FIX: State.HELD,
    Finding.CONFIRMATION: State.CONFIRMED,
    Finding.DISPUTE: State.DOUBTED,
    Finding.CONTRADICTION: State.COLD,
    Finding.DRIFT: State.COLD,
}
_EXCEPTIONS = {(State.DOUBTED, Finding.DISPUTE): State.COLD}


def next_state(state: State, finding: Finding) -> State:
    return _EXCEPTIONS.get((state, finding), _LEADS_TO[finding])
