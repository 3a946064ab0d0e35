"""Geodesy against PROJ, and the atmosphere against published values."""

from datetime import datetime

import numpy as np
import pytest
from pyproj import Transformer

from decoders.records import GpsTime, Klobuchar
from decoders.records.signals import SPEED_OF_LIGHT
from solvers.models import geodesy
from solvers.models.ionosphere import klobuchar_delay, obliquity
from solvers.models.troposphere import niell_mapping, zenith_delays

PLACES = [(47.07, 15.49, 538), (-34.9, -146.6, -400), (0, 179.99, 0), (89.999, 10, 9e3)]


@pytest.mark.parametrize(("latitude", "longitude", "height"), PLACES)
def test_coordinates_and_local_axes_agree_with_proj(latitude, longitude, height):
    position = np.array(Transformer.from_crs(4979, 4978).transform(latitude, longitude, height))
    angles = np.radians([latitude, longitude])
    assert geodesy.to_ecef(*angles, height) == pytest.approx(position, abs=1e-6)
    back = geodesy.to_geodetic(position)
    assert back[:2] == pytest.approx(angles, abs=1e-11)
    assert back[2] == pytest.approx(height, abs=1e-5)
    origin = f"+lat_0={latitude} +lon_0={longitude} +h_0={height}"
    local = Transformer.from_pipeline(f"+proj=topocentric +ellps=WGS84 {origin}")
    vector = np.array([120.0, -45.0, 300.0])
    expected = local.transform(*(position + vector))
    assert geodesy.local_axes(position) @ vector == pytest.approx(expected, abs=1e-6)


def test_the_range_allows_for_the_earth_turning_during_the_flight():
    receiver, satellite = geodesy.to_ecef(0.5, 0.2, 0), geodesy.to_ecef(0.3, 1.1, 2e7)
    (length,), _ = geodesy.ranges_and_directions(receiver, satellite[None])
    turned = geodesy.to_ecef(0.5, 0.2 + geodesy.EARTH_ROTATION * length / SPEED_OF_LIGHT, 0)
    assert length == pytest.approx(np.linalg.norm(satellite - turned), abs=1e-3)
    assert abs(length - np.linalg.norm(satellite - receiver)) > 10


def test_azimuth_runs_from_north_through_east():
    angles = geodesy.azimuth_elevation(np.array([[1.0, 0, 0], [-0.5, 0.5, 0.5**0.5]]))
    assert np.degrees(angles) == pytest.approx(np.array([[90, 315], [0, 45]]))


@pytest.mark.parametrize(
    "position", [[0, 0, 0], [47.0, 15.0, 500], [np.nan, 0, 6.36e6], [0, 0, 7e6]]
)
def test_places_where_no_antenna_is(position):
    assert not geodesy.is_near_ground(np.array(position, float))


def test_niell_gives_orekits_test_vector():
    time = GpsTime.from_datetime(datetime(1994, 1, 1))
    factors = niell_mapping(time, np.radians(48), 68, np.radians([5.0, 90.0]))
    assert np.array(factors) == pytest.approx(np.array([[10.156, 1], [10.748, 1]]), abs=1e-3)


def test_the_hydrostatic_delay_of_the_standard_atmosphere():
    """2.2768 mm per hPa, and the standard's tables have 1013.25 and 795.0 hPa."""
    assert zenith_delays(np.pi / 4, 0)[0] == pytest.approx(2.3070, abs=1e-4)
    assert zenith_delays(np.pi / 4, 2000)[0] == pytest.approx(1.811, abs=1e-3)


def test_klobuchar_by_day_and_by_night():
    """By day, the customary test case: 20:45 at 40° N, 100° W."""
    model = Klobuchar((3.82e-8, 1.49e-8, -1.79e-7, 0), (1.43e5, 0, -3.28e5, 1.13e5))
    sight = np.radians(40), np.radians(-100), np.radians([210]), np.radians([20])
    day, night = (klobuchar_delay(model, GpsTime.from_week(300, t), *sight) for t in (593100, 3e4))
    assert day == pytest.approx([23.784], abs=1e-3)
    assert night == pytest.approx(5e-9 * SPEED_OF_LIGHT * obliquity(sight[3]))
