"""Packs the EGM96 grid of Debian's proj-data (by the NGA, public domain) into package data.

Usage: python scripts/pack_geoid.py /usr/share/proj/egm96_15.gtx
"""

import sys
from pathlib import Path

import numpy as np

from solvers.models.geoid import Geoid

TARGET = Path(__file__).resolve().parent.parent / "solvers" / "models" / "data" / "egm96.npz"


def main(source: Path) -> None:
    geoid = Geoid.from_gtx(source.read_bytes())
    if (geoid.south, geoid.west, geoid.heights.shape) != (-90, -180, (721, 1440)):
        sys.exit(f"{source} is not a global 15′ grid that starts at 90° S, 180° W.")
    grid = np.rint(100 * geoid.heights.astype(float)).astype(np.int16)  # cm
    # Differences of a smooth surface are small, and compress well. Geoid.egm96 sums them again.
    for axis in (0, 1, 1):
        grid = np.diff(grid, axis=axis, prepend=np.int16(0))
    np.savez_compressed(TARGET, differences=grid)
    print(f"Wrote {TARGET}, {TARGET.stat().st_size} bytes.")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
