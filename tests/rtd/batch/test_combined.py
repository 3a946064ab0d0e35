"""`--direction combined`: the rules of joining, and a real recording."""

from types import SimpleNamespace

import numpy as np
import pytest

import rtd
from decoders.files import FileError
from rtd.batch.spool import Spool
from solvers.mafa.joining import CONTRADICTED, join, narrowed
from solvers.mafa.memory import FloatSolution, Unrounded
from solvers.mafa.relative import Relative
from solvers.mafa.solver import Mafa
from solvers.solution import Protection, Quality
from tests.solvers.scenes import real_case

PLACE = np.array([6378137.0, 0.0, 0.0])  # where east is Y


def answer(quality, east, sigma):
    level, position = Protection(4 * sigma, 4 * sigma), PLACE + np.array([0, east, 0])
    return Relative(Quality(quality), position, sigma**2 * np.eye(3), level, np.ones(1, bool), 0.3)


@pytest.mark.parametrize(
    ("other", "quality", "east"),
    [
        (("fixed", 0.02, 0.01), "fixed", 0.01),
        (("float", 1.0, 0.5), "fixed", 0.0),
        (("differential", 3.0, 2.0), "fixed", 0.0),
        (("fixed", 0.25, 0.02), "float", 0.0),
        (("fixed", 0.25, 0.06), "float", 0.0),
        (("fixed", 0.1, 0.012), "float", 0.0),
        (("float", 1.0, 0.1), "float", 0.0),
    ],
)
def test_a_fix_stands_unless_the_other_direction_contradicts_it(other, quality, east):
    pair = answer("fixed", 0.0, 0.01), answer(*other)
    for joined in join(*pair), join(*reversed(pair)):
        assert (joined.quality, joined.position[1]) == (quality, pytest.approx(east))
        assert joined.covariance[0, 0] >= 0.99 * 0.01**2  # both rest on the same phases
        if quality == "float":
            assert joined.reason == CONTRADICTED
            assert joined.protection.horizontal > other[1]


def test_two_fixes_that_are_both_within_their_levels_give_a_wider_one():
    joined = join(answer("fixed", 0.0, 0.02), answer("fixed", 0.14, 0.02))
    assert (joined.quality, joined.position[1]) == ("fixed", pytest.approx(0.07))
    assert joined.covariance[1, 1] > 0.07**2
    assert joined.protection.horizontal == pytest.approx(0.08 + 0.07)


def test_the_backward_pass_fixes_a_real_cold_start():
    case = real_case("m8p-static")
    base, folder = case["bases"][0], case["folder"]
    files = [folder / name for name in (case["rover"], *case.get("files", []))]
    options = {
        "base": folder / base["file"],
        "base_position": base.get("position"),
        "date": case["date"],
    }
    first = next(rtd.solve(*files, **options))["gps_time"]
    options["end"] = str(np.datetime64(first) + np.timedelta64(40, "s"))
    forward = list(rtd.solve(*files, **options))
    combined = list(rtd.solve(*files, direction="combined", **options))
    assert [row["gps_time"] for row in combined] == [row["gps_time"] for row in forward]
    assert forward[0]["quality"] == "float"
    assert {row["quality"] for row in combined} == {"fixed"}
    assert (
        np.abs(np.array([[row[axis] for axis in "xyz"] for row in combined]) - case["truth"]).max()
        < 0.04
    )


def walk(start, end, direction):
    case = real_case("lg69t-walk")
    folder, times = case["folder"], {"start": f"2023-05-19T{start}", "end": f"2023-05-19T{end}"}
    options = {"base": folder / case["bases"][0]["file"], "date": case["date"], **times}
    rows = rtd.solve(folder / case["rover"], direction=direction, **options)
    return {row["gps_time"][11:19]: row for row in rows}


def test_real_gaps_that_neither_direction_fixes_are_closed_from_both_ends(monkeypatch):
    def fixed_heights():
        rows = walk("06:39:00", "06:41:40", "combined")
        return {time: row["height"] for time, row in rows.items() if row["quality"] == "fixed"}

    closed = fixed_heights()
    monkeypatch.setattr(Mafa, "_from_both_ends", lambda *_: None)
    apart = fixed_heights()
    gained = [closed[time] for time in closed.keys() - apart.keys()]
    assert len(gained) >= 4
    assert gained == pytest.approx([np.median(list(apart.values()))] * len(gained), abs=0.25)


def test_two_real_slips_that_look_like_a_step_down_are_found():
    rows = walk("06:46:38", "06:48:40", "forward")
    before, after = rows["06:48:34"], rows["06:48:35"]
    assert (before["quality"], after["quality"]) == ("fixed", "fixed")
    assert abs(after["height"] - before["height"]) < 0.15


def test_an_opposite_float_counts_by_what_it_knows_beyond_the_code():
    code = SimpleNamespace(lasting_share=0.25, covariance=4 * np.eye(3))
    own = Unrounded(np.zeros(4), 0.04 * np.eye(4) + 0.01 * np.eye(4)[[0, 3, 2, 1]])
    solution = FloatSolution(SimpleNamespace(origin=PLACE), *[None] * 10, own)
    by_code_alone = narrowed(solution, code, answer("float", 0.3, 1.0)).adjustment
    assert by_code_alone.covariance == pytest.approx(own.covariance)
    both = narrowed(solution, code, answer("float", 0.3, 0.2)).adjustment
    weights = np.diag([24.0, 24, 24, 0])  # 1 / 0.2² less the code's 1
    covariance = np.linalg.inv(np.linalg.inv(own.covariance) + weights)
    assert both.covariance == pytest.approx(covariance)
    assert both.values == pytest.approx(covariance @ weights @ [0, 0.3, 0, 0])


def test_a_folder_that_cannot_hold_the_epochs_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path / "absent"))
    with pytest.raises(FileError, match=r"absent.*Set TMPDIR"), Spool():
        pass
