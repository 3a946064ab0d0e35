"""Configuration files and flags, and the commands that only read them."""

import asyncio
import codecs
import re
from pathlib import Path

import pytest

from rtd.cli.run import merge
from rtd.config.model import Config
from rtd.config.reader import _SECTIONS, load_config
from rtd.daemon.service import Daemon
from rtd.errors import UsageError
from rtd.ntrip.caster import Caster, Mount
from solvers.solution import Mode
from tests.rtd.live import rtd
from tests.support import ROOT, free_port

ROVER = '[rover]\nurl = "serial://gnss"\n'
BASE = '[[base]]\nurl = "ntrip://caster/M"\n'


@pytest.fixture
def write(tmp_path):
    def written(text):
        (tmp_path / "rtd.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / "rtd.toml"

    return written


def test_the_defaults_expose_nothing_and_write_nothing(write, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    config = load_config(write(ROVER))
    assert config.modes == (Mode.SINGLE,)
    assert [str(output.listen) for output in config.outputs] == ["127.0.0.1:10110"]
    assert str(config.http.listen) == "127.0.0.1:9810"
    assert config.state_directory is config.recording_directory is None
    assert load_config(write(ROVER + BASE)).modes == (Mode.RTK,)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the table [rover] is missing"),
        (ROVER + "[rovr]", "did you mean rover?"),
        (ROVER + "elevation_mask = 5", "it belongs under [solver]"),
        (ROVER + '[base]\nurl = "tcp://a:1"', "head it with [[base]]"),
        (ROVER + "[recording]\ndirectroy = 'a'", "did you mean directory?"),
        ("[rover]\nurl = serial://gnss", "is not valid TOML"),
        (ROVER + '[solver]\nmodes = ["rtk"]', "mode rtk needs a base"),
        (ROVER + '[solver]\nsystems = ["gsp"]', "choose from gps"),
        (ROVER + BASE + "position = [460.0, 14.5, 300]", "Earth-centred X,Y,Z"),
        (ROVER + '[[base]]\nurl = "ntrip://me:hunter2@caster"', "names no mountpoint"),
        (ROVER + '[[base]]\nurl = "me:hunter2@caster/M"', "must be a URL"),
        (ROVER + '[[with]]\nfile = "ntrip://me:hunter2@caster/M"', "not a URL"),
        (ROVER + BASE + 'password = "hunter2"\npassword_file = "p"', "give the password once"),
        (ROVER + BASE + 'password_file = "absent"', "No such file"),
        (ROVER + BASE + "fallback = true", "cannot be a fallback"),
        (ROVER + "rate = 5\nsetup = false", "needs setup = true"),
        (ROVER + "rate = 0", "[rover] rate: must be greater"),
        (ROVER + "[[output]]\nlisten = 9810", "127.0.0.1:9810 is used twice"),
        (ROVER + '[[output]]\nserial = "/dev/gnss"', "/dev/gnss is used twice"),
        (ROVER + '[[output]]\nudp = "host"', "needs a port"),
        (ROVER + '[[output]]\nudp = 1\npty = "a"', "give one of"),
        (ROVER + '[[output]]\nlisten = 1\nmode = "ppp"', "add it to modes"),
        (ROVER + '[[output]]\nlisten = 1\nsentences = ["GAG"]', "GAG"),
        (ROVER + '[[output]]\nfile = "a.txt"', "end it in .pos"),
        (ROVER + "[recording]", "needs a directory"),
        (ROVER + '[recording]\ndirectory = "a"\ntotal_megabytes = 60', "twice part_megabytes"),
        (ROVER + '[state]\ndirectory = "rtd.toml/a"', "is not a writable folder"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_fault_is_named_without_the_password(text, message, write, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    with pytest.raises(UsageError, match=re.escape(message)) as caught:
        Daemon(load_config(write(text)))
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("cp1250"),
    ],
)
def test_any_editors_file_is_read(encode, write):
    assert load_config(write(encode(f"# Škofja Loka\n{ROVER}"))).rover.url.device == "/dev/gnss"


def test_a_password_comes_from_a_file_or_from_systemds_copy(write, tmp_path, monkeypatch):
    file = write(ROVER + BASE + 'user = "me@example.com"\npassword_file = "credentials/caster"')
    (tmp_path / "credentials").mkdir()
    (tmp_path / "credentials/caster").write_bytes(b"p@ss #1\r\n")
    config = load_config(file)
    assert (config.bases[0].url.user, config.bases[0].url.password) == ("me@example.com", "p@ss #1")
    assert "p@ss" not in repr(config)
    (tmp_path / "credentials_caster").write_text("handed")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert load_config(file).bases[0].url.password == "handed"


def test_systemds_state_directory_is_the_default(write, tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/rtd")
    config = load_config(write(ROVER + "[recording]"))
    assert config.recording_directory == Path("/var/lib/rtd/recordings")
    assert load_config(write(ROVER + '[state]\ndirectory = "s"')).state_directory == tmp_path / "s"


def test_flags_win_and_a_login_does_not_follow_to_another_host(write):
    file = write(ROVER + BASE + 'password = "hunter2"\n[[output]]\nlisten = 1\ntalker = "GP"')
    config = merge(file, bases=["ntrip://other/N"], nmea="2000", modes=[Mode.SINGLE])
    assert (config.bases[0].url.host, config.bases[0].url.password) == ("other", "")
    assert [(output.listen.port, output.talker) for output in config.outputs] == [(2000, "GP")]
    assert config.modes == (Mode.SINGLE,)
    with pytest.raises(UsageError, match="There is no rover"):
        merge()


def test_every_key_is_documented():
    manual = (ROOT / "docs/configuration.md").read_text()
    assert len(_SECTIONS) == len(Config.model_fields)
    keys = {key for table in _SECTIONS.values() for key in table.model_fields}
    assert {key for key in keys if f"`{key}`" not in manual} == set()


def test_check_describes_a_configuration_and_changes_nothing(write, tmp_path):
    rest = 'password = "hunter2"\n[[output]]\nfile = "a.pos"\n[[output]]\npty = "pty"\n'
    rover = f'[rover]\nurl = "serial://{tmp_path}/gnss"\n'
    result = rtd("check", write(rover + BASE + rest + '[recording]\ndirectory = "raw"'))
    assert result.returncode == 0, result.stderr
    for text in "is valid", "not plugged in now", "ntrip://caster:2101/M", "a.pos (rtk)", "raw":
        assert text in result.stdout
    assert "hunter2" not in result.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["rtd.toml"]


def test_mounts_lists_the_nearest_first():
    places = {"BERLIN": (52.5, 13.4), "LJUBLJANA": (46.05, 14.5), "GRAZ": (47.07, 15.44)}
    mounts = [Mount(name, latitude=north, longitude=east) for name, (north, east) in places.items()]

    async def scenario():
        async with Caster(mounts, port=0) as caster:
            url = f"ntrip://127.0.0.1:{caster.port}"
            return await asyncio.to_thread(rtd, "mounts", url, "--near", "46.0,14.5")

    rows = [line.split() for line in asyncio.run(scenario()).stdout.splitlines()[2:]]
    assert [row[0] for row in rows] == ["LJUBLJANA", "GRAZ", "BERLIN"]
    assert rows[0][1] == "5.6"


def test_mounts_names_a_caster_that_is_down():
    result = rtd("mounts", f"ntrip://me:hunter2@127.0.0.1:{free_port()}")
    assert result.returncode == 1
    assert "Connection refused" in result.stderr
    assert "hunter2" not in result.stderr
