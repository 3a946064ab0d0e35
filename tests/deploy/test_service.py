"""The units and the installer."""

import os
import re
import subprocess
import sysconfig
import tomllib

import pytest

from rtd.config.reader import load_config, make_config
from tests.support import ROOT, tool

INSTALLER = ROOT / "deploy/install.sh"
UNITS = "rtd.service", "rtd@.service"


def run(*command, **options):
    return subprocess.run(
        [*map(str, command)], capture_output=True, text=True, timeout=600, **options
    )


@pytest.mark.parametrize("unit", UNITS)
def test_a_unit_is_valid_and_hardened_and_may_use_serial_ports(unit, tmp_path):
    text, path = (ROOT / "systemd" / unit).read_text(), tmp_path / unit.replace("@", "@roof")
    path.write_text(text.replace("/opt/rtd/current/bin/rtd", "/bin/true"))
    verified = run(tool("systemd-analyze"), "verify", path)
    assert (verified.returncode, verified.stdout + verified.stderr) == (0, "")
    security = run("systemd-analyze", "security", "--offline=true", path).stdout
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", security)[1]) <= 3.0
    assert "char-ttyACM:rw" in security
    assert "PrivateDevices" not in text
    assert "SupplementaryGroups=dialout" in text


def test_the_template_differs_from_the_unit_only_by_its_instance():
    plain, template = ((ROOT / "systemd" / unit).read_text() for unit in UNITS)
    assert re.sub(r"-%i| \(%i\)", "", template).replace("%i", "rtd") == plain


def test_the_sample_configuration_holds_with_every_example_switched_on(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))  # as the unit does
    (tmp_path / "credentials").mkdir()
    (tmp_path / "credentials/caster").write_text("secret")
    text = re.sub(r"(?m)^#(?=[\w\[])", "", (ROOT / "deploy/rtd.toml").read_text())
    config = make_config(tomllib.loads(text), tmp_path / "rtd.toml")
    assert [base.fallback for base in config.bases] == [False, True]
    assert len(config.outputs) == 3


def test_the_installer_passes_shellcheck():
    result = run(tool("shellcheck"), INSTALLER)
    assert result.returncode == 0, result.stdout


def test_install_upgrade_and_uninstall_in_a_scratch_root(tmp_path):
    """The libraries are borrowed from this environment, so that nothing is downloaded."""
    tool("systemd-sysusers")
    borrowed = {"PYTHONPATH": sysconfig.get_path("purelib"), "PIP_NO_INDEX": "1"}
    borrowed |= {"PIP_NO_DEPS": "1", "PIP_NO_BUILD_ISOLATION": "0", "PIP_NO_COMPILE": "0"}
    borrowed |= {"PATH": f"{sysconfig.get_path('scripts')}:{os.environ['PATH']}"}
    borrowed |= {"CXX": "no-compiler"}  # .ci/run has an installation that compiles
    options = {"env": os.environ | borrowed, "cwd": tmp_path}
    file, state = tmp_path / "etc/rtd/rtd.toml", tmp_path / "var/lib/rtd/static.state"

    def install(*arguments, status=0, typed=""):
        result = run(INSTALLER, "--root", tmp_path, *arguments, input=typed, **options)
        assert result.returncode == status, result.stderr
        return result.stdout + result.stderr

    rover, base = f"serial://{tmp_path}/gnss", "ntrip://caster/M?version=1&gga=off"
    said = install("--rover", rover, "--base", base, "--user", "me", typed="p@ss \\1\n")
    url = load_config(file).bases[0].url
    assert (url.user, url.password, url.version, url.gga) == ("me", "p@ss \\1", 1, False)
    assert "p@ss" not in said + file.read_text()
    assert (file.parent / "credentials/caster").stat().st_mode & 0o077 == 0
    assert (tmp_path / "etc/systemd/system/multi-user.target.wants/rtd.service").is_symlink()
    assert (tmp_path / "etc/udev/rules.d/70-rtd.rules").exists()
    assert os.geteuid() or "rtd:" in (tmp_path / "etc/passwd").read_text()
    [first] = tmp_path.glob("opt/rtd/release-*")
    assert list(first.glob("lib/*/site-packages/rtd/monitor/data/status.html"))

    file.write_text(edited := file.read_text() + "# mine\n")
    state.parent.mkdir(parents=True)
    state.write_text("a session")
    assert "edit it" in install("--lan", status=1)
    install()
    [second] = tmp_path.glob("opt/rtd/release-*")
    assert second != first
    assert run(tmp_path / "usr/local/bin/rtd", "check", file, **options).returncode == 0

    install("--uninstall")
    assert (file.read_text(), state.read_text()) == (edited, "a session")
    assert load_config(file).bases[0].url.password == url.password
    assert not list(tmp_path.glob("etc/systemd/**/rtd*")) + list(tmp_path.glob("opt/*"))
    install("--purge")
    assert not list(tmp_path.rglob("*rtd*"))
