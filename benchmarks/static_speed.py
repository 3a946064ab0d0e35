"""CPU time and memory of a 24 h static baseline beside RTKLIB's, on the same plain files.

    python benchmarks/static_speed.py DATA [--rounds N]

Exits 1 if a target is missed. docs/performance.md gives the figures.
"""

import argparse
import gzip
import resource
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from benchmarks.manifest import load_cases, solve_arguments
from benchmarks.speed import cpu_seconds

CASE = "creu-288km"
TARGET, MEMORY = 3.0, 300  # times RTKLIB's CPU, and MB
# The same unknowns and models as rtd's.
OPTIONS = """pos1-posmode=static
pos1-frequency=l1+2
pos1-elmask=7
pos1-tidecorr=on
pos1-ionoopt=est-stec
pos1-tropopt=est-ztdgrad
pos1-posopt2=on
ant1-anttype=*
ant2-anttype=*
ant2-postype=rinexhead
file-rcvantfile={antex}
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    case = load_cases(options.data / "cases.toml")[CASE]

    with tempfile.TemporaryDirectory() as folder:

        def unpacked(name):
            path = Path(folder, Path(name).stem)
            path.write_bytes(gzip.decompress((case["folder"] / name).read_bytes()))
            return path.name

        rover, base = unpacked(case["rover"]), unpacked(case["bases"][0]["file"])
        navigation, antex = files = [unpacked(name) for name in case["files"]]
        case |= {"rover": rover, "files": files, "bases": [case["bases"][0] | {"file": base}]}
        Path(folder, "static.conf").write_text(OPTIONS.format(antex=antex))
        commands = (
            [sys.executable, "-m", "rtd", *solve_arguments(case), "--out", "rtd.pos"],
            ["rnx2rtkp", "-k", "static.conf", "-o", "rtklib.pos", rover, base, navigation],
        )
        rounds = [[cpu_seconds([each], folder) for each in commands] for _ in range(options.rounds)]
    ours, theirs = map(min, zip(*rounds, strict=True))
    megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"rtd {ours:.2f} s, RTKLIB {theirs:.2f} s: ratio {ours / theirs:.2f}, target {TARGET}")
    print(f"the larger of the two took {megabytes:.0f} MB, target {MEMORY}")
    return int(ours > TARGET * theirs or megabytes > MEMORY)


if __name__ == "__main__":
    sys.exit(main())
