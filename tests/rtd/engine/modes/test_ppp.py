"""PPP on real recordings, against published coordinates and zenith delays."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import ppp_zenith
from decoders.records.signals import SPEED_OF_LIGHT, bands_of
from rtd.storage.state import StateStore
from solvers.models.geodesy import local_axes
from solvers.solution import Mode, Quality
from tests.rtd.live import rtd
from tests.rtd.ppp_cases import Run, carried, case, epochs, error, lengthened, records, slipped
from tests.support import recording

GSI = "gsi3034-2h"
MILLISECOND = SPEED_OF_LIGHT / 1000


def hour():
    return epochs(GSI)[60:180]


@functools.cache
def undisturbed(method=None):
    return Run(GSI, method=method).feed(hour())


def apart(run, method=None):
    return np.linalg.norm(run.final.position - undisturbed(method).final.position)


def assert_honest(name, estimate, shift=(0, 0, 0)):
    axes = local_axes(estimate.position)
    sigma = np.sqrt((axes @ estimate.covariance @ axes.T).diagonal())
    assert (np.abs(error(name, estimate.position) - shift) < 3 * sigma).all()


@pytest.mark.parametrize("name", [GSI, "ublox-1h", "aira-ssr"])
def test_a_session_meets_its_target_within_its_stated_uncertainty(name):
    run, target = Run(name).feed(epochs(name)), case(name)["target"]
    final, floating = run.final, run.report.points[0].floating
    east, north, up = 1000 * error(name, floating.position)
    assert np.hypot(east, north) <= target["horizontal_mm"] and abs(up) <= target["vertical_mm"]
    assert_honest(name, final)


def test_a_still_antenna_is_adjusted_once_a_second_and_answers_every_epoch():
    *earlier, last = hour()[:20]
    copies = [replace(last, time=last.time + n / 10) for n in range(1, 5)]
    run = Run(GSI).feed([*earlier, last, *copies])
    assert [each.time for each in run.solutions[-4:]] == [each.time for each in copies]
    assert {each.session.epochs for each in run.solutions[-5:]} == {20}
    assert run.solutions[-1].reason == ""


def test_zenith_delays_follow_the_igs_series():
    """The station's antenna is also set off east and north, and its clocks are 15 min apart."""
    run = Run("roap-24h").feed(epochs("roap-24h")[:720])
    ours = {
        round(each.time.seconds_of_week) % 86_400: each.atmosphere.zenith_delay
        for each in run.solutions
    }
    errors = ppp_zenith.errors(ours, recording(ppp_zenith.SERIES))
    assert len(errors) > 40 and np.sqrt(np.mean(np.square(errors))) < 0.012
    assert np.linalg.norm(error("roap-24h", run.final.position)) < 0.04


def test_classic_has_the_papers_parameters_and_datum():
    run = Run(GSI, method="classic").feed(epochs(GSI))
    assert np.linalg.norm(error(GSI, run.final.position)) < 0.04
    assert_honest(GSI, run.final)
    assert run.final.sky.satellite[run.final.sky.used].max() < 100
    adjustment = run.engine._runners[Mode.PPP]._session.estimator._solve()
    kinds = [name[0] for name in adjustment.index]
    assert [kinds.count(kind) for kind in ("zenith", "north", "east")] == [2, 2, 2]
    biases = adjustment.values[[kind == "bias" for kind in kinds]]
    assert len(biases) == 12 and abs(biases.sum()) < 1e-3 < biases.std()


@pytest.mark.parametrize("bands", [(1, 5), (1, 2, 7)])
def test_receivers_with_other_bands(bands):
    run = Run(GSI).feed(each.select(np.isin(bands_of(each.code), bands)) for each in epochs(GSI))
    assert set(run.final.sky.satellite[run.final.sky.used] // 100) == {0, 2}
    assert np.linalg.norm(error(GSI, run.final.position)) < 0.05


def test_the_receiver_clock_follows_a_step_in_its_measurements():
    later = [lengthened(each, 30.0, 30.0) for each in hour()[20:25]]
    clock = Run(GSI).feed(hour()[:20] + later).solutions[-1].receiver_clock
    assert clock - undisturbed().solutions[24].receiver_clock == pytest.approx(1e-7, abs=1e-10)


@pytest.mark.parametrize("first, second", [(1, 0), (1, 1), (5, 4), (9, 7), (-77, -60), (0, 5000)])
def test_a_slip_that_was_not_flagged_is_repaired(first, second):
    """(5, 4) hides from both combinations, and the next two from the geometry-free one."""
    later = [slipped(each, 31, {1: first, 2: second}) for each in hour()[50:]]
    run = Run(GSI).feed(hour()[:50] + later)
    assert [slip.repaired for slip in run.report.history.slips if slip.satellite == 31] == [True]
    assert apart(run) < 0.002


def test_half_a_cycle_starts_a_new_arc():
    later = [slipped(each, 31, {1: 0.5}) for each in hour()[50:]]
    run = Run(GSI).feed(hour()[:50] + later)
    assert [slip.repaired for slip in run.report.history.slips if slip.satellite == 31] == [False]
    assert apart(run) < 0.015


def test_a_wild_code_costs_neither_the_arc_nor_the_position():
    stream = hour()
    stream[50] = lengthened(stream[50], 500.0 * (stream[50].satellite == 31), 0.0)
    run = Run(GSI).feed(stream)
    assert all(slip.satellite != 31 for slip in run.report.history.slips)
    assert apart(run) < 0.001


@pytest.mark.parametrize("method", [None, "classic"])
def test_a_clock_jump_between_code_and_phase_breaks_no_arc(method):
    later = [lengthened(each, 0.0, MILLISECOND) for each in hour()[50:]]
    run = Run(GSI, method=method).feed(hour()[:50] + later)
    assert run.report.statistics["clock_jumps"] == 1
    assert run.report.history.slip_count == undisturbed(method).report.history.slip_count
    assert apart(run, method) < 1e-4


def test_kinematic_follows_a_vehicle():
    def track(index):
        return 300.0 * np.sin(index / 5), 40.0 * index % 700, 0.0

    run = Run(GSI, Mode.PPP_KINEMATIC).feed(carried(GSI, hour(), track))
    errors = [error(GSI, s.estimate.position) - track(i) for i, s in enumerate(run.solutions)]
    assert {each.quality for each in run.solutions[10:]} == {Quality.PPP}
    assert np.sqrt(np.mean(np.square(errors[60:]), axis=0)).max() < 0.04


@pytest.mark.parametrize("metres, gap", [(0.15, 0), (50.0, 0), (0.3, 20)])
def test_a_static_antenna_that_is_moved_closes_its_session(metres, gap):
    stream = list(carried(GSI, epochs(GSI), lambda index: (0, metres * (index >= 120), 0)))
    run = Run(GSI).feed(stream[:120] + stream[120 + gap :])
    (closed,) = run.engine.take_closed()
    assert "moved" in closed.ending and closed.end == stream[119].time
    assert_honest(GSI, closed.points[0].floating)
    assert run.report.start > closed.end
    for solution in run.solutions[120:]:
        assert_honest(GSI, solution.estimate, (0, metres, 0))


@pytest.mark.parametrize("method", ["sequential", "classic"])
def test_a_saved_session_carries_on(tmp_path, method):
    first, second = Run(GSI, method=method).feed(epochs(GSI)[:120]), Run(GSI, method=method)
    store = StateStore(tmp_path)
    store.save("ppp", first.engine.snapshots()[Mode.PPP])
    assert not store.load("ppp", functools.partial(second.engine.restore, Mode.PPP))
    assert second.report.points[0].floating.position == pytest.approx(
        first.report.points[0].floating.position, abs=1e-4
    )
    second.feed(epochs(GSI)[124:150])
    assert "checking" in second.solutions[0].reason
    assert second.final.covariance.trace() < first.final.covariance.trace()
    second.feed(epochs(GSI)[150:])
    assert (second.report.start, second.report.epochs) == (first.report.start, 248)
    assert not second.engine.take_closed()
    assert_honest(GSI, second.final)


def test_a_saved_session_of_another_method_is_refused():
    with pytest.raises(ValueError, match="sequential"):
        Run(GSI, method="classic").engine.restore(Mode.PPP, undisturbed().engine.snapshots()["ppp"])


def test_data_played_again_do_not_count_twice():
    run = Run(GSI).feed(hour()[:10] + hour()[9:10] + hour()[:10])
    assert run.solutions[10].quality is Quality.SINGLE and "twice" in run.solutions[10].reason
    assert run.report.epochs == 10 and "backwards" in run.engine.take_closed()[0].ending


def test_each_missing_input_is_reported_once_and_widens_the_uncertainty():
    run = Run(GSI, without=("atx", "BIA", "CLK", "BRDC")).feed(epochs(GSI))
    assert sorted(notice.kind for notice in run.notices) == [
        "ambiguities_float", "antenna_unknown", "coarse_clocks", "no_code_biases",
        "no_ocean_loading", "no_pole", "no_satellite_antennas",
    ]  # fmt: skip
    assert {each.quality for each in run.solutions[10:]} == {Quality.PPP}
    assert_honest(GSI, run.final)


def test_without_products_there_is_no_ppp_position():
    (solution,) = Run(GSI, without=("SP3",)).feed(hour()[:1]).solutions
    assert solution.quality is Quality.SINGLE and "add an SP3 file" in solution.reason


def test_a_poorer_stream_is_given_a_wider_uncertainty():
    """Its errors wander as Galileo HAS's do against the IGS combination: 2 cm in ten minutes."""
    name, random = "aira-ssr", np.random.default_rng(1)
    errors = random.normal(0, 0.0045, (80, 300)).cumsum(axis=0) + random.normal(0, 0.006, (80, 300))
    stream = zip(epochs(name), errors, strict=True)
    poor = Run(name).feed(lengthened(e, x[e.satellite], x[e.satellite]) for e, x in stream).final
    assert poor.covariance.trace() > 1.5 * Run(name).feed(epochs(name)).final.covariance.trace()
    assert_honest(name, poor)


def test_stale_corrections_end_the_ppp_flag():
    stream = records("aira-ssr", case("aira-ssr")["files"][1])
    run = Run("aira-ssr", without=("rtcm3",)).feed(stream[: len(stream) // 4])
    run.feed(epochs("aira-ssr")[:40])
    assert run.solutions[10].quality is Quality.PPP
    assert run.solutions[-1].quality is Quality.SINGLE and "stale" in run.solutions[-1].reason
    assert run.engine.finish(run.solutions[-1])[-1].quality is Quality.SINGLE


def test_corrections_for_ephemerides_never_received_give_no_ppp_position(tmp_path):
    folder, out = recording("ppp/rt-roma-2026-037"), tmp_path / "out.jsonl"
    files = folder / "ROVRMSG.rtcm3.gz", folder / "SSRTEST_20260206_CORR.rtcm3.gz"
    options = "--mode", "ppp", "--date", "2026-02-06", "--end", "2026-02-06T20:04:00"
    done = rtd("solve", *files, *options, "--out", out)
    assert "other issues of the ephemerides" in done.stdout + done.stderr
    assert '"quality":"ppp"' not in out.read_text().replace(" ", "")
