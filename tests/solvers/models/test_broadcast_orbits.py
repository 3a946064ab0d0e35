"""Broadcast orbits and clocks against a real day's precise ones, and against RTKLIB's."""

import gzip
import re
import subprocess
from datetime import datetime
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from decoders.files import read_records
from decoders.records import Ephemeris, GlonassEphemeris, GpsTime
from decoders.records.signals import SPEED_OF_LIGHT, is_beidou_geo, parse_satellite
from decoders.streams.decoder import StreamContext
from solvers.models import glonass_orbit
from solvers.models.broadcast_orbits import BroadcastOrbits
from solvers.orbits.navigation import Navigation
from tests.decoders.decoding import only
from tests.support import recording, tool

FOLDER = "ppp/esbc-2020-177/"
BROADCAST = FOLDER + "ESBC00DNK_R_20201770000_01D_MN.rnx.gz"
TIME = GpsTime.from_datetime(datetime(2020, 6, 25, 12, 30))


@cache
def ephemerides():
    return only(Ephemeris, read_records(recording(BROADCAST), StreamContext()))


def orbits_at(time):
    navigation = Navigation()
    for ephemeris in ephemerides():
        navigation.add(ephemeris)
    return navigation.orbits_at(time)


def precise(letter):
    """Satellites, positions in m and clocks in s at TIME, read from the SP3 file's text."""
    path = recording(FOLDER + "GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz")
    block = gzip.decompress(path.read_bytes()).decode().split("*  2020  6 25 12 30")[1]
    lines = [line.split() for line in block.split("*")[0].splitlines() if line[:2] == "P" + letter]
    values = np.array([line[1:5] for line in lines], float)
    satellites = np.array([parse_satellite(line[0][1:]) for line in lines])
    return satellites, 1e3 * values[:, :3], 1e-6 * values[:, 3]


@pytest.mark.parametrize(("letter", "metres"), [("G", 3.0), ("E", 2.0), ("R", 7.0)])
def test_broadcast_orbits_and_clocks_are_near_the_precise_ones(letter, metres):
    """The two also differ by the antenna's offset from the centre of mass, of a metre or two."""
    satellites, position, clock = precise(letter)
    orbits = orbits_at(TIME)
    known = orbits.covers(satellites)
    assert known.sum() >= 8
    states = orbits.states(satellites[known], TIME)
    assert np.median(np.linalg.norm(states.position - position[known], axis=1)) < metres
    relativity = -2 * np.vecdot(states.position, states.velocity) / SPEED_OF_LIGHT**2
    apart = SPEED_OF_LIGHT * (states.clock - clock[known] - relativity * (letter != "R"))
    assert np.median(np.abs(apart - np.median(apart))) < metres / 3


def test_beidou_at_transmission_is_where_rtklib_has_it(tmp_path):
    """BeiDou is not in the precise file, and its geostationary orbits have their own formula."""
    names = "WTZR00DEU_R_20201770000_01D_30S_MO_120epoch", "ESBC00DNK_R_20201770000_01D_MN"
    for name in names:
        packed = recording(f"networks/wtz-2020-177/{name}.rnx.gz").read_bytes()
        (tmp_path / name).write_bytes(gzip.decompress(packed))
    when = "2020/06/25", "00:10:00"
    command = [tool("rnx2rtkp"), "-p", "0", "-sys", "C", "-x", "4", "-ts", *when, "-te", *when]
    subprocess.run([*command, "-o", "out", *names], cwd=tmp_path, check=True, capture_output=True)
    number = r"\s*(-?[\d.]+)"
    pattern = rf"(\S+ \S+) sat=\s*\d+ rs={number}{number}{number} dts={number}"
    theirs = re.findall(pattern, (tmp_path / "out.trace").read_text())
    theirs = [each for each in theirs if float(each[1])]

    navigation = Navigation()
    for ephemeris in only(Ephemeris, read_records(tmp_path / names[1], StreamContext())):
        navigation.add(ephemeris)
    orbits = navigation.orbits_at(GpsTime.from_datetime(datetime(2020, 6, 25, 0, 10)))
    beidou = np.arange(301, 364)
    beidou, matched = beidou[orbits.covers(beidou)], []
    for text, *values in theirs:
        sent = GpsTime.from_datetime(datetime.strptime(text, "%Y/%m/%d %H:%M:%S.%f"))
        states = orbits.states(beidou, sent)
        distances = np.linalg.norm(states.position - np.array(values[:3], float), axis=1)
        assert distances.min() < 0.01  # its time is given to a microsecond
        assert 1e9 * states.clock[distances.argmin()] == pytest.approx(float(values[3]), abs=0.01)
        matched.append(beidou[distances.argmin()])
    assert len(set(matched)) >= 6
    assert is_beidou_geo(np.array(matched)).any()


@pytest.mark.parametrize("seconds", [0.0, 0.01, 149.0, 299.99])
def test_the_shared_polynomials_give_the_ephemeris_itself(seconds):
    tag, orbits = TIME + seconds, orbits_at(TIME)
    satellites = np.flatnonzero(orbits.covers(np.arange(700)))
    pseudoranges = np.linspace(2e7, 4.2e7, len(satellites))
    orbits.at_transmission(satellites[::2], tag, pseudoranges[::2])  # the rest are fitted later
    read = orbits.at_transmission(satellites, tag, pseudoranges)
    exact = orbits.states(satellites, tag, -pseudoranges / SPEED_OF_LIGHT - read.clock)
    assert read.position == pytest.approx(exact.position, abs=2e-4)
    assert read.velocity == pytest.approx(exact.velocity, abs=5e-3)
    assert read.clock == pytest.approx(exact.clock, abs=5e-13)
    assert read.drift == pytest.approx(exact.drift, abs=1e-14)


@pytest.mark.parametrize("age", [-2100.0, -900.0, 0.001, 2100.0])
def test_glonass_follows_a_general_integrator(age):
    ephemeris = only(GlonassEphemeris, ephemerides())[0]
    track = solve_ivp(
        lambda _, state: glonass_orbit._rates(state, ephemeris.acceleration),
        (0, age), ephemeris.position + ephemeris.velocity, "DOP853", rtol=1e-13, atol=1e-9,
    )  # fmt: skip
    satellites = np.array([ephemeris.satellite])
    position = BroadcastOrbits([ephemeris]).states(satellites, ephemeris.toe + age).position[0]
    assert position == pytest.approx(track.y[:3, -1], abs=2e-4)
