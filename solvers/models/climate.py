"""The troposphere's seasonal climate: GPT's pressure and temperature, and GMF's coefficients.

Written from the formulas and tables of the IERS Conventions (2010); this is not IERS software.
"""

import math
from dataclasses import dataclass

import numpy as np

from decoders.records import Array, GpsTime
from rtd_kernels import compiled
from solvers.models.astronomy import utc_mjd
from solvers.models.tables import coefficients
from solvers.models.troposphere import mapping_functions

_DEGREE = 9


@dataclass(frozen=True, slots=True)
class Climate:
    """At one place and season."""

    undulation: float  # m, of GPT's own geoid
    sea_pressure: float  # hPa
    sea_celsius: float
    hydrostatic: tuple[float, float, float]  # GMF's a, b, c
    wet: tuple[float, float, float]

    @compiled
    def weather(self, height: float) -> tuple[float, float]:
        """Pressure in hPa and temperature in °C at an ellipsoidal height."""
        above_sea = height - self.undulation
        pressure = self.sea_pressure * (1 - 2.26e-5 * above_sea) ** 5.225
        return pressure, self.sea_celsius - 0.0065 * above_sea

    @compiled
    def mapping(self, height: float, elevation: Array) -> tuple[Array, Array]:
        """GMF's hydrostatic and wet slant factors."""
        return mapping_functions(self.hydrostatic, self.wet, height, elevation)


def climate_at(time: GpsTime, latitude: float, longitude: float) -> Climate:
    gmf, gpt = coefficients("gmf"), coefficients("gpt")
    legendre, angles = _legendre(latitude), gmf[:, 1] * longitude
    columns = np.hstack([gmf[:, 2:], gpt[:, 2:]])
    sums = (legendre * np.cos(angles)) @ columns[:, ::2]
    sums += (legendre * np.sin(angles)) @ columns[:, 1::2]
    season = math.cos(2 * math.pi * (utc_mjd(time) - 44_266) / 365.25)
    dry, wet, pressure, celsius = (sums[[0, 2, 5, 7]] + season * sums[[1, 3, 6, 8]]).tolist()
    polar = 0.0025 * (1 + season) + 0.001 if latitude >= 0 else 0.0035 * (1 - season) + 0.002
    hydrostatic = 1e-5 * dry, 0.0029, 0.062 + polar * (1 - math.cos(latitude))
    return Climate(float(sums[4]), pressure, celsius, hydrostatic, (1e-5 * wet, 0.00146, 0.04391))


def _legendre(latitude: float) -> Array:
    """Pnm(sin latitude), unnormalised and without the (−1)ᵐ factor, in order of n and then m."""
    sine, cosine = math.sin(latitude), math.cos(latitude)
    p = {(0, 0): 1.0}
    for n in range(1, _DEGREE + 1):
        for m in range(n):
            before = p.get((n - 2, m), 0.0)
            p[n, m] = ((2 * n - 1) * sine * p[n - 1, m] - (n + m - 1) * before) / (n - m)
        p[n, n] = (2 * n - 1) * cosine * p[n - 1, n - 1]
    return np.array(list(p.values()))
