import math
import struct

import numpy as np
import pytest

from solvers.models.geoid import Geoid


def separation(geoid, latitude, longitude):
    return geoid.separation(math.radians(latitude), math.radians(longitude))


def gtx(south, west, heights):
    heights = np.array(heights, ">f4")
    return struct.pack(">4d2i", south, west, 0.5, 1.0, *heights.shape) + heights.tobytes()


# The test points that the NGA gives with its EGM96 interpolator, which uses splines.
@pytest.mark.parametrize(
    ("latitude", "longitude", "expected"),
    [
        (38.6281550, 269.7791550, -31.628),
        (-14.6212170, 305.0211140, -2.969),
        (46.8743190, 102.4487290, -43.575),
        (-23.6174460, 133.8747120, 15.871),
        (38.6254730, 359.9995000, 50.066),
        (-0.4667440, 0.0023000, 17.329),
    ],
)
def test_egm96_gives_the_published_values(latitude, longitude, expected):
    assert separation(Geoid.egm96(), latitude, longitude) == pytest.approx(expected, abs=0.06)


def test_egm96_covers_the_poles_and_the_date_line():
    geoid = Geoid.egm96()
    assert separation(geoid, 90, 12) == pytest.approx(13.61, abs=0.01)
    assert separation(geoid, -90, 12) == pytest.approx(-29.53, abs=0.01)
    across = [separation(geoid, -17, longitude) for longitude in (179.9999, 180, -180, -179.9999)]
    assert np.ptp(across) < 0.001


def test_a_regional_grid_is_interpolated_up_to_its_edges():
    geoid = Geoid.from_gtx(gtx(45, 350, [[10, 12], [14, 20]]))
    assert separation(geoid, 45.25, -9.5) == pytest.approx(14)
    assert separation(geoid, 45, -10) == pytest.approx(10)
    assert separation(geoid, 45.5, -9) == pytest.approx(20)


@pytest.mark.parametrize("place", [(44.9, 10.5), (45.6, 10.5), (45.2, 9.9), (45.2, 11.5)])
def test_a_regional_grid_says_nothing_outside_its_data(place):
    geoid = Geoid.from_gtx(gtx(45, 10, [[10, 12, 13], [14, 20, -88.8888]]))
    assert math.isnan(separation(geoid, *place))


@pytest.mark.parametrize("data", [b"", b"II*\0" * 50, gtx(45, 10, [[1, 2], [3, 4]])[:-1]])
def test_other_files_are_refused(data):
    with pytest.raises(ValueError, match="GTX"):
        Geoid.from_gtx(data)
