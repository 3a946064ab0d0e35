"""Which epochs make a point, and what its σ says."""

import numpy as np
import pytest

from decoders.records import Station
from rtd.survey.average import CORRELATION_TIME, Average
from rtd.survey.occupation import AbandonedError
from solvers.solution import BaseLink, Quality
from tests.rtd.survey.samples import AXES, BASE, GROUND, START, occupy, offset_of, solution

CONFIGURED = Station(antenna_offset=(0, 0, 2.0), height_source="given")


def standing(seconds, offset=(0, 0, 0), **fields):
    return [solution(second, offset, **fields) for second in seconds]


@pytest.mark.parametrize(
    ("rover", "solved_up", "pole_height", "up", "source"),
    [
        (Station(), 1.8, 1.8, 0.0, "point"),
        (CONFIGURED, 0.0, 2.0, 0.0, "point"),
        (CONFIGURED, -0.2, 1.8, 0.0, "point"),
        (CONFIGURED, 0.0, None, 0.0, "given"),
        (CONFIGURED, 0.0, 0.0, 2.0, "point"),
        (Station(), 1.8, None, 1.8, ""),
        (
            Station(antenna_offset=(0, 0, 1e-4), height_source="RTCM 1006"),
            1.8,
            None,
            1.8,
            "RTCM 1006",
        ),
    ],
)
def test_the_pole_height_replaces_the_antenna_height(rover, solved_up, pole_height, up, source):
    point = occupy(standing(range(5), (0, 0, solved_up)), pole_height, rover=rover)
    assert offset_of(point.position) == pytest.approx([0, 0, up], abs=2e-4)
    assert point.pole_height_source == source
    assert any("No pole height" in note for note in point.notes) == (
        source not in ("point", "given")
    )


def test_sigma_is_that_of_the_mean_of_correlated_errors():
    random, step, sigma = np.random.default_rng(1), 15.0, 0.05
    decay, ratios = np.exp(-step / CORRELATION_TIME), []
    for _ in range(100):
        error = random.normal(0, sigma, 3)
        average = Average(START, GROUND + error, sigma**2 * np.eye(3))
        for epoch in range(1, 40):
            error = decay * error + random.normal(0, sigma * np.sqrt(1 - decay**2), 3)
            average.add(START + epoch * step, GROUND + error, sigma**2 * np.eye(3))
        ratios += list(offset_of(average.position) / average.sigmas(0))
    assert np.std(ratios) == pytest.approx(1, abs=0.12)


def test_a_faster_rover_buys_no_smaller_sigma_and_sway_makes_it_larger():
    slow = occupy(standing(range(31)), wanted=31)
    fast = occupy(standing(np.arange(301) / 10), wanted=301)
    assert fast.sigma == pytest.approx(slow.sigma, abs=1e-4)
    assert min(slow.sigma) > 0.005
    swaying = occupy([solution(n, (0.02 * (-1) ** n, 0, 0)) for n in range(31)], wanted=31)
    assert swaying.sigma[0] > 0.018 and swaying.sigma[1] == slow.sigma[1]


def test_epochs_without_a_fix_and_a_knock_are_left_out_and_said():
    lost = standing(range(2, 9), (0.4, 0, 0), quality=Quality.FLOAT)
    knock = solution(10, (0.1, 0, 0))
    point = occupy([*standing((0, 1, 1)), *lost, solution(9), knock, *standing((11, 12))])
    assert offset_of(point.position) == pytest.approx([0, 0, 0], abs=2e-4)
    assert (point.epochs, point.seconds) == (5, 12)
    assert "lost for 7 epochs" in point.notes[0] and "strayed for 1 epoch," in point.notes[1]


NEW_BASE = BaseLink(BASE + 900 * AXES[0], 0.0, 8)


@pytest.mark.parametrize(
    ("later", "why"),
    [
        (standing(range(2, 9), (0.07, 0, 0)), "pole moved.* 0.07 m"),
        (standing(range(2, 9), (0, 0, 0.19)), "pole moved.* 0.19 m"),
        ([solution(2, quality=Quality.FLOAT), *standing(range(60, 69), (3, 0, 0))], "pole moved"),
        (standing(range(2, 9), quality=Quality.SINGLE, speed=1.2), "carried away"),
        (standing(range(2, 200, 10), quality=Quality.FLOAT), "no fixed epoch for 120 s"),
        (standing(range(500, 509)), "no fixed epoch for 120 s"),
        (standing(range(2, 9), (0.8, 0, 0), base=NEW_BASE), "base changed.* 0.80 m"),
    ],
)
def test_no_point_is_made_of_two_places(later, why):
    with pytest.raises(AbandonedError, match=why):
        occupy([*standing(range(2)), *later])


def test_a_point_rests_on_one_base():
    point = occupy([*standing(range(4), (0.02, 0, 0)), *standing(range(4, 20), base=NEW_BASE)])
    assert offset_of(point.position) == pytest.approx([0, 0, 0], abs=2e-4)
    assert (point.base_id, point.epochs) == (8, 5)
    assert "base changed" in point.notes[0]
