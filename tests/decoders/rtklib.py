"""Debian's RTKLIB as a judge of raw streams."""

import subprocess
from typing import NamedTuple

import numpy as np

from decoders.records import GpsTime
from tests.support import tool

FIXED = 1
ALL_SYSTEMS = 61  # GPS, GLONASS, Galileo, QZSS and BeiDou


class Position(NamedTuple):
    xyz: np.ndarray
    quality: int
    satellites: int


def convbin(raw, folder, start=None):
    """The observation and navigation files. RTCM needs `start`, roughly; UBX must have none."""
    files = folder / f"{raw.name}.obs", folder / f"{raw.name}.nav"
    kind = ["-r", "ubx"]
    if start:
        kind = ["-r", "rtcm3", "-tr", *f"{start.to_datetime():%Y/%m/%d %H:%M:%S}".split()]
    command = [tool("convbin"), *kind, "-f", "6", "-od", "-os", "-o", files[0], "-n", files[1]]
    subprocess.run([*command, raw], check=True, capture_output=True)
    return files


def rnx2rtkp(folder, files, base=None, **options):
    """Positions by tenth of a second. `options` are RTKLIB's, as pos1_navsys for pos1-navsys."""
    options = {"out_solformat": "xyz", "out_timeform": "tow", "pos1_frequency": 3, **options}
    if base is not None:
        options = {"pos1_posmode": "kinematic", "ant2_postype": "xyz", **options}
        options |= {f"ant2_pos{axis}": f"{value:.4f}" for axis, value in enumerate(base, 1)}
    conf, out = folder / "rtklib.conf", folder / "rtklib.pos"
    conf.write_text("".join(f"{key.replace('_', '-')}={v}\n" for key, v in options.items()))
    command = [tool("rnx2rtkp"), "-k", conf, "-o", out, *files]
    subprocess.run(command, check=True, capture_output=True)
    rows = (line.split() for line in out.read_text().splitlines() if not line.startswith("%"))
    return {
        GpsTime.from_week(int(week), round(float(seconds), 1)): Position(
            np.array([x, y, z], float), int(quality), int(satellites)
        )
        for week, seconds, x, y, z, quality, satellites, *_ in rows
    }


def distances(ours, theirs, quality=None):
    """Between two sets of positions, at the times that both have, of `quality` if given."""
    pairs = [(ours[time], theirs[time]) for time in ours.keys() & theirs.keys()]
    wanted = [(a, b) for a, b in pairs if quality is None or a.quality == b.quality == quality]
    return np.array([np.linalg.norm(a.xyz - b.xyz) for a, b in wanted])
