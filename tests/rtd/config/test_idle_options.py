"""Each key has its effect, or a notice says that it has none."""

import struct

import pytest

from rtd.cli.run import merge
from rtd.daemon.service import Daemon
from rtd.errors import UsageError
from tests.decoders.samples import epoch, msm
from tests.support import ROOT

ROVER = '[rover]\nurl = "tcp://127.0.0.1:1"\n'  # nothing here is ever opened
SERIAL = '[rover]\nurl = "serial:///dev/absent"\n'
BASE = '[[base]]\nurl = "ntrip://127.0.0.1:1/M"\n'
PLACE = "position = [46, 15, 300]\n"
RTK = ROVER + BASE
PPP = ROVER + '[solver]\nmodes = ["ppp"]\n'
STATE = '[state]\ndirectory = "state"\n'
LIVE = "[[output]]\nlisten = 0\n"


def file(name):
    return f'[[output]]\nfile = "{name}"\n'


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    (tmp_path / "g").write_bytes(struct.pack(">4d2i4f", 0, 0, 1, 1, 2, 2, *[20] * 4))
    (tmp_path / "log").write_bytes(b"")
    (tmp_path / "nav").write_bytes(msm([epoch()])[0][0])
    (tmp_path / "products").mkdir()

    def write(text):
        (tmp_path / "rtd.toml").write_text(text)
        return tmp_path / "rtd.toml"

    return write


def idle_keys(config):
    notices = Daemon(config)._journal.recent
    return [text.partition(" has no effect")[0] for _, _, text in notices]


@pytest.mark.parametrize(
    ("text", "idle"),
    [
        (ROVER + "rate = 5", ["[rover] rate"]),
        (ROVER + "setup = true\nkeep_baud = true", ["[rover] setup", "[rover] keep_baud"]),
        (SERIAL + f"rate = 5\nkeep_baud = true\napproximate_{PLACE}" + BASE + PLACE, []),
        (ROVER + f"approximate_{PLACE}", ["[rover] approximate_position"]),
        (ROVER + 'antenna = "ANY"', ["[rover] antenna"]),
        (ROVER + 'antenna = "ANY"\n[base_station]\n' + PLACE, []),
        (PPP + BASE + PLACE, ["[[base]]", "[[base]] position"]),
        (PPP + "single_epoch = true", ["[solver] single_epoch"]),
        (ROVER + '[[base]]\nurl = "file://log?speed=5"', ["a base's speed"]),
        (ROVER + '[[with]]\nurl = "file://nav?speed=5"', ["[[with]] speed"]),
        (ROVER + '[[with]]\nurl = "file://nav"', []),
        (PPP + "[state]\ninterval = 5", ["[state] interval"]),
        (PPP + STATE + "interval = 5", []),
        (ROVER + f"[base_station]\n{PLACE}tolerance = 1", ["[base_station] tolerance"]),
        (
            ROVER + STATE + '[[with]]\nfolder = "products"\n[base_station]\nframe = "ETRS89"',
            ["[base_station] frame"],
        ),
        (RTK + file("a.jsonl") + 'coordinates = "xyz"', ["coordinates"]),
        (RTK + file("a.pos") + 'geoid = "g"', ["geoid"]),
        (RTK + file("a.csv") + 'geoid = "g"\ncoordinates = "enu"', []),
        (RTK + LIVE + 'geoid = "g"\ntalker = "GP"\nsentences = ["GSV"]', ["geoid", "talker"]),
        (PPP + LIVE + 'crs = "EPSG:4258"\nbase_crs = "EPSG:4258"', ["base_crs"]),
        (PPP + file("a.kml") + 'crs = "EPSG:4258"', ["crs"]),
        (PPP + LIVE + "protection_limit = 0.1", ["protection_limit"]),
        (PPP + file("a.kml") + 'crs = "EPSG:4326+5773"', []),
    ],
)
def test_a_key_without_effect_is_named(write, text, idle):
    assert idle_keys(merge(write(text))) == idle


def test_many_are_all_named(write):
    keys = f'rate = 5\nkeep_baud = true\nantenna = "ANY"\napproximate_{PLACE}'
    text = f"{ROVER}{keys}[solver]\nsingle_epoch = true\n[state]\ninterval = 5"
    assert len(idle_keys(merge(write(text)))) == 6


def test_the_sample_configuration_has_none():
    assert idle_keys(merge(ROOT / "deploy/rtd.toml")) == []


def test_a_file_that_would_get_no_coordinates_is_refused(write):
    with pytest.raises(UsageError, match="enu need a base, which mode ppp does not use"):
        merge(write(PPP + file("a.pos") + 'coordinates = "enu"'))


def test_a_base_flag_does_not_drop_the_files_position_in_silence(write, capsys):
    config = merge(write(RTK + PLACE), bases=["tcp://127.0.0.1:2"])
    assert config.bases[0].position is None
    assert "[[base]] position has no effect" in capsys.readouterr().err


def test_a_height_that_seems_to_be_in_centimetres_is_remarked_on(write):
    (text,) = idle_keys(merge(write(ROVER + "antenna_height = 180")))
    assert "antenna height of 180 m is used as given" in text
