"""A priori noise of one receiver's measurements, by elevation and signal strength."""

import numpy as np

from decoders.records import Array, Epoch, System
from decoders.records.signals import CODE_LIMIT, parse_code, systems_of

# Each pair is the standard deviation in m at the zenith, and that added by a 45 dB-Hz signal.
CODE_NOISE = (0.16, 0.12)
PHASE_NOISE = (0.0016, 0.0010)

_DECIBEL = np.log(10) / 10
_USUAL_CN0 = 42.0  # dB-Hz, where the receiver gives none
# Semi-codeless tracking reports a low C/N₀ that says nothing of obstruction or multipath.
_CN0_ALLOWANCE = np.zeros((len(System), CODE_LIMIT))
_CN0_ALLOWANCE[System.GPS, [parse_code(name) for name in ("1W", "1P", "2W", "2P", "2D")]] = 10.0


def noise_variances(epoch: Epoch, elevation: Array) -> tuple[Array, Array]:
    """Code and phase variance of each row, in m²."""
    slant = 0.5 + 0.5 / np.maximum(np.sin(elevation), 0.05) ** 2
    cn0 = epoch.cn0 + _CN0_ALLOWANCE[systems_of(epoch.satellite), epoch.code]
    weakness = np.exp(_DECIBEL * (45 - np.where(epoch.cn0 > 0, cn0, _USUAL_CN0)))
    code = CODE_NOISE[0] ** 2 * slant + CODE_NOISE[1] ** 2 * weakness
    return code, PHASE_NOISE[0] ** 2 * slant + PHASE_NOISE[1] ** 2 * weakness
