"""Interpolation of real products, the choice among files, and the datum of code biases."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from decoders.files import read_records
from decoders.records import GpsTime
from decoders.records.gpstime import DAY
from decoders.records.products import CodeBias, CodeBiases, OceanLoading
from decoders.records.signals import SPEED_OF_LIGHT, parse_code
from decoders.streams.decoder import StreamContext
from rtd.engine.shared_data import SharedData
from solvers.models.astronomy import sun_and_moon
from solvers.models.attitude import body_axes
from solvers.models.satellite_antennas import SatelliteAntennas
from solvers.orbits.code_biases import delay_table
from solvers.orbits.product_store import Products
from tests.support import recording

FOLDER = "ppp/gsi3034-2026-021/"


@functools.cache
def records(name):
    return list(read_records(recording(FOLDER + name), StreamContext()))


def orbit_file():
    return records("COD0MGXFIN_2026021_05M_ORB.SP3.gz")[0]


def clock_file():
    return records("COD0MGXFIN_2026021_30S_CLK.CLK.gz")[0]


def start():
    return GpsTime(int(orbit_file().clocks.times[0]))


def part(rows, shift=0, **changes):
    whole = orbit_file()
    times = whole.clocks.times[rows] + shift * 10**9
    clocks = replace(whole.clocks, times=times, clock=whole.clocks.clock[rows], **changes)
    return replace(whole, clocks=clocks, position=whole.position[rows])


def loaded(*files):
    products = Products()
    for each in files:
        products.add(each)
    return products


def states_at(orbits, satellites, time):
    """At `time` itself: a pseudorange of minus the clock has no flight time."""
    clock = orbits.at_transmission(satellites, time, np.zeros(len(satellites))).clock
    return orbits.at_transmission(satellites, time, -SPEED_OF_LIGHT * clock)


@pytest.mark.parametrize("row, metres", [(1, 0.01), (16, 0.002), (17, 0.002), (23, 0.002)])
def test_orbits_15_minutes_apart_give_the_samples_between_them(row, metres):
    """Across the joint of two files, too. Galileo's two eccentric orbits are not held to this."""
    whole, time = orbit_file(), start() + 300 * row
    orbits = loaded(part(slice(18, None, 3)), part(slice(0, 18, 3))).orbits_at(time)
    satellites = whole.clocks.satellite
    chosen = orbits.covers(satellites) & (satellites < 100)
    assert chosen.sum() > 28
    error = states_at(orbits, satellites[chosen], time).position - whole.position[row, chosen]
    assert np.median(np.linalg.norm(error, axis=1)) < metres


def test_orbits_clocks_and_antenna_offsets_agree_with_the_broadcast():
    """Galileo broadcasts its phase centres, 0.7 m from the centres of mass, to decimetres."""
    shared_data, time = SharedData(None), start() + 3725
    files = "BRDC00IGS_2026021_GE.rnx.gz", "igs20_trim.atx.gz"
    for record in (orbit_file(), clock_file(), *records(files[0]), *records(files[1])):
        shared_data.add(record)
    precise, broadcast = (
        shared_data.products.orbits_at(time),
        shared_data.navigation.orbits_at(time),
    )
    galileo = np.arange(201, 237)
    galileo = galileo[precise.covers(galileo) & broadcast.covers(galileo)]
    ours, theirs = states_at(precise, galileo, time), broadcast.states(galileo, time)
    assert np.abs(ours.velocity - theirs.velocity).max() < 0.01
    clocks = (ours.clock - theirs.clock) * SPEED_OF_LIGHT
    assert np.median(np.abs(clocks - np.median(clocks))) < 0.2

    signals = replace(records("30340210.26o.gz")[-1], time=time, satellite=galileo)
    signals = replace(signals, code=np.full(len(galileo), parse_code("1C")))
    up = ours.position / np.linalg.norm(ours.position, axis=1)[:, None]
    body = body_axes(ours.position, sun_and_moon(time)[0])
    delay = SatelliteAntennas(shared_data.antennas).select(signals).delay(body, up, True)
    apart = np.vecdot(theirs.position - ours.position, up)
    assert np.median(apart) < -0.5
    assert abs(np.median(apart - delay)) < 0.2


def test_the_stated_error_of_interpolated_clocks_is_their_real_error():
    coarse, fine = loaded(part(slice(0, None, 3))), loaded(orbit_file(), clock_file())
    gps, ratios = np.arange(1, 33), []
    for time in (start() + 450 + 900 * step for step in range(8)):
        rough, exact = coarse.orbits_at(time), fine.orbits_at(time)
        both = gps[rough.covers(gps) & exact.covers(gps)]
        error = states_at(rough, both, time).clock - states_at(exact, both, time).clock
        ratios += list(SPEED_OF_LIGHT * error / np.sqrt(rough.clock_variance(both, time)))
        assert rough.clock_variance(both, time).all()
        assert not exact.clock_variance(both, time).any()
    assert 0.4 < np.median(np.abs(ratios)) < 1.0  # 0.67 for a normal distribution


def test_nothing_is_extrapolated_or_bridged():
    products = loaded(part(slice(0, 12)), part(slice(24, 36), shift=3600))
    served = [bool(products.orbits_at(start() + s)) for s in (-1, 0, 3299, 3301, 7000, 10_800)]
    assert served == [False, True, True, False, False, True]


def test_the_orbit_files_clocks_take_over_where_the_clock_file_ends():
    clocks = clock_file()
    products = loaded(
        orbit_file(), replace(clocks, times=clocks.times[:12], clock=clocks.clock[:12])
    )
    intervals = [products.orbits_at(start() + s).clock_interval for s in (0, 330, 400, 900)]
    assert intervals == [30, 30, 300, 300]


def test_a_final_product_is_preferred_to_a_forecast_in_either_order():
    final, forecast = part(slice(0, 20)), part(slice(2, 30), predicted_from=start() + 900)
    for files in (final, forecast), (forecast, final):
        products = loaded(*files)
        assert not products.orbits_at(start() + 1800).predicted
        assert products.orbits_at(start() + 7200).predicted


def test_months_of_daily_files_do_not_pile_up():
    products = Products()
    for day in range(60):
        products.add(part(slice(0, 12), shift=day * DAY))
        assert products.orbits_at(start() + day * DAY)
    assert products.orbits_at(start() + 50 * DAY) is None
    assert products.orbits_at(start() + 5000 * DAY) is None  # a wrong date takes nothing away
    assert products.orbits_at(start() + 59 * DAY)


def test_differences_between_codes_give_the_absolute_biases_of_the_same_product():
    read = records("COD0MGXFIN_2026021_01D_OSB.BIA.gz")
    (absolute,) = (each for each in read if isinstance(each, CodeBiases))
    delays = {(each.satellite, each.code): each.delay for each in absolute.biases}
    pairs = [("1C", "1W"), ("1C", "2W"), ("2X", "2W")]
    codes = [(parse_code(first), parse_code(second)) for first, second in pairs]
    differences = tuple(CodeBias(1, a, b, delays[1, a] - delays[1, b]) for a, b in codes)
    table = delay_table([CodeBiases(None, None, differences)])
    for code in np.ravel(codes):
        assert table[1, code] == pytest.approx(delays[1, code], abs=1e-3)
    assert np.isnan(table[1, parse_code("5Q")])


def test_loading_is_found_by_place_and_else_by_name():
    zeros = np.zeros((3, 11))
    placed, named = (
        OceanLoading("A", (0.5, 6.0), zeros, zeros),
        OceanLoading("ROOF", None, zeros, zeros),
    )
    products = loaded(placed, named)
    assert products.loading_at(0.5005, 6.0 - 2 * np.pi, "") is placed
    assert products.loading_at(0.51, 6.0, "") is None
    assert products.loading_at(0.51, 6.0, "roof00XYZ") is named
