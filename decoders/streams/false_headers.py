"""Checks all the UBX and RTCM headers of a buffer at once, when it proves full of false ones.

One by one, a flood of them costs seconds a megabyte, as each claims up to 8 KiB for its checksum.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from decoders.ubx.names import is_plausible

_Bytes = NDArray[np.uint8]
_Offsets = NDArray[np.intp]


def screen(buffer: bytes, crc24q: Callable[[bytes], int]) -> tuple[bytes, bytes]:
    """`buffer` with a blank for the first byte of each false header, and a map of failed checksums.

    The map has a 1 where such a frame begins. Unfinished frames are left as they are.
    """
    data = np.frombuffer(buffer, np.uint8)
    implausible, bad_ubx = _false_ubx(data)
    failed = np.zeros(len(data), np.uint8)
    failed[bad_ubx] = failed[_false_rtcm(buffer, crc24q)] = 1
    screened = data.copy()
    screened[failed > 0] = screened[implausible] = ord(" ")  # which is part of no sync pattern
    return screened.tobytes(), failed.tobytes()


def _false_ubx(data: _Bytes) -> tuple[_Offsets, _Offsets]:
    """The headers that cannot be real, and those whose checksum fails."""
    starts = np.flatnonzero((data[:-5] == 0xB5) & (data[1:-4] == 0x62))
    headers = data[starts[:, None] + np.arange(2, 6)].view("<u4")[:, 0]
    distinct, which = np.unique(headers, return_inverse=True)
    verdicts = [is_plausible(h & 0xFF, h >> 8 & 0xFF, h >> 16) for h in distinct.tolist()]
    plausible = np.array(verdicts, bool)[which]
    ends = starts + 6 + (headers >> 16)
    whole = plausible & (ends + 2 <= len(data))
    first, end = starts[whole] + 2, ends[whole]
    # Fletcher's sums over any span follow from the running sums; all wrap at 256.
    sums = np.cumsum(np.insert(data, 0, 0), dtype=np.uint8)
    sums_of_sums = np.cumsum(sums, dtype=np.uint8)
    check_a = sums[end] - sums[first]
    check_b = sums_of_sums[end] - sums_of_sums[first] - (end - first).astype(np.uint8) * sums[first]
    return starts[~plausible], first[(check_a != data[end]) | (check_b != data[end + 1])] - 2


def _false_rtcm(buffer: bytes, crc24q: Callable[[bytes], int]) -> list[int]:
    data = np.frombuffer(buffer, np.uint8)
    starts = np.flatnonzero((data[:-2] == 0xD3) & (data[1:-1] < 4))
    ends = starts + 6 + (data[starts + 1].astype(np.intp) << 8 | data[starts + 2])
    whole = ends <= len(data)
    spans = zip(starts[whole].tolist(), ends[whole].tolist(), strict=True)
    return [start for start, end in spans if crc24q(buffer[start:end])]
