"""Conversions, against published vectors and PROJ-free arithmetic."""

import csv
import json
import subprocess
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from decoders.records import GpsTime
from rtd.config.model import Config
from rtd.daemon.publisher import Publisher
from rtd.errors import UsageError
from rtd.monitor.journal import Journal
from rtd.outputs.files import SolutionFile
from rtd.outputs.frames import Conversion
from solvers.models.geodesy import local_axes
from tests.rtd.outputs.samples import solution
from tests.support import RTD, recording

GRAZ = np.array([4194423.6756, 1162702.8381, 4647245.5003])  # ITRF2008
GRAZ_ETRS89 = np.array([4194424.121, 1162702.443, 4647245.191])
THEN = GpsTime.from_datetime(datetime(2013, 8, 15))
SLOVENIA = (46.0, 15.0, 300.0)  # on D96/TM's central meridian


@pytest.mark.parametrize("crs", ["EPSG:4936", "epsg:4258", "EPSG:25833"])
def test_graz_in_etrs89(crs):
    assert Conversion(crs).place(GRAZ, "IGb08", THEN).position == pytest.approx(
        GRAZ_ETRS89, abs=0.008
    )


def test_graz_offset_in_local_axes():
    local = local_axes(GRAZ) @ [0.0010, -0.0113, -0.0081]
    assert local == pytest.approx([-0.0112, -0.0041, -0.0073], abs=1e-4)


def test_the_shift_grows_with_the_plates_motion():
    conversion, later = Conversion("EPSG:4258"), THEN + 10 * 365.25 * 86_400
    moved = [conversion.place(GRAZ, "IGS20", time).position for time in (THEN, later)]
    east, north, _ = local_axes(GRAZ) @ (moved[1] - moved[0])
    assert -0.23 < east < -0.19 and -0.17 < north < -0.13  # Eurasia: 2.5 cm a year, north-east


def test_a_base_in_the_targets_datum_is_only_projected():
    rover = solution(place=SLOVENIA)
    converted = Conversion("EPSG:3794", "EPSG:4258").convert(rover)
    # The meridian arc to 46° on GRS 80, by quadrature.
    sines, e2 = np.sin(np.linspace(0, np.radians(46), 20_001)), 0.00669438002290
    arc = np.trapezoid(6378137 * (1 - e2) / (1 - e2 * sines**2) ** 1.5, dx=np.radians(46) / 20_000)
    assert converted.grid == pytest.approx((500_000, 0.9999 * arc - 5_000_000, 300), abs=1e-3)
    from_itrf = Conversion("EPSG:3794").convert(replace(rover, frame="IGS20"))
    assert 0.8 < np.linalg.norm(np.subtract(from_itrf.grid, converted.grid)) < 1.0


@pytest.mark.parametrize(
    ("crs", "frame", "place", "message"),
    [
        ("EPSG:3794", "base", SLOVENIA, "--base-crs"),
        ("EPSG:3794", "IGS20", (35, 135, 0), "not meant for"),
        ("EPSG:4258", "regional", SLOVENIA, "does not know"),
        ("EPSG:4220", "IGS20", (-9, 13, 0), "no transformation"),  # Camacupa, good to metres
        ("EPSG:5703", "IGS20", SLOVENIA, "cannot hold a position"),
        ("EPSG:999999", "IGS20", SLOVENIA, "knows no"),
        ("+proj=merc", "IGS20", SLOVENIA, "give its code"),
    ],
)
def test_what_would_be_a_guess_is_refused(crs, frame, place, message):
    with pytest.raises(UsageError, match=message):
        Conversion(crs).convert(solution(place=place, frame=frame))


def test_every_file_format_carries_the_conversion(tmp_path):
    conversion = Conversion("EPSG:3794")
    converted = conversion.convert(solution(place=SLOVENIA, frame="IGS20"))
    texts = {}
    for extension in ("pos", "csv", "jsonl", "nmea", "geojson"):
        with SolutionFile(tmp_path / f"a.{extension}", conversion.layout("llh")) as file:
            file.write(converted)
        texts[extension] = file.path.read_text()
    easting, fields = f"{converted.grid[0]:.4f}", json.loads(texts["jsonl"])
    assert texts["pos"].splitlines()[-1].split()[2] == easting and "EPSG:3794" in texts["pos"]
    assert next(csv.DictReader(texts["csv"].splitlines()))["easting"] == easting
    assert (fields["crs"], fields["frame"]) == ("EPSG:3794", "Slovenia 1996")
    assert (fields["easting"], fields["epoch"]) == (float(easting), 2024.1639)
    assert ",4559.999" in texts["nmea"]
    assert json.loads(texts["geojson"])["features"][0]["geometry"]["coordinates"] == [15, 46, 300]


def test_the_command(tmp_path):
    folder = recording("networks/nl-2021-001")
    command = [*RTD, "solve", folder / "eijs0010.21d.gz", folder / "brdc0010.21n.gz"]
    command += ["--end", "2021-01-01T00:02", "--crs", "EPSG:25831", "--out", tmp_path / "a.jsonl"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "ITRF2020 to ETRF2000" in done.stdout
    assert json.loads((tmp_path / "a.jsonl").read_text().splitlines()[-1])["easting"] > 600_000
    command += ["--base", folder / "wsra0010.21d.gz"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and "--base-crs" in done.stderr


def test_the_daemons_outputs_are_converted_each_by_itself(tmp_path):
    def publisher(**keys):
        outputs = [{"file": str(tmp_path / "grid.csv"), **keys}, {"file": str(tmp_path / "a.csv")}]
        url = {"url": "tcp://127.0.0.1:1"}  # never opened
        config = Config.model_validate({"rover": url, "base": [url], "output": outputs})
        return Publisher(config, Journal(config.modes))

    with pytest.raises(UsageError, match="base_crs"):
        publisher(crs="EPSG:3794")
    outputs = publisher(crs="EPSG:3794", base_crs="EPSG:4258")
    outputs.publish(solution(place=SLOVENIA), loop=None)
    outputs.flush(force=True)
    assert ",500000.0000," in (tmp_path / "grid.csv").read_text()
    assert ",46.000000000," in (tmp_path / "a.csv").read_text()
