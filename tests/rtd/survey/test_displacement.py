"""How sure a static session's displacement is."""

from dataclasses import replace

import numpy as np
import pytest

from rtd.storage.references import Reference
from rtd.survey.displacement import ModeWatch
from solvers.schreiber.session import UNCALIBRATED_SIGMA
from solvers.solution import Mode, Progress
from tests.rtd.survey.samples import AXES, GROUND, START, solution


def static(second, up, antenna_sigma):
    session = Progress(START, second, float(antenna_sigma @ antenna_sigma))
    plain = solution(second, (0, 0, up), sigma=0.004, mode=Mode.STATIC, session=session)
    covariance = plain.estimate.covariance + AXES.T * antenna_sigma**2 @ AXES
    return replace(plain, estimate=replace(plain.estimate, covariance=covariance))


@pytest.mark.parametrize(
    ("before", "after", "vertical"),
    [(0, 0, 0.0186), (1, 1, 0.0186), (1, 0, 0.1329), (0, 1, 0.1329), (None, 1, 0.1323)],
)
def test_the_offset_of_uncalibrated_antennas_counts_unless_the_reference_shares_it(
    before, after, vertical
):
    given = Reference(position=tuple(GROUND)) if before is None else None
    watch = ModeWatch(given, stands=True, rolls=False)
    if before is not None:
        watch.add(static(3600, 0, before * UNCALIBRATED_SIGMA))
    watch.add(sunk := static(7200, -0.06, after * UNCALIBRATED_SIGMA))
    displaced = watch.latest(sunk)
    assert np.round(displaced.local, 3).tolist() == [0, 0, -0.06]
    assert displaced.uncertainty[1] == pytest.approx(vertical, abs=3e-4)
