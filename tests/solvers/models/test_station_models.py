"""Troposphere, tides and attitude against published vectors and other outside values."""

import csv
import math
from datetime import datetime, timedelta

import numpy as np
import pytest

from decoders.files import read_records
from decoders.records import GpsTime, System
from decoders.streams.decoder import StreamContext
from solvers.models.astronomy import sun_and_moon
from solvers.models.attitude import body_axes, holds_nominal_yaw, wind_up, yaw_limits
from solvers.models.climate import climate_at
from solvers.models.geodesy import EARTH_ROTATION, local_axes, to_ecef
from solvers.models.tides import ocean_tide, pole_tide, solid_tide
from solvers.models.troposphere import niell_mapping, saastamoinen
from solvers.observations.model import gravitational_delay
from tests.support import recording

GREEN_BANK = GpsTime.from_utc(datetime(2009, 8, 12)), 0.6708665767, -1.393397187
ORBIT = 26_560e3


def vectors(name):
    return list(csv.reader(recording(f"models/{name}").read_text().splitlines()))[1:]


def test_gmf_gives_the_iers_vector():
    factors = climate_at(*GREEN_BANK).mapping(844.715, np.array([math.pi / 2 - 1.278564131]))
    assert np.ravel(factors) == pytest.approx([3.425245519339139, 3.449589116182419], abs=1e-9)


def test_gpt_gives_the_iers_vector():
    climate = climate_at(*GREEN_BANK)
    assert climate.weather(812.546) == pytest.approx((918.0710638757, 19.3191418101), abs=1e-7)
    assert climate.undulation == pytest.approx(-42.1918564372, abs=1e-7)


def test_niell_gives_orekits_vector():
    time = GpsTime.from_utc(datetime(1994, 1, 1))
    factors = niell_mapping(time, math.radians(48), 68.0, np.radians([5.0]))
    assert np.ravel(factors) == pytest.approx([10.156, 10.748], abs=1e-3)


def test_the_standard_atmosphere_delays_by_2307_mm():
    assert saastamoinen(math.radians(45), 0.0, 1013.25, 15.0)[0] == pytest.approx(2.307, abs=1e-3)


def test_the_solid_tide_gives_the_iers_vectors():
    rows = vectors("vectors_solid_tide.csv")
    assert len(rows) == 3
    for row in rows:
        time = GpsTime.from_utc(datetime(*map(int, row[:4])))
        station, sun, moon, expected = np.array(row[4:], float).reshape(4, 3)
        assert solid_tide(time, station, sun, moon) == pytest.approx(expected, abs=1e-7)


def test_ocean_loading_gives_the_iers_vectors():
    table = read_records(recording("models/vectors_hardisp.blq"), StreamContext())
    stations = {loading.name: loading for loading in table}
    rows = vectors("vectors_hardisp.csv")
    assert len(rows) == 48
    for name, hours, up, south, west in rows:
        time = GpsTime.from_utc(datetime(2009, 6, 25, 1, 10, 45) + timedelta(hours=int(hours)))
        expected = [-float(west), -float(south), float(up)]
        assert ocean_tide(time, stations[name]) == pytest.approx(expected, abs=3e-5)


@pytest.mark.parametrize("latitude, longitude", [(0.8, 0.3), (-0.5, 2.5), (0.2, -1.4)])
def test_the_pole_tide_follows_from_the_centrifugal_potential(latitude, longitude):
    """With the Love numbers h = 0.6207 and l = 0.0836 of the IERS Conventions."""
    wobble = np.radians(np.array([0.2, -0.15]) / 3600)  # y is positive towards 90° west

    def head(lat, lon):
        tilt = wobble[0] * math.cos(lon) - wobble[1] * math.sin(lon)
        return -((EARTH_ROTATION * 6.378e6) ** 2) / 2 * math.sin(2 * lat) * tilt / 9.8

    here, step = head(latitude, longitude), 1e-6
    east = (head(latitude, longitude + step) - here) / step / math.cos(latitude)
    north = (head(latitude + step, longitude) - here) / step
    time, pole = GpsTime.from_utc(datetime(2000, 1, 1)), np.array([0.055 + 0.2, 0.3205 - 0.15])
    expected = [0.0836 * east, 0.0836 * north, 0.6207 * here]
    assert pole_tide(time, latitude, longitude, pole) == pytest.approx(expected, rel=0.02)


def test_the_moons_shadow_falls_where_the_eclipse_of_2017_was_greatest():
    sun, moon = sun_and_moon(GpsTime.from_utc(datetime(2017, 8, 21, 18, 25, 32)))
    place = to_ecef(math.radians(36.97), math.radians(-87.67), 0.0)
    first, second = ((body - place) / np.linalg.norm(body - place) for body in (sun, moon))
    assert math.degrees(math.acos(first @ second)) < 0.02
    assert math.degrees(math.asin(local_axes(place)[2] @ first)) == pytest.approx(63.9, abs=0.1)
    assert np.linalg.norm(sun) == pytest.approx(1.0115 * 1.495979e11, rel=1e-3)


def test_gravity_delays_a_gps_signal_by_13_to_19_mm():
    station = np.array([6.371e6, 0.0, 0.0])
    satellites = np.array([[ORBIT, 0, 0], [6.371e6, math.sqrt(ORBIT**2 - 6.371e6**2), 0]])
    ranges = np.linalg.norm(satellites - station, axis=1)
    delay = gravitational_delay(station, satellites, ranges)
    assert delay == pytest.approx([0.0127, 0.0187], abs=1e-4)


def test_a_satellite_overhead_winds_the_phase_by_its_own_turn():
    """Its field turns clockwise as seen from behind, so turning with it shortens the range."""
    station, satellite = np.array([6.4e6, 0, 0]), np.array([[ORBIT, 0, 0]])
    for azimuth in np.radians([0.0, 30.0, 120.0, -100.0]):
        sun = 1.5e11 * np.array([0.0, math.sin(azimuth), math.cos(azimuth)])
        cycles = wind_up(body_axes(satellite, sun), local_axes(station), satellite / ORBIT)
        assert cycles == pytest.approx([-azimuth / (2 * math.pi)], abs=1e-9)


@pytest.mark.parametrize(
    "block, beta, past_midnight, nominal",
    [
        ("BLOCK IIR-M", 1, 183, False),
        ("BLOCK IIR-M", 1, 175, True),
        ("BLOCK IIR-M", 3, 180, True),
        ("BLOCK IIR-M", 8, 0, True),
        ("BLOCK IIF", 8, -8, False),
        ("BLOCK IIF", 8, 20, True),
        ("BLOCK IIA", 8, 20, False),
        ("BLOCK IIA", 15, 0, True),
    ],
)
def test_eclipses_and_noon_turns_are_recognised(block, beta, past_midnight, nominal):
    beta, angle = np.radians([beta, past_midnight])
    position = -ORBIT * np.array([[math.cos(angle), math.sin(angle), 0.0]])
    velocity = np.cross([0, 0, 1.4585e-4 - EARTH_ROTATION], position)
    sun = 1.5e11 * np.array([math.cos(beta), 0.0, math.sin(beta)])
    limits = np.array([yaw_limits(System.GPS, block)])
    assert holds_nominal_yaw(position, velocity, sun, limits).tolist() == [nominal]
