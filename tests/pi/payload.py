"""The guest's second disk: both releases, the wheels that they need, and the caster."""

import compileall
import py_compile
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path

from tests.support import ROOT

EARLIER_RELEASE = "d45aedc"


def host(*command, **options):
    return subprocess.run([*map(str, command)], check=True, stdout=subprocess.PIPE, **options)


def make_payload(cache, scratch):
    folder = scratch / "payload"
    (folder / "earlier").mkdir(parents=True)
    archive = host("git", "-C", ROOT, "archive", EARLIER_RELEASE).stdout
    host("tar", "-xC", folder / "earlier", input=archive)
    unwanted = shutil.ignore_patterns(".*", "__pycache__", "build", "*.egg-info")
    shutil.copytree(ROOT, folder / "present", ignore=unwanted)
    for release in "earlier", "present":
        download_wheels(folder / release, cache / "wheels")
    (cache / "compiled").mkdir(exist_ok=True)
    for wheel in (cache / "wheels").iterdir():
        if not (compiled := cache / "compiled" / wheel.name).exists():
            add_byte_code(wheel, compiled)
    shutil.copytree(cache / "compiled", folder / "wheels")
    shutil.copy(ROOT / "tests/pi/caster.py", folder)
    host("mke2fs", "-q", "-t", "ext4", "-d", folder, scratch / "payload.img", "1G")
    return scratch / "payload.img"


def download_wheels(release, folder):
    project = tomllib.loads((release / "pyproject.toml").read_text())
    needs = project["project"]["dependencies"] + project["build-system"]["requires"]
    pip = sys.executable, "-m", "pip", "download", "-qq", "--disable-pip-version-check"
    platforms = "--platform=manylinux_2_28_aarch64", "--platform=manylinux2014_aarch64"
    wanted = "--only-binary=:all:", "--python-version=3.11", *platforms
    host(*pip, *wanted, "-c", release / "constraints.txt", "-d", folder, *needs)


def add_byte_code(wheel, target):
    """A copy that is quick to install under emulation: compiled, unpacked, and without its tests.

    Byte code is the same on every processor; the guest makes its own if this Python differs.
    """
    with tempfile.TemporaryDirectory(dir=target.parent.parent) as scratch:
        tree, partial = Path(scratch, "tree"), Path(scratch, "partial")
        with zipfile.ZipFile(wheel) as original:
            original.extractall(tree, [n for n in original.namelist() if "/tests/" not in n])
        timeless = py_compile.PycInvalidationMode.UNCHECKED_HASH
        compileall.compile_dir(tree, quiet=2, stripdir=tree, invalidation_mode=timeless)
        with zipfile.ZipFile(partial, "w") as copy:
            for path in filter(Path.is_file, sorted(tree.rglob("*"))):
                copy.write(path, path.relative_to(tree))
        partial.rename(target)
