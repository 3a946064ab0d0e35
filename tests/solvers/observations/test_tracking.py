import numpy as np
import pytest

from decoders.records import System
from solvers.observations.tracking import Tracker
from tests.decoders.samples import epoch

SIGNALS = " ".join(f"G0{number}:{code}" for number in range(1, 5) for code in ("1C", "5Q"))


@pytest.mark.parametrize("receiver_delay", [0, 2350])
@pytest.mark.parametrize(("error", "kept"), [(300, {1, 2, 3, 4}), (-5e6, {1, 3, 4})])
def test_a_wild_code_costs_only_its_satellite(receiver_delay, error, kept):
    pseudorange = 2.1e7 + np.tile([0.0, receiver_delay], 4)
    pseudorange[2] += error
    tracked = Tracker(frozenset(System)).track(epoch(signals=SIGNALS, pseudorange=pseudorange))
    assert set(tracked.epoch.satellite.tolist()) == kept
