"""The broadcast ionosphere model, and how a vertical delay grows towards the horizon."""

import numpy as np

from decoders.records import Array, GpsTime, Klobuchar
from decoders.records.gpstime import DAY
from decoders.records.signals import L1_FREQUENCY, SPEED_OF_LIGHT
from rtd_kernels import compiled

_NIGHT_DELAY = 5e-9  # s
# For data that carry no coefficients: a 4.5 m afternoon bulge, as in the middle of a solar cycle.
_AVERAGE_DAY = Klobuchar(alpha=(1.5e-8, 0.0, 0.0, 0.0), beta=(1e5, 0.0, 0.0, 0.0))


@compiled
def obliquity(elevation: Array) -> Array:
    """Slant over vertical delay (IS-GPS-200, figure 20-4)."""
    below = 0.53 - elevation / np.pi
    return 1 + 16 * below * below * below


@compiled
def dispersion(frequency: Array) -> Array:
    """The delay at each frequency as a multiple of the delay on L1."""
    return (L1_FREQUENCY / frequency) ** 2


@compiled
def klobuchar_delay(
    model: Klobuchar | None,
    time: GpsTime,
    latitude: float,
    longitude: float,
    azimuth: Array,
    elevation: Array,
) -> Array:
    """Slant delay on L1 in m (IS-GPS-200, 20.3.3.5.2.5)."""
    slant = SPEED_OF_LIGHT * obliquity(elevation)
    if model is None:
        model = _AVERAGE_DAY
    # Angles are in semicircles from here on.
    reach = 0.0137 / (np.maximum(elevation, 0.0) / np.pi + 0.11) - 0.022
    pierce_lat = np.clip(latitude / np.pi + reach * np.cos(azimuth), -0.416, 0.416)
    pierce_lon = longitude / np.pi + reach * np.sin(azimuth) / np.cos(np.pi * pierce_lat)
    magnetic_lat = pierce_lat + 0.064 * np.cos(np.pi * (pierce_lon - 1.617))
    powers = magnetic_lat ** np.arange(4)[:, None]
    amplitude, period = np.array([model.alpha, model.beta]) @ powers
    local_time = (43_200 * pierce_lon + time.seconds_of_week) % DAY
    phase = 2 * np.pi * (local_time - 50_400) / np.maximum(period, 72_000)
    daylight = np.where(np.abs(phase) < 1.57, 1 - phase**2 / 2 + phase**4 / 24, 0.0)
    delay: Array = slant * (_NIGHT_DELAY + np.maximum(amplitude, 0.0) * daylight)
    return delay
