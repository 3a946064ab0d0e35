"""Each flag has its effect, or a sentence says that it has none."""

import csv
import struct
import sys

import pytest

from rtd.cli import main
from rtd.outputs.files import EXTENSIONS
from rtd.simulator.simulation import Simulation
from tests.solvers.scenes import START, SYSTEMS


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flags")
    steps = list(Simulation(START, systems=SYSTEMS, speed=0).steps(1, 2))
    (folder / "rover").write_bytes(b"".join(step.rover for step in steps))
    (folder / "base").write_bytes(b"".join(step.base for step in steps))
    (folder / "flat").write_bytes(struct.pack(">4d2i4f", -90, -180, 180, 180, 2, 2, *[20] * 4))
    (folder / "far").write_bytes(struct.pack(">4d2i4f", -90, 0, 1, 1, 2, 2, *[20] * 4))
    return folder


@pytest.fixture
def rtd(folder, monkeypatch, capsys):
    def run(arguments):
        monkeypatch.chdir(folder)
        monkeypatch.setattr(sys, "argv", ["rtd", *arguments.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_every_out_is_written_once(rtd, folder):
    outs = " ".join(f"--out all{extension}" for extension in (*EXTENSIONS, ".csv"))
    assert rtd(f"solve rover --base base {outs}")[::2] == (0, "")
    assert all((folder / f"all{extension}").stat().st_size for extension in EXTENSIONS)
    assert len((folder / "all.csv").read_text().splitlines()) == 3


def test_one_bad_out_stops_the_run_before_any_is_written(rtd, folder):
    assert rtd("solve rover --out good.csv --out bad.xls")[0] == 2
    assert not (folder / "good.csv").exists()


def test_the_geoid_reaches_the_summary_and_the_files(rtd, folder):
    _, out, err = rtd("solve rover --base base --geoid flat --out flat.csv")
    *_, row = csv.DictReader((folder / "flat.csv").read_text().splitlines())
    assert float(row["height"]) - float(row["altitude"]) == pytest.approx(20, abs=1e-6)
    assert f"altitude {float(row['altitude']):.4f} m (flat)" in out and not err
    _, out, err = rtd("solve rover --geoid far")
    assert "no altitude" in out and err.count("outside the geoid far") == 1


@pytest.mark.parametrize(
    ("arguments", "idle"),
    [
        ("--base base --mode single", ["--base"]),
        (
            "--base base --mode single --base-position=46,15,300 --base-antenna-height 0",
            ["--base", "--base-position", "--base-antenna-height"],
        ),
        ("--base base --mode static --single-epoch", ["--single-epoch"]),
        ("--base base --single-epoch --coordinates enu --out a.pos --out a.kml", []),
        ("--antenna ANY", ["--antenna"]),
        ("--mode ppp --method classic --systems gps,galileo", ["--systems"]),
        ("--coordinates xyz", ["--coordinates"]),
        ("--coordinates xyz --out a.jsonl", ["--coordinates"]),
        ("--coordinates llh --crs EPSG:4978 --out a.csv", ["--coordinates llh"]),
        ("--geoid flat --out a.pos", ["--geoid"]),
        ("--crs EPSG:4326+5773 --out a.pos", ["EGM96 height"]),
        ("--crs EPSG:4326+5773 --geoid flat", ["EGM96 height"]),
    ],
)
def test_a_flag_without_effect_is_named(rtd, arguments, idle):
    status, _, err = rtd(f"solve rover {arguments}")
    lines = [line.removeprefix("rtd: ").partition(" has no effect") for line in err.splitlines()]
    assert (status, [flag for flag, found, _ in lines if found]) == (0, idle)


def test_a_flag_given_twice(rtd):
    status, out, err = rtd("solve rover --base base --mode single --mode=rtk")
    assert status == 0 and "fixed" in out and "--mode is given 2 times: only the last" in err
    for command in "convert rover --out a.obs --out b.obs", "solve rover --report a --report b":
        status, _, err = rtd(command)
        assert status == 2 and "takes one" in err


def test_only_a_recording_has_sources(rtd):
    assert "--source has no effect" in rtd("convert rover --out a.obs --source base1")[2]
