"""`make test-pi`: the service's life on arm64 Debian, under a real systemd and udev.

Run as root, with Debian's qemu-system-arm, kmod and cpio. The image and the wheels
are kept in build/pi, or in $RTD_PI_CACHE. Nothing else needs the network, and the guest has none.
"""

import base64
import hashlib
import json
import os
import shutil
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np

from decoders.streams.framing import Framer
from rtd.storage.state import StateStore
from tests.pi.guest import Guest, device_of
from tests.pi.payload import host, make_payload
from tests.support import ROOT, recording

CACHE = Path(os.environ.get("RTD_PI_CACHE", ROOT / "build/pi"))
CASE = "stromlo-rollover"
USER, PASSWORD = "me@example.org", "p@ss word"
MAX_WAIT = 300  # s of the guest's, for each thing that is to happen
MAX_ERROR = 0.10  # m, of a fix
STARTED = time.monotonic()


def say(text):
    print(f"{time.monotonic() - STARTED:5.0f} s  {text}", flush=True)


def cached_image():
    builder = ROOT / "tests/pi/build-image.sh"
    image = CACHE / f"image-{hashlib.sha256(builder.read_bytes()).hexdigest()[:8]}"
    if not (image / "root.img").exists():
        say("building the image")
        host(builder, image)
    return image


def seconds_of(name):
    """An RTCM recording, cut before each GPS MSM, by that message's second of the week."""
    seconds, second = {}, None
    for frame in Framer().feed(recording(name).read_bytes()):
        if frame.kind in ("1074", "1077"):
            second = round((int.from_bytes(frame.payload[3:7]) >> 2) / 1000)
        seconds[second] = seconds.get(second, b"") + frame.data
    return seconds


class Station:
    """The guest, with a real rover and base played into its ports at the pace of its own clock."""

    def __init__(self, guest):
        self.guest = guest
        cases = tomllib.loads(recording("cases.toml").read_text())["case"]
        case = next(each for each in cases if CASE in each["rover"])
        self._truth = case["truth"]
        rover, base = seconds_of(case["rover"]), seconds_of(case["bases"][0]["file"])
        self._seconds = ((data, base.get(second, b"")) for second, data in rover.items())

    def start_caster(self):
        port = device_of("base")
        self.guest.run(f"udevadm wait --timeout {MAX_WAIT} {port}")
        self.guest.run(f"systemd-run python3 /mnt/caster.py {port} '{USER}:{PASSWORD}'")

    def install(self, release, options=""):
        # The wheels bring their byte code, and rtd's own is made on use.
        offline = "PIP_NO_INDEX=1 PIP_FIND_LINKS=/mnt/wheels PIP_COMPILE=0"
        self.guest.run(f"echo '{PASSWORD}' | {offline} /mnt/{release}/deploy/install.sh {options}")

    def install_afresh(self, release):
        sources = f"--rover serial://{device_of('rover')} --base ntrip://127.0.0.1/BASE"
        self.install(release, f"{sources} --user {USER}")

    def property(self, name):
        return self.guest.run(f"systemctl show --value -p {name} rtd")

    def log(self):
        """Of the service's present run."""
        return self.guest.run(
            f"journalctl -o cat _SYSTEMD_INVOCATION_ID={self.property('InvocationID')}"
        )

    def until(self, what, condition):
        """Play on until `condition` holds of the status, which is then returned."""
        status = None
        for _ in range(MAX_WAIT):
            fetch = "busybox wget -qO- http://127.0.0.1:9810/status.json"
            text = self.guest.run(f"sleep 1; {fetch}", check=False)
            if not text.startswith("{"):
                continue
            if condition(status := json.loads(text)):
                return status
            rover, base = next(self._seconds)
            self.guest.feed("base", base)
            self.guest.feed("rover", rover)
        raise AssertionError(f"{what} never came: {status and status['sources']}")

    def fix(self):
        """Plays until RTK has fixed five more epochs, checks the last, and returns the status."""
        before = self.until("an answer", bool)["modes"][0]["counts"]["fixed"]

        def is_fixed(status):
            rtk = status["modes"][0]
            return rtk["quality"] == "fixed" and rtk["counts"]["fixed"] >= before + 5

        status = self.until("a fix", is_fixed)
        position = [status["modes"][0]["solution"][axis] for axis in "xyz"]
        error = np.linalg.norm(np.subtract(position, self._truth))
        assert error < MAX_ERROR, f"a fix is {error:.3f} m off"
        say(f"  fixed, {1000 * error:.0f} mm from the truth")
        return status

    def static_solution(self):
        """The newest of a static session, once RTK is fixed."""
        self.fix()
        status = self.until("a session", lambda s: (s["modes"][1]["solution"] or {}).get("session"))
        return status["modes"][1]["solution"]

    def carries_on(self, before):
        """The session of the solution `before` is restored, and saved again with newer data."""
        self.static_solution()
        assert "session restored" in self.log()
        self.guest.run("systemctl restart rtd")
        state = base64.b64decode(self.guest.run("base64 /var/lib/rtd/static.state"))
        saved = {}
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "static.state").write_bytes(state)
            assert not StateStore(Path(folder)).load("static", saved.update)
        assert str(saved["session"]["start"]) <= before["session"]["start"]
        assert str(saved["session"]["end"]) > before["gps_time"]


def boot(station):
    station.guest.start()
    assert station.guest.run("uname -m; ls /sys/class/net").split() == ["aarch64", "lo"]
    station.guest.plug("base")
    station.start_caster()


def install_the_earlier_release(station):
    station.install_afresh("earlier")
    station.guest.run("""printf '[solver]\\nmodes = ["rtk", "static"]\\n' >>/etc/rtd/rtd.toml""")
    station.guest.run("systemctl restart rtd")
    station.guest.plug("rover")
    station.until(
        "a minute's session", lambda s: (s["modes"][1]["session"] or {}).get("seconds", 0) > 60
    )


def upgrade_with_its_session(station):
    before = station.static_solution()
    station.install("present")
    station.carries_on(before)


def unplug_and_replug(station):
    process = station.property("MainPID")
    station.guest.unplug("rover")
    station.until("the loss of the port", lambda s: "Cannot open" in s["sources"][0]["problem"])
    station.guest.written["rover"] = b""
    station.guest.plug("rover")
    station.fix()
    assert station.property("MainPID") == process
    assert b"\xb5\x62\x0a\x04" in station.guest.written["rover"], "the set-up did not run again"


def hang_until_the_watchdog_restarts_it(station):
    station.guest.run(f"kill -STOP {station.property('MainPID')}")
    restarted = '[ "$(systemctl show --value -p NRestarts rtd)" = 1 ]'
    station.guest.run(f"timeout {MAX_WAIT} sh -c 'until {restarted}; do sleep 2; done'")
    assert "Watchdog timeout" in station.guest.run("journalctl -o cat -u rtd")
    station.fix()


def reboot(station):
    before = station.static_solution()
    station.guest.reboot()
    station.start_caster()
    station.fix()
    assert "saved ephemerides taken up" in station.log()
    station.carries_on(before)


def keep_the_password_from_others(station):
    station.fix()
    station.guest.run("rtd status")
    assert station.guest.run(f"stat -c %U /proc/{station.property('MainPID')}") == "rtd"
    assert station.guest.run("stat -c %U:%a /etc/rtd/credentials/caster") == "root:600"
    assert PASSWORD not in station.guest.run("cat /etc/rtd/rtd.toml; journalctl -o cat -u rtd")


def purge(station):
    station.install("present", "--purge")
    assert station.guest.run("find /etc /opt /var/lib -maxdepth 1 -name rtd") == ""


STEPS = (
    boot,
    install_the_earlier_release,
    upgrade_with_its_session,
    unplug_and_replug,
    hang_until_the_watchdog_restarts_it,
    reboot,
    keep_the_password_from_others,
    purge,
)


def main():
    tools = "qemu-system-aarch64", "depmod", "cpio", "mke2fs"
    if os.geteuid() != 0 or not all(map(shutil.which, tools)):
        sys.exit("Run this as root, after: apt install qemu-system-arm kmod cpio")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        with Guest(cached_image(), make_payload(CACHE, scratch), scratch) as guest:
            station = Station(guest)
            for step in STEPS:
                say(step.__name__.replace("_", " "))
                try:
                    step(station)
                except AssertionError:
                    print(guest.run("journalctl -n 40 -u rtd", check=False))
                    raise
    say("all passed")


if __name__ == "__main__":
    main()
