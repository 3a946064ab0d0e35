"""PPP's whole cycles: real products, PRIDE PPP-AR's integers, and a simulated stream."""

import gzip
import re
from dataclasses import replace

import numpy as np
import pytest

from decoders.records import Ephemeris, Epoch, System
from decoders.records.corrections import (
    CodeBiasCorrections,
    CorrectionHeader,
    PhaseBiasCorrections,
    Service,
    StateCorrections,
)
from decoders.records.gpstime import WEEK
from decoders.records.products import AttitudeSamples, ClockSamples, PhaseBiases
from decoders.records.signals import SPEED_OF_LIGHT, bands_of, parse_satellite, systems_of
from rtd.engine.core import Engine, EngineSettings
from rtd.report.figures import figures
from solvers.models.astronomy import sun_and_moon
from solvers.models.attitude import body_axes, yawed_x_axes
from solvers.solution import Mode, Quality, Solution
from tests.decoders.decoding import only
from tests.rtd.live import play
from tests.rtd.ppp_cases import Run, case, epochs, error, records, slipped
from tests.solvers.scenes import START, Scene
from tests.support import recording

WETTZELL, WUHAN, MIXED = "wtzr-grg", "ccj2-wum", "ccj2-mixed"


def objections(run):
    return [each.message for each in run.notices if each.kind == "ambiguities_float"]


def fixer(run):
    return run.engine._runners[Mode.PPP]._session.estimator.fixer


def assert_fixes_are_right(name, run):
    fixes = [error(name, s.estimate.position) for s in run.solutions if s.fixed_ambiguities]
    assert (np.abs(fixes) < (0.03, 0.03, 0.10)).all()


@pytest.mark.parametrize("mode", [Mode.PPP, Mode.PPP_KINEMATIC])
@pytest.mark.parametrize("name", [WETTZELL, WUHAN])
def test_an_hour_ends_fixed_and_right(name, mode):
    run = Run(name, mode).feed(epochs(name))
    assert (run.solutions[-1].quality, objections(run)) == (Quality.PPP, [])
    assert run.solutions[-1].fixed_ambiguities >= 8
    assert np.hypot(*error(name, run.final.position)[:2]) < 0.015
    assert_fixes_are_right(name, run)


def test_the_integers_are_prides_and_the_float_solution_is_untouched():
    run, floating = Run(WUHAN).feed(epochs(WUHAN)), Run(WUHAN, without=["BIA"])
    floating.feed(
        r
        for file in case(WUHAN)["files"]
        for r in records(WUHAN, file)
        if "BIA" in file and not isinstance(r, PhaseBiases)
    )
    [point] = run.report.points
    assert point.floating.position == pytest.approx(
        floating.feed(epochs(WUHAN)).final.position, abs=1e-6
    )
    assert "there are no phase biases" in objections(floating)[0]
    assert figures(run.report, None)["points"][0]["result"] == "fixed"

    integers = fixer(run).integers
    ours = {reference: (0.0, 0.0) for _, reference, _ in integers.lanes}
    for number, (satellite, _, wide) in enumerate(integers.lanes):
        ours[satellite] = wide, integers.fix.each.get(number, np.nan)
    listed = gzip.decompress(
        recording("ppp/ccj2-2021-210/pride/cst_2021210_ccj2.gz").read_bytes()
    ).decode()
    pairs = re.findall(r"(?m)^ (\w\d\d) (\w\d\d) .* 59 30\.0+ +(-?\d+) +(-?\d+)", listed)
    theirs = {(parse_satellite(a), parse_satellite(b)): (int(w), int(n)) for a, b, w, n in pairs}
    apart = np.array(
        [
            np.subtract(ours[a], ours[b]) - each
            for (a, b), each in theirs.items()
            if a in ours and b in ours
        ]
    )
    # PRIDE's run names another edition of Wuhan's biases, in which some differ by whole cycles.
    alike = apart[apart[:, 0] == 0, 1]
    assert np.isfinite(alike).sum() >= 4
    assert np.nanmax(np.abs(alike)) <= 1  # each program begins its wind-up in its own turn


def test_biases_of_another_centre_are_refused_by_name_or_else_by_the_data():
    named = Run(MIXED).feed(epochs(MIXED)[:3])
    assert "the phase biases are CODE's and the clocks Wuhan's" in objections(named)[0]
    unsigned = Run(MIXED, without=["BIA"])
    [file] = (each for each in case(MIXED)["files"] if "BIA" in each)
    unsigned.feed(
        replace(r, centre="") if isinstance(r, PhaseBiases) else r for r in records(MIXED, file)
    )
    assert {each.fixed_ambiguities for each in unsigned.feed(epochs(MIXED)).solutions} == {0}


def test_clocks_that_hold_no_whole_cycles_are_never_fixed():
    """The wide lanes still come out whole, so only the narrow lanes can tell."""
    [file] = (each for each in case(WETTZELL)["files"] if "CLK" in each)
    [clocks] = only(ClockSamples, records(WETTZELL, file))
    for seed in range(3):
        offsets = np.random.default_rng(seed).uniform(-0.05, 0.05, len(clocks.satellite))
        run = Run(WETTZELL, without=["CLK"]).feed(
            [replace(clocks, clock=clocks.clock + offsets / SPEED_OF_LIGHT)]
        )
        assert {each.fixed_ambiguities for each in run.feed(epochs(WETTZELL)).solutions} == {0}


def test_satellite_antennas_of_another_frame_prevent_a_fix():
    run = Run(WETTZELL, without=["igs14_2178"])
    run.feed(records(WETTZELL, "antex/igs20_gps_galileo_satellites.atx.gz")).feed(
        epochs(WETTZELL)[:2]
    )
    assert "antennas of IGS14, and those loaded are of IGS20" in objections(run)[0]


def test_classic_stays_float():
    run = Run(WETTZELL, method="classic").feed(epochs(WETTZELL)[:40])
    assert {each.fixed_ambiguities for each in run.solutions} == {0}


@pytest.mark.parametrize("cycles", [{1: 1, 2: 1, 5: 1}, {1: 0.5}, {1: 5, 2: 4, 5: 4}])
def test_an_unflagged_slip_leaves_no_wrong_fix(cycles):
    stream = epochs(WETTZELL)
    run = Run(WETTZELL, Mode.PPP_KINEMATIC).feed(stream[:80])
    satellite = run.engine._runners[Mode.PPP_KINEMATIC]._session.estimator.fixer.integers.lanes[0][
        1
    ]
    run.feed(slipped(each, satellite, cycles) for each in stream[80:])
    assert sum(each.fixed_ambiguities > 0 for each in run.solutions[80:]) > 20
    assert_fixes_are_right(WETTZELL, run)


def test_orbex_attitudes_are_mostly_nominal_and_are_used():
    [samples] = only(AttitudeSamples, records("ccj2-code", "ppp/ccj2-2021-210/COM21684.OBX.gz"))
    run, epoch = Run("ccj2-code").feed([samples]), epochs("ccj2-code")[50]
    products, every = run.engine.shared_data.products, np.arange(300)
    orbits = products.orbits_at(epoch.time)
    covered = every[orbits.covers(every)]
    position = orbits.at_transmission(covered, epoch.time, np.zeros(len(covered))).position
    nominal = body_axes(position, sun_and_moon(epoch.time)[0])[:, 0]
    assert (
        np.nanpercentile(np.vecdot(nominal, products.attitudes.x_axes(epoch.time, covered)), 20)
        > 0.99
    )
    assert "the products' yaw" in run.feed(epochs("ccj2-code")[:30]).report.models["Signal path"]


def test_a_streams_yaw_counts_as_in_the_nominal_law():
    """ψ = atan2(−tan β, sin μ): Kouba, "A simplified yaw-attitude model", equation 4."""
    beta, past_midnight = np.radians(25.0), np.radians(np.arange(10.0, 360, 40))
    sun = 1.5e11 * np.array([np.cos(beta), 0, np.sin(beta)])
    cos, sin, zero = np.cos(past_midnight), np.sin(past_midnight), 0 * past_midnight
    position = -2.66e7 * np.column_stack([cos, sin, zero])
    velocity = 1900 * np.column_stack([sin, -cos, zero])
    ours = yawed_x_axes(position, velocity, np.arctan2(-np.tan(beta), sin))
    assert ours == pytest.approx(body_axes(position, sun)[:, 0], abs=1e-3)


def streamed(sign, jump_at=None):
    """Solutions from a stream that corrects nothing but the delays, which are made up here."""
    scene, engine = Scene(START + -600, speed=0, geodetic=True), Engine(EngineSettings((Mode.PPP,)))
    delays = np.random.default_rng(0).uniform(-0.5, 0.5, (300, 10))  # m, by satellite and band
    issues = {}
    for second in range(0, 2900, 20):
        rover, base = scene.records(second)
        [epoch], ephemerides = only(Epoch, rover), scene.navigation.orbits_at(START + -600 + second)
        jumped = (epoch.satellite == epoch.satellite[0]) & (second >= (jump_at or np.inf))
        delay = delays[epoch.satellite, bands_of(epoch.code)] + 0.03 * jumped
        messages = only(Ephemeris, base)
        issues |= {each.satellite: each.issue for each in messages}
        for system in System.GPS, System.GALILEO:
            header = CorrectionHeader(
                system, round(epoch.time.seconds_of_week), WEEK, 0, Service(1, 1), 0
            )
            own = (systems_of(epoch.satellite) == system) & ephemerides.covers(epoch.satellite)
            signals, satellites = (
                (epoch.satellite[own], epoch.code[own]),
                np.unique(epoch.satellite[own]),
            )
            zeros, group = (
                np.zeros((len(satellites), 6)),
                ephemerides.group_delay(signals[0], bands_of(signals[1])),
            )
            messages += [
                StateCorrections(
                    header,
                    satellites,
                    np.array([issues[s] for s in satellites]),
                    8,
                    zeros,
                    zeros[:, :3],
                ),
                CodeBiasCorrections(header, *signals, -SPEED_OF_LIGHT * group),
                PhaseBiasCorrections(
                    header, *signals, -sign * delay[own], 1 * jumped[own], own[own]
                ),
            ]
        for message in messages:
            engine.add_shared(message)
        late = replace(epoch, phase=epoch.phase + delay * epoch.frequency / SPEED_OF_LIGHT)
        [solution] = only(Solution, list(engine.add_rover(late)))
        yield solution, scene.error(solution)


@pytest.mark.parametrize("sign", [1, -1])
def test_streamed_biases_fix_with_either_sign_and_through_a_discontinuity(sign):
    solutions, errors = zip(*streamed(sign, jump_at=2000), strict=True)
    assert solutions[100].slips >= 1
    assert solutions[-1].fixed_ambiguities >= 8
    assert errors[-1] < 0.04
    assert max(e for s, e in zip(solutions, errors, strict=True) if s.fixed_ambiguities) < 0.15


@pytest.mark.parametrize("name", ["has-sbf", "has-ubx"])
def test_the_daemon_needs_nothing_but_the_receiver_for_galileo_has(name, tmp_path):
    log = gzip.decompress(recording(case(name)["rover"]).read_bytes())
    (tmp_path / "log").write_bytes(log[: len(log) // 3])
    solutions = play(
        {"rover": {"url": f"file://{tmp_path}/log?speed=1e6"}, "solver": {"modes": ["ppp"]}}
    )
    assert any("Galileo HAS is being received" in each.reason for each in solutions)
    assert solutions[-1].quality is Quality.PPP
    assert np.hypot(*error(name, solutions[-1].estimate.position)[:2]) < 0.4
