import json
import zipfile

import numpy as np
import pytest

from decoders.records import GpsTime
from rtd.storage.state import StateStore

SAVED = {
    "time": GpsTime(1_400_000_000_123_456_789),
    "matrix": np.arange(6.0).reshape(2, 3).T,
    "empty": np.zeros(0, int),
    ("x", 1): [None, True, 2, 0.1, "é", (1, [2])],
}


def load(store, restore=None):
    found = []
    return found, store.load("static", restore or found.append)


def test_every_kind_of_value_comes_back_as_it_was(tmp_path):
    store = StateStore(tmp_path / "new")
    assert load(store) == ([], [])
    store.save("static", SAVED)
    (found,), notices = load(store)
    assert (repr(found), notices) == (repr(SAVED), [])
    assert [path.name for path in store.folder.iterdir()] == ["static.state"]


def test_a_file_of_version_1_opens(tmp_path):
    state = {"pairs": [["at", {"time": 5}], ["x", {"array": ["<f8", [1], 0]}]]}
    with zipfile.ZipFile(tmp_path / "static.state", "w") as archive:
        document = {"format": "rtd-session", "version": 1, "state": state}
        archive.writestr("state.json", json.dumps(document))
        archive.writestr("arrays.bin", bytes.fromhex("000000000000f83f"))
    assert load(StateStore(tmp_path))[0] == [{"at": GpsTime(5), "x": [1.5]}]


def newer(data, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("state.json", '{"format": "rtd-session", "version": 2}')
    return path.read_bytes()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data, _: data[:-30], "damaged"),
        (lambda data, _: data[:60] + bytes(9) + data[69:], "damaged"),
        (lambda data, _: b"", "damaged"),
        (lambda data, _: b"someone's notes", "not rtd's"),
        (newer, "version 2"),
    ],
)
def test_an_unusable_file_is_set_aside_whole(tmp_path, spoil, cause):
    store, path = StateStore(tmp_path), tmp_path / "static.state"
    for name in ("static.unusable", "static-2.unusable"):
        store.save("static", SAVED)
        path.write_bytes(spoilt := spoil(path.read_bytes(), path))
        found, (notice,) = load(store)
        assert not found
        assert cause in notice.message
        assert (tmp_path / name).read_bytes() == spoilt


def test_a_state_that_the_solver_refuses_is_set_aside(tmp_path):
    store = StateStore(tmp_path)
    store.save("static", SAVED)
    assert load(store, lambda saved: saved["session"])[1][0].kind == "state_unusable"
    assert (tmp_path / "static.unusable").exists()


def test_a_failed_save_leaves_the_last_one(tmp_path):
    store = StateStore(tmp_path)
    store.save("static", {"good": 1})
    with pytest.raises(TypeError):
        store.save("static", {"bad": object()})
    assert load(store)[0] == [{"good": 1}]
    assert len(list(tmp_path.iterdir())) == 1
