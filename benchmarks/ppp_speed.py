"""CPU time and peak memory of 24 h of PPP, beside Debian's rnx2rtkp on the same files.

    python benchmarks/ppp_speed.py DATA [--rounds N]

Both get the files unpacked, as rnx2rtkp needs them. Exits 1 if a limit is exceeded.
"""

import argparse
import resource
import shutil
import sys
import tempfile
from pathlib import Path

import hatanaka

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from benchmarks.manifest import load_cases, read_positions, solve_arguments
from benchmarks.speed import cpu_seconds
from decoders.files.opening import open_decompressed

CASE = "esbc-24h"
TARGET, MEMORY = 3.0, 300  # times RTKLIB's CPU, and MB
# GPS and Galileo with the models that rtd applies.
OPTIONS = """\
pos1-posmode=ppp-static
pos1-frequency=3
pos1-elmask=7
pos1-tidecorr=1
pos1-ionoopt=dual-freq
pos1-tropopt=est-ztdgrad
pos1-sateph=precise
pos1-posopt1=on
pos1-posopt2=on
pos1-posopt3=on
pos1-posopt4=on
pos1-navsys=9
pos2-armode=off
out-timeform=hms
ant1-anttype=*
file-satantfile={antex}
file-rcvantfile={antex}
"""


def unpack(case, folder):
    """The case, with plain copies of its files in `folder`."""
    rover = folder / "rover.obs"
    rover.write_bytes(hatanaka.decompress((case["folder"] / case["rover"]).read_bytes()))
    files = [folder / Path(name).name.removesuffix(".gz") for name in case["files"]]
    for name, path in zip(case["files"], files, strict=True):
        with open_decompressed(case["folder"] / name) as packed, path.open("wb") as plain:
            shutil.copyfileobj(packed, plain)
    return {**case, "rover": str(rover), "files": [str(path) for path in files]}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        case = unpack(load_cases(options.data / "cases.toml")[CASE], folder)
        *products, antex = case["files"]
        (folder / "ppp.conf").write_text(OPTIONS.format(antex=antex))
        commands = (
            [sys.executable, "-m", "rtd", *solve_arguments(case), "--out", "rtd.pos"],
            ["rnx2rtkp", "-k", "ppp.conf", "-o", "rtklib.pos", case["rover"], *products],
        )
        rounds = [[cpu_seconds([each], folder) for each in commands] for _ in range(options.rounds)]
        counts = [len(read_positions(out.read_text()).times) for out in folder.glob("*.pos")]
    if len(counts) < 2 or min(counts) < 0.95 * max(counts):
        sys.exit(f"the two did not do the same work: they wrote {counts} positions")
    ours, theirs = map(min, zip(*rounds, strict=True))
    megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"rtd {ours:.2f} s, RTKLIB {theirs:.2f} s: ratio {ours / theirs:.2f}, target {TARGET}")
    print(f"the larger of the two took {megabytes:.0f} MB, target {MEMORY}")
    return int(ours > TARGET * theirs or megabytes > MEMORY)


if __name__ == "__main__":
    sys.exit(main())
