"""Files as a glob or a download brings them solve as the few that matter do."""

# ruff: noqa: F811 (fixtures are imported)

import gzip
import io
import tarfile
import zipfile

import pytest

from decoders.files import FileError, archives
from decoders.files.opening import open_decompressed
from decoders.records import Ephemeris
from rtd.errors import UsageError
from tests.decoders.files.samples import messages, read
from tests.rtd.batch.test_receiver_files import HERS, cut, hers, orbits, solve  # noqa: F401

CLUTTER = {
    "empty.lnav": b"",
    "README.txt": b"Thank you for your order.\n",
    "attitude.obx.gz": gzip.compress(b"%=ORBEX  0.09\n"),
    "site.sbs": b"2381 408639 133  4 : 5312FFFF\n" * 2,
    "photo.jpg": bytes(range(255, -1, -1)),
}


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


def tarred(path, members):
    with tarfile.open(path, "w:gz") as archive:
        for name, data in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return path


@pytest.fixture
def day(solve, hers, orbits, tmp_path):
    """Each file's path, and the positions that they give."""
    paths = dict(zip(("rover", "r1", "r2"), hers("hert", (0, 4), (0, 2), (2, 4)), strict=True))
    paths |= zip(("base", "b1", "b2"), hers("hers", (0, 4), (0, 2), (2, 4)), strict=True)
    paths["nav"] = tmp_path / "nav"
    lines = gzip.decompress(orbits.read_bytes()).splitlines(keepends=True)
    paths["nav"].write_bytes(b"".join(lines[: 8 * 33]))
    expected, _ = solve(paths["rover"], paths["nav"], "--base", paths["base"], HERS)
    assert len(expected) == 4
    return paths, expected


def contents(paths, *names):
    return {f"day/{name}": paths[name].read_bytes() for name in names}


def test_clutter_is_named_and_the_order_is_free(solve, day, tmp_path):
    paths, expected = day
    for name, data in CLUTTER.items():
        (tmp_path / name).write_bytes(data)
    clutter = [tmp_path / name for name in CLUTTER]
    (tmp_path / "lost-hour").touch()
    base = "--base", paths["base"], "--base", tmp_path / "lost-hour", HERS
    for first in paths["nav"], clutter[1]:
        rest = tmp_path, paths["base"], paths["rover"], paths["nav"]
        lines, said = solve(first, *clutter, *rest, *base)
        assert lines == expected
        assert f"{paths['rover']} is taken for the rover" in said
        assert [said.count(f"{name} ") for name in list(CLUTTER)[2:]] == [1, 1, 1]
        assert "empty.lnav is empty" in said
        assert "lost-hour holds no observations" in said
        assert "README.txt is not RINEX" in said


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_archives_are_read_in_place(solve, day, tmp_path, pack):
    paths, expected = day
    rover = pack(tmp_path / "r", contents(paths, "r2", "r1") | CLUTTER)
    base = pack(tmp_path / "b", contents(paths, "b1", "nav", "b2") | CLUTTER)
    lines, said = solve(rover, "--base", base, HERS)
    assert lines == expected
    assert f"{base}/attitude.obx.gz holds satellite attitudes (ORBEX)" in said
    assert read(base, Ephemeris) == read(paths["nav"], Ephemeris)
    assert "README.txt" in messages(base)


def test_an_archive_of_two_stations_needs_one_named(solve, day, tmp_path):
    paths, expected = day
    both = zipped(tmp_path / "both.zip", contents(paths, "base", "nav", "rover"))
    assert solve(both, "--base", both / "day/base", HERS)[0] == expected
    assert solve(both / "day/rover", "--base", both, HERS)[0] == expected
    for arguments in [both], [paths["rover"], "--base", both, HERS]:
        with pytest.raises(UsageError, match=r"2 stations \(.*both.zip/day/base"):
            solve(*arguments)
    with pytest.raises(FileError, match="holds no such file"):
        solve(both / "absent")


def test_an_empty_base_does_not_hand_its_position_to_the_next(solve, day, tmp_path):
    paths, _ = day
    (tmp_path / "empty").touch()
    with pytest.raises(UsageError, match="empty holds no observations"):
        solve(paths["rover"], "--base", tmp_path / "empty", "--base", paths["base"], HERS)


def test_a_members_name_stays_within_its_archive(tmp_path, monkeypatch):
    inner = zipped(tmp_path / "inner", {"a": b"1", "b": b"2"}).read_bytes()
    path = zipped(tmp_path / "outer", {"../up": b"3", "/in.zip": inner})
    for name, data in ("up", b"3"), ("in.zip/b", b"2"):
        with open_decompressed(path / name) as file:
            assert file.read() == data
    with pytest.raises(FileError, match="archive of 2 files"), open_decompressed(path) as file:
        file.read()
    monkeypatch.setattr(archives, "MEMBER_LIMIT", 1)
    with pytest.raises(FileError, match="limit of 1 files"):
        read(path)
