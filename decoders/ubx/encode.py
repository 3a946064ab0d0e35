"""Writes epochs as UBX-RXM-RAWX, the way a u-blox F9 does."""

from functools import cache

import numpy as np

from decoders.records import Epoch
from decoders.records.signals import code_name, is_beidou_geo, system_of
from decoders.streams.encoding import channel_indices
from decoders.streams.framing import ubx_frame
from decoders.ubx.names import RAWX
from decoders.ubx.rawx import (
    CODE_VALID,
    HALF_CYCLE_RESOLVED,
    HEADER,
    MEASUREMENT,
    PHASE_VALID,
    SATELLITES,
    SIGNAL_CODES,
)

# gnssId and svId by satellite.
UBLOX_IDS = {
    int(SATELLITES[gnss_id, sv_id]): (gnss_id, sv_id)
    for gnss_id, sv_id in np.argwhere(SATELLITES).tolist()
}
_MOST_MEASUREMENTS = 255
_LONGEST_LOCK = 64_500  # ms
# Epochs hold no deviations, so these are a good signal's: 0.32 m, 0.008 cycles and 0.064 Hz.
_DEVIATIONS = {"code_deviation": 5, "phase_deviation": 2, "doppler_deviation": 5}


def encode_rawx(epoch: Epoch, leap_seconds: int) -> bytes:
    """Signals that u-blox has no id for are left out. A slip is sent as a lock time of zero."""
    geostationary = is_beidou_geo(epoch.satellite)
    signals = zip(
        epoch.satellite.tolist(), epoch.code.tolist(), geostationary.tolist(), strict=True
    )
    ids = np.array([_ids(*signal) for signal in signals], np.int64).reshape(-1, 3)
    rows = np.zeros(len(epoch), MEASUREMENT)
    rows["gnss_id"], rows["sv_id"], rows["signal_id"] = ids.T
    rows["channel_index"] = channel_indices(epoch)
    rows["pseudorange"] = np.nan_to_num(epoch.pseudorange)
    rows["phase"] = np.nan_to_num(epoch.phase - 0.5 * geostationary)  # as the receivers do
    rows["doppler"] = np.nan_to_num(epoch.doppler)
    rows["cn0"] = np.rint(np.nan_to_num(epoch.cn0))
    lock_time = np.minimum(np.rint(1000 * np.nan_to_num(epoch.lock_time)), _LONGEST_LOCK)
    rows["lock_time"] = np.where(epoch.slip, 0, lock_time)
    for name, deviation in _DEVIATIONS.items():
        rows[name] = deviation
    rows["status"] = (
        CODE_VALID * np.isfinite(epoch.pseudorange)
        + PHASE_VALID * np.isfinite(epoch.phase)
        + HALF_CYCLE_RESOLVED * ~epoch.half_cycle
    )
    rows = rows[ids[:, 1] > 0][:_MOST_MEASUREMENTS]
    time, leap_seconds_known, version = epoch.time, 1, 1
    header = HEADER.pack(
        time.seconds_of_week, time.week, leap_seconds, len(rows), leap_seconds_known, version
    )
    return ubx_frame(*RAWX, header + rows.tobytes())


@cache
def _ids(satellite: int, code: int, geostationary: bool) -> tuple[int, int, int]:
    """gnssId, svId and sigId; zeros for a signal that has none."""
    system = system_of(satellite)
    name = code_name(code)
    signal_ids = [signal_id for signal_id, each in SIGNAL_CODES[system].items() if each == name]
    if not signal_ids or satellite not in UBLOX_IDS:
        return 0, 0, 0
    return *UBLOX_IDS[satellite], signal_ids[-1 if geostationary else 0]  # BeiDou's D2, or D1
