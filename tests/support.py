"""Access to what the tests need from outside the checkout: recordings and outside judges."""

import os
import shutil
import socket
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("RTD_TEST_DATA", ROOT.parent / "shared" / "data"))
RTD = [sys.executable, "-m", "rtd"]


def unavailable(reason):
    """Skip the test; with RTD_TEST_STRICT set, as in CI, fail it."""
    if os.environ.get("RTD_TEST_STRICT"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def recording(name):
    """The path of a real recording, read in place."""
    path = DATA / name
    if not path.exists():
        unavailable("real recordings not found: set RTD_TEST_DATA to their folder")
    return path


def tool(name):
    """The path of an outside judge such as convbin or gpsd."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")
    if path is None:
        unavailable(f"{name} is not installed")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
