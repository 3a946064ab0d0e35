"""Septentrio's and NovAtel's recordings and frames, for the tests of their decoders."""

import dataclasses
import os
import struct
import subprocess
from functools import cache

import numpy as np
import pytest

from decoders.files import read_records
from decoders.files.opening import open_decompressed
from decoders.records import Ephemeris, Epoch
from decoders.streams.decoder import StreamContext
from tests.decoders.decoding import decode_twice, frames_of, noon, only
from tests.decoders.samples import sbf_block
from tests.decoders.streams.test_recordings import Table, identity, milliseconds
from tests.support import recording, tool

SIZE = 2**30 if os.environ.get("RTD_TEST_WHOLE") else 270_000  # bytes
MOSAIC_H = "receivers/septentrio-measepoch-12s.sbf"
MOSAIC_G5 = "ppp/has-g5-2026-162/G5P3162a_15m.sbf.gz"
MEAS3 = "receivers/septentrio-all-blocks-meas3.sbf"
OEM7 = "receivers/novatel-oem7-rangecmp-30s.gps"
OEMV = "receivers/novatel-oemv-rangecmp-2009.gps"
RANGE = "receivers/novatel-range-gpsephem.gps"
RANGECMP = "receivers/novatel-rangecmp-gpsephem.gps"
ASCII = "receivers/novatel-rangea-ascii.asc.gz"


def start_of(name, size=SIZE):
    with open_decompressed(recording(name)) as file:
        return file.read(size)


@cache
def frames(name):
    return frames_of(start_of(name))


def of_kind(name, *kinds):
    return [frame for frame in frames(name) if frame.kind in kinds]


def receiver_setup(east, north, up, antenna=""):
    payload = of_kind(MOSAIC_H, "ReceiverSetup")[0].payload
    mounting = struct.pack("<20s3f", antenna.encode(), up, east, north)
    return sbf_block(5902, payload[:228] + mounting + payload[260:])


def decoded(some_frames):
    return decode_twice(some_frames, StreamContext(fallback=noon("2026-12-01")))


def by_convbin(name, folder):
    raw, files = folder / "raw", (folder / "raw.obs", folder / "raw.nav")
    raw.write_bytes(b"".join(frame.data for frame in frames(name)))
    options = ["-r", "sbf" if ".sbf" in name else "nov", "-f", "6", "-od", "-os"]
    command = [tool("convbin"), *options, "-o", files[0], "-n", files[1], raw]
    subprocess.run(command, check=True, capture_output=True)
    return [r for file in files if file.exists() for r in read_records(file, StreamContext())]


def paired(ours, theirs):
    """Both sides' tables, and the rows of ours that have each of theirs."""
    ours, theirs = only(Epoch, ours), only(Epoch, theirs)
    times = {milliseconds(each.time) for each in theirs}
    assert times == {milliseconds(each.time) for each in ours}
    ours, theirs = Table(ours, times), Table(theirs, times)
    rows = np.searchsorted(ours.key, theirs.key)
    assert (ours.key[rows] == theirs.key).all()
    return ours, theirs, rows


def by_identity(records):
    return {identity(each): each for each in only(Ephemeris, records)}


def assert_same_ephemeris(ours, theirs, tolerance=1e-10):
    for field in dataclasses.fields(ours):
        expected = getattr(theirs, field.name)
        if isinstance(expected, float | tuple):
            expected = pytest.approx(expected, rel=tolerance, abs=0, nan_ok=True)
        assert getattr(ours, field.name) == expected, (identity(ours), field.name)
