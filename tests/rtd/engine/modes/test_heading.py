"""Mode heading: real pairs from files, and a simulated tractor live."""

import asyncio
import csv
import json
import math
import subprocess
from dataclasses import replace

import numpy as np
import pynmeagps
import pytest

import rtd
from benchmarks import heading as benchmark
from decoders.records import Epoch
from decoders.streams.decoder import StreamContext, StreamDecoder
from rtd.config.reader import make_config
from rtd.engine.core import Engine, EngineSettings
from rtd.outputs.nmea import NmeaFormat
from rtd.simulator.simulation import Simulation
from solvers.models.geodesy import local_axes
from solvers.solution import AntennaPair, Heading, Mode, Quality, Solution
from tests.decoders.decoding import only
from tests.rtd.live import fetch, frames_of, play, scrape, sending, server, serving, until
from tests.rtd.outputs.samples import solution
from tests.solvers.scenes import START, SYSTEMS, real_case
from tests.support import recording, tool

APART = 1.2


def off(degrees, truth):
    return abs((degrees - truth + 180) % 360 - 180)


def wettzell(**options):
    """Two makes on pillars 1.6 m apart, and the true vector between their markers."""
    case = real_case("wtz-2m")
    files = [case["folder"] / name for name in (case["rover"], *case["files"])]
    base, said = case["bases"][0], []
    options |= {"base": case["folder"] / base["file"], "on_notice": said.append}
    rows = list(rtd.solve(*files, mode="heading", **options))
    east, north, _ = local_axes(np.array(case["truth"])) @ np.subtract(
        case["truth"], base["position"]
    )
    return rows, math.degrees(math.atan2(east, north)), " ".join(said)


def test_a_real_still_pair_is_fixed_from_the_first_epoch():
    rows, truth, _ = wettzell()
    assert [row["quality"] for row in rows] == ["fixed"] * 120
    assert max(off(row["heading"], truth) for row in rows) < 0.5
    assert rows[0]["antenna_distance"] is None
    assert rows[-1]["antenna_distance"] == pytest.approx(1.6, abs=0.05)
    assert min(row["sigma_north"] for row in rows) > 0.3  # the position is not called precise


@pytest.mark.parametrize("length", [0.5, 1.4, 3.0, 160.0])
def test_a_wrong_length_is_reported_and_gives_no_wrong_heading(length):
    rows, truth, said = wettzell(length=length, end="2020-06-25T00:10:00")
    assert f"not {length:.3f} m as given" in said
    assert rows[0]["heading"] is None
    assert rows[-1]["quality"] == "fixed"
    assert all(off(row["heading"], truth) < 0.5 for row in rows if row["heading"] is not None)


def test_the_mounting_angle_turns_the_heading_and_pitch_into_roll():
    [ahead], [behind], [right] = (
        wettzell(mounting_angle=angle, end="2020-06-25T00:00:00")[0] for angle in (0, 180, 90)
    )
    assert off(behind["heading"], ahead["heading"] - 180) < 0.002
    assert off(right["heading"], ahead["heading"] - 90) < 0.002
    assert abs(ahead["pitch"]) > 0.1
    assert behind["pitch"] == right["roll"] == -ahead["pitch"]
    assert ahead["roll"] is right["pitch"] is None


def test_files_never_call_the_position_fixed(tmp_path):
    names = [tmp_path / f"out.{kind}" for kind in ("nmea", "pos", "kml", "gpx", "csv")]
    [row], _, _ = wettzell(out=names, end="2020-06-25T00:00:00")
    nmea, pos, kml, gpx, table = (name.read_text() for name in names)
    assert pynmeagps.NMEAReader.parse(nmea.splitlines()[0]).quality == 1
    assert pos.splitlines()[-1].split()[5] == "5"
    assert "#single</styleUrl>" in kml
    assert "<type>single<" in gpx
    assert float(next(csv.DictReader(table.splitlines()))["heading"]) == row["heading"]
    wettzell(out=names[1], coordinates="enu", end="2020-06-25T00:00:00")
    *vector, quality = map(float, names[1].read_text().splitlines()[-1].split()[2:6])
    assert (math.hypot(*vector), quality) == pytest.approx((1.6, 1), abs=0.05)


def test_two_real_receivers_on_a_car_among_towers():
    folder = recording("pairs/heading-tst")
    fixes = benchmark.by_rtd(folder, start="2021-05-17T02:38:20", end="2021-05-17T02:39:30")
    _, wrong, median = benchmark.score(folder, fixes)
    assert len(fixes) >= 15
    assert wrong == 0
    assert median < 0.5


def headings(simulation, seconds, edit=lambda epoch: epoch, **settings):
    engine = Engine(EngineSettings((Mode.HEADING,), base_positions=(None,), **settings))
    front, back = (StreamDecoder(StreamContext(date=START)) for _ in range(2))
    for step in simulation.steps(0.2, seconds):
        for record in (each for frame in frames_of(step.second) for each in back.decode(frame)):
            engine.add_base(edit(record) if isinstance(record, Epoch) else record, 0)
        records = [each for frame in frames_of(step.rover) for each in front.decode(frame)]
        for record in sorted(records, key=lambda each: isinstance(each, Epoch)):
            yield from only(Solution, list(engine.add_rover(record)))


@pytest.mark.parametrize("has_doppler", [True, False])
def test_clocks_that_differ_at_road_speed(has_doppler):
    """The second measures 10 ms late, which is 20 cm on."""
    simulation = Simulation(START, systems=SYSTEMS, speed=20, stand=-6, second_antenna=APART)
    second = simulation._second
    observe = second.observe
    second.observe = lambda time: observe(time + 0.01)
    if not has_doppler:
        front = simulation._rover.observe
        simulation._rover.observe = lambda time: replace(
            epoch := front(time), doppler=np.zeros(len(epoch))
        )
    found = list(headings(simulation, 3))
    assert (found[0].quality is Quality.FIXED) == has_doppler
    for each in found[1:]:
        assert off(math.degrees(each.heading.heading), simulation.true_heading(each.time)) < 0.6
    assert found[-1].heading.length == pytest.approx(APART, abs=0.01)


def test_random_phases_on_a_sphere_are_never_fixed():
    simulation = Simulation(START, systems=SYSTEMS, satellites=7, second_antenna=APART)
    rng = np.random.default_rng(0)

    def scrambled(epoch):
        return replace(epoch, phase=epoch.phase + rng.random(len(epoch)))

    found = list(headings(simulation, 12, scrambled, mounting=AntennaPair(APART)))
    assert {each.quality for each in found} == {Quality.FLOAT}
    assert all(math.isnan(each.heading.heading) for each in found)


def with_heading(second, degrees):
    fixed = Heading(Quality.FIXED, heading=math.radians(degrees or 0), roll=math.radians(-2))
    return replace(solution(second), heading=Heading(Quality.FLOAT) if degrees is None else fixed)


@pytest.mark.parametrize("sentence", ["HDT", "THS"])
def test_a_reader_takes_only_the_fixed_heading(sentence):
    nmea = NmeaFormat(sentences=["GGA", "RMC", sentence])
    stream = b"".join(
        map(nmea.format, (with_heading(n, 123.456 if n % 2 else None) for n in range(8)))
    )
    read = [
        pynmeagps.NMEAReader.parse(line)
        for line in stream.splitlines()
        if sentence.encode() in line
    ]
    assert [each.payload[0] for each in read] == ["", "123.456"] * 4
    if sentence == "THS":  # which Debian's gpsd does not know
        assert [each.mi for each in read] == ["V", "A"] * 4
        return
    output = subprocess.run([tool("gpsdecode")], input=stream, capture_output=True, check=True)
    reports = [json.loads(line) for line in output.stdout.splitlines()]
    assert {each["heading"] for each in reports if "heading" in each} == {123.456}


def test_agopengps_is_never_sent_an_empty_heading():
    nmea = NmeaFormat(sentences=["PAOGI"])
    fixed, lost = (
        nmea.format(with_heading(0, each)).decode()[:-5].split(",") for each in (359.9999, None)
    )
    assert (fixed[0], fixed[6], fixed[12], fixed[13]) == ("$PAOGI", "4", "0.000", "-2.00")
    assert (lost[0], lost[12]) == ("$PANDA", "65535")
    assert fixed[1:12] == lost[1:12]
    assert len(fixed) == len(lost) == 16
    assert nmea.format(solution()) == b""
    assert b"HDT" not in NmeaFormat().format(solution())


def test_live_beside_rtk_and_played_again_from_its_recording(tmp_path):
    simulation = Simulation(START, systems=SYSTEMS, second_antenna=APART)
    steps, solutions = list(simulation.steps(1, 12)), []
    rover, base, second = (
        b"".join(getattr(s, name) for s in steps) for name in ("rover", "base", "second")
    )

    async def scenario():
        async with (
            server(sending(rover)) as one,
            server(sending(base)) as two,
            server(sending(second)) as three,
        ):
            front, fixed, back = ({"url": f"tcp://127.0.0.1:{port}"} for port in (one, two, three))
            tables = {"rover": front, "base": [fixed], "heading": back | {"mounting_angle": 90}}
            tables |= {
                "recording": {"directory": str(tmp_path / "kept")},
                "output": [{"file": str(tmp_path / "out.nmea")}],
            }
            async with serving(tables, solutions) as daemon:
                await until(lambda: len(solutions) == 2 * len(steps))
                port = daemon.endpoints["http"].port
                return (await scrape(port))[1], json.loads((await fetch(port, "/status.json"))[2])

    metrics, status = asyncio.run(scenario())
    truth = simulation.true_heading(steps[-1].time) - 90
    *_, gga, hdt = (
        line.split(",")
        for line in (tmp_path / "out.nmea").read_text().splitlines()
        if line[3:6] in ("GGA", "HDT")
    )
    assert gga[6] == "4"
    for degrees in (
        float(hdt[1]),
        metrics["rtd_heading_degrees"],
        status["modes"][0]["solution"]["heading"],
    ):
        assert off(degrees, truth) < 0.5
    assert metrics["rtd_antenna_distance_meters"] == pytest.approx(APART, abs=0.01)
    [run] = (tmp_path / "kept").iterdir()
    again = play({"rover": {"url": f"file://{run}?speed=1e6"}})
    assert again[-1].heading.heading == solutions[-1].heading.heading


@pytest.mark.parametrize(
    ("tables", "why"),
    [
        ({"solver": {"modes": ["heading"]}}, "needs one second receiver"),
        (
            {"solver": {"modes": ["rtk", "heading"]}, "base": [{"url": "tcp://127.0.0.1:2"}]},
            r"under \[heading\]",
        ),
        ({"heading": {"url": "serial://auto"}}, "by-path"),
        ({"heading": {"url": "tcp://127.0.0.1:2", "length": 0}}, "length"),
    ],
)
def test_set_ups_that_cannot_work_are_refused(tables, why):
    with pytest.raises(rtd.UsageError, match=why):
        make_config({"rover": {"url": "tcp://127.0.0.1:1"}} | tables)
