import bz2
import gzip
import io
import sys
import zipfile

import ncompress
import pytest

from decoders.files import FileError, opening
from decoders.files.opening import open_decompressed
from decoders.records import Epoch
from decoders.streams.framing import nmea_frame
from tests.decoders.files.samples import (
    RINEX_2,
    RINEX_3,
    comparable,
    epoch_3,
    header_3,
    labelled,
    messages,
    read,
    saved,
)
from tests.support import unavailable

LONG = (header_3() + "".join(epoch_3(tick / 50) for tick in range(2000))).encode()


def zipped(*members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/._0", "")
        for name, data in enumerate(members):
            archive.writestr(str(name), data)
    return buffer.getvalue()


def compact(data):
    try:
        import hatanaka
    except ImportError:
        unavailable("the hatanaka extra is not installed")
    return hatanaka.rnx2crx(data.decode().encode("latin-1"))


FORMS = {
    "gzip": gzip.compress,
    "gzip in two members": lambda data: gzip.compress(data[:900]) + gzip.compress(data[900:]),
    "bzip2": bz2.compress,
    "compress": ncompress.compress,
    "zip": zipped,
    "gzip in zip": lambda data: zipped(gzip.compress(data)),
    "Hatanaka": compact,
    "Hatanaka in compress, CRLF": lambda d: ncompress.compress(compact(d).replace(b"\n", b"\r\n")),
    "byte-order mark": lambda data: data.decode().encode("utf-8-sig"),
    "UTF-16": lambda data: data.decode().replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda data: data.decode().encode("utf-16-be"),
    "Latin-1": lambda data: data.decode().encode("latin-1"),
    "columns counted in bytes": lambda data: data.replace(b"rich ", b"rich"),
    "no-break spaces": lambda data: data.replace(b"  ", b" \xc2\xa0"),
    "CRLF": lambda data: data.replace(b"\n", b"\r\n"),
    "CR": lambda data: data.replace(b"\n", b"\r"),
    "stripped": lambda data: b"\n".join(line.rstrip() for line in data.split(b"\n")),
    "blank lines around": lambda data: b"\n" + data + b"\n\n\x1a",
    "zeros after a power cut": lambda data: data + bytes(50_000),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("text", [RINEX_2.replace("  2R 3", "G02R03"), RINEX_3], ids=["2", "3"])
def test_every_form_of_a_file_reads_alike(tmp_path, text, form):
    expected = list(map(comparable, read(saved(tmp_path, text))))
    path = saved(tmp_path, FORMS[form](text.encode()))
    assert list(map(comparable, read(path))) == expected
    assert read(path, observations=False) == expected[:1]


@pytest.mark.parametrize("pack", [bytes, gzip.compress, ncompress.compress, compact])
def test_progress_rises_to_one(tmp_path, pack):
    seen = []
    assert len(read(saved(tmp_path, pack(LONG)), Epoch, progress=seen.append)) == 2000
    assert seen == sorted(seen)
    assert len(seen) > 3
    assert seen[-1] == 1


@pytest.mark.parametrize(("pack", "cause"), [(gzip.compress, "cut short"), (compact, "crx2rnx")])
def test_a_cut_download_is_read_as_far_as_it_goes(tmp_path, pack, cause):
    whole = read(saved(tmp_path, LONG), Epoch)
    packed = pack(LONG)
    path = saved(tmp_path, packed[: len(packed) // 2])
    epochs = read(path, Epoch)
    assert 800 < len(epochs) < 1200
    assert list(map(comparable, epochs)) == list(map(comparable, whole[: len(epochs)]))
    assert cause in messages(path)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, ncompress.compress, zipped])
def test_open_decompressed_gives_the_bytes_up_to_a_limit(tmp_path, monkeypatch, pack):
    path = saved(tmp_path, pack(LONG))
    with open_decompressed(path) as file:
        assert file.read() == LONG
    monkeypatch.setattr(opening, "SIZE_LIMIT", 100_000)
    monkeypatch.setattr(opening, "SCRATCH_LIMIT", 100_000)
    with pytest.raises(FileError, match="limit"), open_decompressed(path) as file:
        file.read()


def test_hatanaka_without_its_extra_names_the_cure(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "hatanaka", None)
    with pytest.raises(FileError, match=r"rtd-gnss\[hatanaka\]"):
        read(saved(tmp_path, labelled(("1.0", "CRINEX VERS   / TYPE"))))


REFUSED = {
    "is empty": b"",
    "cut short": gzip.compress(LONG)[:12],
    "cannot be decompressed": gzip.compress(RINEX_3.encode())[:-8] + bytes(8),
    "Fetch or copy it again": zipped(LONG)[:-30],
    "be decompressed": b"\x1f\x9d\x90" + b"\xff" * 100,
    "3 times over": gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a")))),
    "web page": b"<html><body>Please log in</body></html>",
    "satellite data": b"#dP2021  1  1  0  0  0.00000000      96 ORBIT IGb14 HLM  IGS\n",
    "other than": labelled(("     3.00           M", "RINEX VERSION / TYPE")),
    "loading coefficients": b"$$ Ocean loading displacement\n",
    "the pole": b"VERSION 2\n",
    "code bias": b"%=BIA 1.00\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_file_that_cannot_be_used_is_named_with_the_cause(tmp_path, cause):
    with pytest.raises(FileError, match=f"sample,? .*{cause}"):
        read(saved(tmp_path, REFUSED[cause]))


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(FileError, match="absent: No such file"):
        read(tmp_path / "absent")
    with pytest.raises(FileError, match="Is a directory"):
        read(tmp_path)


def test_a_log_of_nmea_alone_says_what_to_record(tmp_path):
    assert "RXM-RAWX" in messages(saved(tmp_path, nmea_frame("GPZDA,,,,,,") * 3))
