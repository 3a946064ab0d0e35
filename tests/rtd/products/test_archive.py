"""`rtd products` against an archive on loopback."""

import gzip
import subprocess
import threading
from datetime import date
from http.server import BaseHTTPRequestHandler, HTTPServer

import ncompress
import pytest

from rtd.errors import NoResultError, UsageError
from rtd.products import archive as product_archive
from rtd.products.archive import Archive
from tests.support import RTD, free_port

SP3 = b"#dP2024  5 20  0  0  0.00000000\n## 2315  86400.0\nEOF\n"
CLK = b"     3.00           C".ljust(60) + b"RINEX VERSION / TYPE\n"
ATX = b"     1.4            M".ljust(60) + b"ANTEX VERSION / SYST\n"
DAY = date(2024, 5, 20)
FINAL_ORBIT = "IGS0OPSFIN_20241410000_01D_15M_ORB.SP3.gz"
FINAL_CLOCK = "IGS0OPSFIN_20241410000_01D_30S_CLK.CLK.gz"
CODE_STEM = "COD0MGXFIN_20241410000_01D"
RAPID = {
    "IGS0OPSRAP_20241410000_01D_15M_ORB.SP3.gz": gzip.compress(SP3),
    "IGS0OPSRAP_20241410000_01D_05M_CLK.CLK.gz": gzip.compress(CLK),
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        reply = self.server.files.get(self.path, 404)
        if isinstance(reply, int):
            self.send_error(reply)
            return
        body, length = reply if isinstance(reply, tuple) else (reply, len(reply))
        self.send_response(200)
        if length is not None:
            self.send_header("Content-Length", str(length))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.asked = {}, []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def offer(server, files, week=2315):
    server.files |= {f"/{week}/{name}": body for name, body in files.items()}


def fetch(server, folder, day=DAY):
    return Archive(server.url, None, folder, lambda *_: None).fetch(day)


def names(folder):
    return {path.name for path in folder.iterdir()}


def test_the_command_takes_the_final_set_with_all_that_goes_with_it(server, tmp_path):
    final = {
        FINAL_ORBIT: gzip.compress(SP3),
        FINAL_CLOCK: gzip.compress(CLK),
        "IGS0OPSFIN_20241400000_01D_15M_ORB.SP3": SP3,
        "IGS0OPSFIN_20241400000_07D_01D_ERP.ERP.gz": gzip.compress(b"version 2\n"),
        "COD0OPSFIN_20241410000_01D_01D_OSB.BIA.gz": gzip.compress(b"%=BIA 1.00\n"),
    }
    offer(server, final | RAPID)
    server.files["/igs20.atx"] = ATX
    command = [*RTD, "products", "2024-05-20", "--archive", server.url, "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert names(tmp_path) == {*final, "igs20.atx"}
    assert set(done.stdout.split()) == set(map(str, tmp_path.iterdir()))
    assert all((tmp_path / name).read_bytes() == body for name, body in final.items())
    assert "IGS final" in done.stderr and "orbits of the day after" in done.stderr

    server.asked.clear()
    fetch(server, tmp_path)
    assert f"/2315/{FINAL_CLOCK}" not in server.asked


def test_orbits_without_their_clocks_are_passed_over(server, tmp_path):
    offer(server, {FINAL_ORBIT: gzip.compress(SP3)} | RAPID)
    assert fetch(server, tmp_path).title == "IGS rapid"
    assert names(tmp_path) == set(RAPID)


def test_the_newest_ultra_rapid_file_that_covers_the_day(server, tmp_path):
    offer(server, {f"IGS0OPSULT_2024140{hour}00_02D_15M_ORB.SP3": SP3 for hour in ("06", "12")})
    assert fetch(server, tmp_path).title == "IGS ultra-rapid, the last 12 h predicted"
    assert names(tmp_path) == {"IGS0OPSULT_20241401200_02D_15M_ORB.SP3"}


def test_short_names_across_the_end_of_a_week(server, tmp_path):
    old = {"igs21386.sp3.Z": SP3, "igs21386.clk_30s.Z": CLK, "igs21387.erp.Z": b"version 2"}
    offer(server, {name: ncompress.compress(body) for name, body in old.items()}, week=2138)
    offer(server, {"igs21390.sp3.Z": ncompress.compress(SP3)}, week=2139)
    server.files["/igs14.atx.gz"] = gzip.compress(ATX)
    fetch(server, tmp_path, date(2021, 1, 2))
    assert names(tmp_path) == {*old, "igs21390.sp3.Z", "igs14.atx.gz"}


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (404, "no orbits and clocks for 2024-05-20"),
        (401, "without a login"),
        (503, "answered 503"),
        (b"<html>Please log in</html>", "login page"),
        (gzip.compress(CLK)[:-12], "damaged"),
        ((CLK, 900), "broke off"),
        ((CLK, 10**12), "too large"),
        ((CLK * 20, None), "too large"),
        (gzip.compress(CLK * 500), "unpacks to over"),
    ],
)
def test_a_failure_names_its_cause_and_leaves_nothing(
    server, tmp_path, monkeypatch, reply, message
):
    monkeypatch.setattr(product_archive, "MAX_DOWNLOAD_BYTES", 1000)
    monkeypatch.setattr(product_archive, "MAX_UNPACKED_BYTES", 10_000)
    offer(server, {FINAL_ORBIT: gzip.compress(SP3), FINAL_CLOCK: reply})
    with pytest.raises(NoResultError, match=message):
        fetch(server, tmp_path)
    assert names(tmp_path) == set()


def test_an_archive_that_is_down(tmp_path):
    with pytest.raises(NoResultError, match="cannot reach"):
        Archive(f"http://127.0.0.1:{free_port()}", None, tmp_path, print).fetch(DAY)


@pytest.mark.parametrize("url", ["", "file:///tmp", "http://", "http://a:b@127.0.0.1", "http://[:"])
def test_bad_addresses_are_refused_before_any_request(url, tmp_path):
    with pytest.raises(UsageError):
        Archive(url, None, tmp_path, print)


def fetch_with_code(server, folder, day):
    archive = Archive(server.url, None, folder, lambda *_: None, f"{server.url}/aiub")
    return archive, archive.fetch(day)


def test_old_weeks_are_found_under_orbits(server, tmp_path):
    offer(server, {"igs21386.sp3": SP3, "igs21386.clk_30s": CLK}, week="orbits/2138")
    assert fetch(server, tmp_path, date(2021, 1, 2)).title == "IGS final"


@pytest.mark.parametrize(
    ("day", "orbit", "clock", "antex"),
    [
        (DAY, f"{CODE_STEM}_05M_ORB.SP3.gz", f"{CODE_STEM}_30S_CLK.CLK.gz", "igs20.atx"),
        (date(2022, 11, 26), "COM22376.EPH.Z", "COM22376.CLK.Z", "M20.ATX"),
        (date(2021, 5, 2), "COM21560.EPH.Z", "COM21560.CLK.Z", "M20.ATX"),
        (date(2021, 5, 1), "COM21556.EPH.Z", "COM21556.CLK.Z", "igs14.atx"),
    ],
)
def test_codes_products_come_from_its_own_archive_with_the_antennas_they_were_made_with(
    server, tmp_path, day, orbit, clock, antex
):
    pack = gzip.compress if orbit.endswith(".gz") else ncompress.compress
    offer(server, {orbit: pack(SP3), clock: pack(CLK)}, week=f"aiub/CODE_MGEX/CODE/{day.year}")
    server.files |= dict.fromkeys(["/igs14.atx", "/igs20.atx", "/aiub/CODE_MGEX/CODE/M20.ATX"], ATX)
    assert fetch_with_code(server, tmp_path, day)[1].title == "CODE multi-GNSS final"
    assert names(tmp_path) == {orbit, clock, antex}


def test_the_igs_serves_when_codes_archive_fails(server, tmp_path):
    offer(server, RAPID)
    server.files["/aiub/CODE_MGEX/CODE/2024/COD0MGXFIN_20241410000_01D_05M_ORB.SP3.gz"] = 503
    archive, fetched = fetch_with_code(server, tmp_path, DAY)
    assert fetched.title == "IGS rapid"
    assert "answered 503" in archive.code_failure


def test_a_set_with_its_own_phase_biases_comes_before_the_igs_combination(server, tmp_path):
    parts = {
        "05M_ORB.SP3": SP3,
        "30S_CLK.CLK": CLK,
        "01D_OSB.BIA": b"%=BIA",
        "30S_ATT.OBX": b"%=ORBEX",
    }
    own = {f"COD0OPSRAP_20241410000_01D_{ending}": body for ending, body in parts.items()}
    offer(server, own, week="aiub/CODE")
    offer(server, RAPID)
    assert fetch_with_code(server, tmp_path, DAY)[1].title == "CODE rapid"
    assert names(tmp_path) == set(own)
