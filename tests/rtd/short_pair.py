"""Twenty seconds of a real rover and base as RTCM, to be edited and given to `rtd solve`."""

import json
import sys
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

from decoders.streams.framing import rtcm_frame
from rtd.cli import main
from solvers.models.geodesy import local_axes, to_ecef
from tests.decoders.decoding import recorded_frames

ROVER_ANTENNA = np.array([-4467074.3577, 2683011.9038, -3667008.2845])
BASE_ANTENNA = np.array([-4467102.3061, 2683039.5304, -3666949.9820])
EPOCHS = 20


def number(payload):
    return int.from_bytes(payload[:2]) >> 4


def put(payload, start, bits, value):
    shift, mask = 8 * len(payload) - start - bits, (1 << bits) - 1
    whole = int.from_bytes(payload) & ~(mask << shift) | (value & mask) << shift
    return whole.to_bytes(len(payload))


def lowered(position, metres):
    return position - metres * local_axes(position)[2]


@cache
def _parts(name):
    """The ephemerides, a station message of each kind, and each epoch's messages."""
    payloads = [frame.payload for frame in recorded_frames(f"pairs/stromlo-rollover/{name}.rtcm3")]
    shared, station, epochs = {}, {}, {}
    for payload in payloads[:1500]:
        if number(payload) in (1074, 1077):
            epochs[int.from_bytes(payload[3:7]) >> 2] = [put(payload, 54, 1, 1)]
        elif number(payload) in (1094, 1097) and epochs:
            epochs[max(epochs)].append(put(payload, 54, 1, 0))
        elif number(payload) in (1006, 1008):
            station[number(payload)] = payload
        elif number(payload) in (1019, 1046):
            shared[int.from_bytes(payload[:3]) >> 6] = payload  # by message and satellite
    return list(shared.values()), station, epochs


def epochs(name, station_id=0):
    """The messages of each of the epochs that rover and base share."""
    common = sorted(_parts("rover")[2].keys() & _parts("base")[2].keys())[:EPOCHS]
    return [[put(each, 12, 12, station_id) for each in _parts(name)[2][tag]] for tag in common]


def statement(name, height=0.0, station_id=0):
    """Its 1006 and 1008."""
    station = _parts(name)[1]
    payloads = put(station[1006], 152, 16, round(height * 1e4)), station[1008]
    return [put(each, 12, 12, station_id) for each in payloads]


def ephemerides():
    return _parts("rover")[0]


def framed(*pieces):
    return b"".join(rtcm_frame(x) if isinstance(x, bytes) else framed(*x) for x in pieces)


class Outcome(NamedTuple):
    status: int
    said: str
    rows: list

    def fixes(self):
        fixed = [row for row in self.rows if row["quality"] == "fixed"]
        angles = [(*np.radians([r["latitude"], r["longitude"]]), r["height"]) for r in fixed]
        return np.array([to_ecef(*each) for each in angles]).reshape(-1, 3)


@pytest.fixture
def rtd(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder that holds `rover`, `base` and the `files` given as messages."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rover").write_bytes(framed(ephemerides(), epochs("rover")))
    (tmp_path / "base").write_bytes(framed(statement("base"), epochs("base")))

    def run(command, **files):
        for name, pieces in files.items():
            (tmp_path / name).write_bytes(framed(pieces))
        out = tmp_path / "out.jsonl"
        out.unlink(missing_ok=True)
        more = ["--out", out.name] if command.startswith("solve") else []
        more += [] if "--date" in command else ["--date", "2018-07-14"]
        monkeypatch.setattr(sys, "argv", ["rtd", *command.split(), *more])
        with pytest.raises(SystemExit) as stop:
            main()
        rows = list(map(json.loads, out.read_text().splitlines())) if out.exists() else []
        return Outcome(stop.value.code, " ".join("".join(capsys.readouterr()).split()), rows)

    return run
