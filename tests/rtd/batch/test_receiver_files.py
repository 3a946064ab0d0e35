"""Real recordings cut into files as loggers cut them give the positions of the whole."""

import gzip
import re
from itertools import pairwise

import pytest
from typer.testing import CliRunner

from decoders.files.series import Piece, read_series
from decoders.records import Epoch
from decoders.streams.decoder import StreamContext
from rtd.cli import application
from rtd.errors import UsageError
from tests.decoders.files.samples import comparable, epoch_3, header_3, read
from tests.support import recording

HERS = "--base-position=4033470.0,23672.9,4924301.3"
HERT = "--base-position=4033460.8,23537.9,4924318.3"


@pytest.fixture
def solve(tmp_path):
    def run(*arguments):
        out = tmp_path / "out.pos"
        words = ["solve", *map(str, arguments), "--out", str(out), "--coordinates", "xyz"]
        result = CliRunner().invoke(application(), words, catch_exceptions=False)
        lines = [line for line in out.read_text().splitlines() if not line.startswith("%")]
        return lines, result.stderr

    return run


@pytest.fixture
def cut(tmp_path):
    """Files of a recording's (first, end) epochs if it is RINEX 2, else of its bytes."""

    def pieces(name, *spans):
        data = recording(name).read_bytes()
        header, parts = b"", data
        if name.endswith(".gz"):
            header, *parts = re.split(rb"(?m)^(?= \d\d(?: [ \d]\d){5}\.)", gzip.decompress(data))
        paths = [tmp_path / f"{name.split('/')[-1][:4]}-{first}-{end}" for first, end in spans]
        for path, (first, end) in zip(paths, spans, strict=True):
            path.write_bytes(header + (b"".join(parts[first:end]) if header else data[first:end]))
        return paths

    return pieces


@pytest.fixture
def hers(cut):
    return lambda station, *spans: cut(f"networks/hers-2018-001/{station}0010.18O.gz", *spans)


@pytest.fixture
def orbits():
    return recording("networks/hers-2018-001/brdc0010.18n.gz")


def each(flag, paths):
    return [word for path in paths for word in (flag, path)]


@pytest.mark.parametrize("mode", ["rtk", "static"])
def test_rinex_files_in_any_order_and_overlapping_solve_as_the_whole(solve, hers, orbits, mode):
    (rover,), (base,) = hers("hert", (0, 60)), hers("hers", (0, 60))
    whole = solve(rover, orbits, "--base", base, HERS, "--mode", mode)
    assert len(whole[0]) == 60
    rovers = hers("hert", (20, 41), (40, 60), (5, 10), (0, 20))
    bases = each("--base", hers("hers", (25, 60), (0, 15), (15, 35)))
    assert solve(*rovers, orbits, *bases, HERS, "--mode", mode) == whole
    assert solve(*rovers, orbits, *bases, HERS, HERS, HERS, "--mode", mode) == whole


@pytest.mark.parametrize("overlap", [0, 20_000])
@pytest.mark.parametrize(
    ("rover", "base", "size"),
    [
        ("l1l5-vrs-a/rover.rtcm3", "l1l5-vrs-a/base.rtcm3", 90_000),
        ("m8p-walk/rover.ubx", "m8p-walk/base.ubx", 240_000),
    ],
)
def test_logs_cut_within_frames_solve_as_the_whole(solve, cut, rover, base, size, overlap):
    spans = [(a, min(b + overlap, size)) for a, b in pairwise(range(0, size + 1, size // 3))]
    (rover, *rovers), (base, *bases) = (cut(f"pairs/{n}", (0, size), *spans) for n in (rover, base))
    whole, _ = solve(rover, "--base", base)
    assert len(whole) > 50
    assert solve(*reversed(rovers), *each("--base", reversed(bases)))[0] == whole


def test_another_stations_file_is_named_and_left_out(solve, hers, orbits):
    (rover,), strangers = hers("hert", (0, 10)), hers("hers", (5, 10), (10, 20))
    for stranger in strangers:
        lines, said = solve(rover, orbits, stranger)
        assert lines == solve(rover, orbits)[0]
        assert f"{stranger.name} are not used" in said


def test_unnamed_receivers_are_told_apart_by_their_measurements(solve, hers, orbits):
    paths = hers("hert", (0, 10), (10, 20)) + hers("hers", (0, 10), (5, 20))
    for path in paths:
        path.write_bytes(re.sub(rb".*(MARKER NAME|# / TYPE\b|APPROX).*\n", b"", path.read_bytes()))
    first, second, other, overlapping = paths
    lines, said = solve(first, orbits, overlapping)
    assert (len(lines), "are not used" in said) == (10, True)
    lines, said = solve(first, orbits, second)
    assert (len(lines), f"{second.name} is taken to continue" in said) == (20, True)
    with pytest.raises(UsageError, match=r"could continue hert-0-10 or hers-0-10"):
        solve(first, orbits, second, other)


def test_positions_are_counted_by_station(solve, hers, orbits):
    (rover, *hert), (whole, *pieces) = (
        hers(name, (0, 12), (0, 6), (6, 12)) for name in ("hert", "hers")
    )
    static = rover, orbits, "--mode", "static"
    expected = solve(*static, "--base", whole, "--base", rover, HERS, HERT)[0]
    mixed = each("--base", [pieces[1], hert[0], pieces[0], hert[1]])
    assert solve(*static, *mixed, HERS, HERT)[0] == expected
    for positions in ([HERS, HERT, HERS], [HERS, HERS]):
        with pytest.raises(UsageError, match="4 --base files of 2 stations"):
            solve(*static, *mixed, *positions)
    with pytest.raises(UsageError, match="holds no observations"):
        solve(*static, *each("--base", [*hers("hers", (0, 0)), rover]), HERS)


def test_a_further_stations_files_are_one_point(solve, cut):
    def files(name, *spans):
        return cut(f"networks/cat-2010-077/{name}.gz", *spans)

    common = *files("UPC10770.11o", (0, 20)), recording("networks/cat-2010-077/brdc0770.10n.gz")
    common += "--mode", "static", "--base", *files("GARR0770.10o", (0, 20))
    whole, *pieces = files("UPC20770.11o", (0, 20), (10, 20), (0, 10))
    assert solve(*common, *each("--station", pieces)) == solve(*common, "--station", whole)


def test_start_gives_what_a_file_that_starts_there_gives(solve, hers, orbits):
    (base,), (late, *pieces) = hers("hers", (0, 40)), hers("hert", (30, 40), (0, 20), (20, 40))
    skipped = solve(*pieces, orbits, "--base", base, HERS, "--start", "2018-01-01T00:15:00")
    assert skipped == solve(late, orbits, "--base", base, HERS)


@pytest.mark.parametrize(
    ("later", "shift", "slips"),
    [((3, 4), 0, False), ((2, 3), 0, False), ((5, 6), 0, True), ((1, 2, 3), 1, True)],
    ids=["adjoining", "one epoch twice", "after a gap", "other whole cycles"],
)
def test_a_seam_that_could_hide_a_slip_flags_one(tmp_path, later, shift, slips):
    first, second = tmp_path / "1", tmp_path / "2"
    first.write_text(header_3() + "".join(map(epoch_3, range(3))))
    text = "".join(map(epoch_3, later)).replace("118000000", f"11800000{shift}")
    second.write_text(header_3() + text)
    records = read_series([Piece(first), Piece(second)], StreamContext())
    epochs = [record for record in records if isinstance(record, Epoch)]
    assert list(map(comparable, epochs[:3])) == list(map(comparable, read(first, Epoch)))
    assert [each.time - epochs[0].time for each in epochs] == sorted({0, 1, 2, *later})
    assert epochs[3].slip.all() == slips
