"""Downloads a day's precise products, so that a folder never holds part of a file or of a set."""

import os
import tempfile
import urllib.error
import urllib.request
from collections.abc import Callable, Iterable
from contextlib import closing
from datetime import date, timedelta
from http.client import HTTPException, HTTPResponse
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from decoders.files import FileError
from decoders.files.opening import BLOCK, Content
from rtd import __version__
from rtd.errors import NoResultError, UsageError
from rtd.products.names import LONG_NAMES_FROM, ProductSet, Remote, antex_name, product_sets

MAX_DOWNLOAD_BYTES = 200 << 20  # bytes as sent; a day of 30 s multi-GNSS clocks is about 5 MB
MAX_UNPACKED_BYTES = 1 << 30
TIMEOUT = 30.0  # s of silence
_ABSENT = (404, 410)
_MARKS = {  # something that the start of each kind of file holds
    "sp3": b"\n##",
    "eph": b"\n##",
    "clk": b"RINEX VERSION / TYPE",
    "clk_30s": b"RINEX VERSION / TYPE",
    "bia": b"%=BIA",
    "obx": b"%=ORBEX",
    "erp": b"VERSION",
    "atx": b"ANTEX VERSION / SYST",
}

Progress = Callable[[str, int, int | None], None]  # a file's name, its bytes so far, and its size


class Fetched(NamedTuple):
    title: str
    files: list[Path]
    missing: list[str]  # what the archive lacks, and the set can do without


class Archive:
    """Making one raises UsageError for a bad address.

    CODE's files are sought first at `code_url`, laid out as CODE's own archive is. If that fails,
    `code_failure` says why, and the rest comes from `url` alone.
    """

    def __init__(
        self,
        url: str,
        antex_url: str | None,
        folder: Path,
        progress: Progress,
        code_url: str | None = None,
    ) -> None:
        self.code_failure = ""
        self._code = _checked(code_url) if code_url else None
        self._url = _checked(url)
        self._weekly = self._url if "{week}" in url else self._url + "/{week}"
        self._antex = _checked(antex_url) if antex_url else self._weekly.partition("/{week}")[0]
        self._folder, self._progress = folder, progress

    def fetch(self, day: date) -> Fetched:
        """The best set there is. Raises NoResultError, or FileError if the disk refuses."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            for products in product_sets(day):
                with tempfile.TemporaryDirectory(prefix=".partial-", dir=self._folder) as staging:
                    if fetched := self._fetch_set(products, day, Path(staging)):
                        files = [path.replace(self._folder / path.name) for path in fetched.files]
                        return fetched._replace(files=files)
        except OSError as error:
            raise FileError(f"Cannot write in {self._folder}: {error.strerror}.") from error
        raise NoResultError(
            f"{self._url} has no orbits and clocks for {day}: check the date, and that the "
            "archive has a folder for each GPS week"
        )

    def _fetch_set(self, products: ProductSet, day: date, staging: Path) -> Fetched | None:
        files = []
        for needed in filter(None, (products.orbits, products.clocks)):
            if not (path := self._first(needed, staging)):
                return None
            files.append(path)
        wanted = {"Earth rotation parameters": products.rotation, "signal biases": products.biases}
        wanted |= {"attitudes": list(products.attitudes)} if products.attitudes else {}
        if products.clocks:  # a daily file, which cannot be interpolated up to its ends
            for step, label in ((-1, "before"), (1, "after")):
                same = [s for s in product_sets(day + timedelta(step)) if s.title == products.title]
                wanted[f"orbits of the day {label}"] = same[0].orbits if same else []
        found = {label: self._first(choices, staging) for label, choices in wanted.items()}
        # It grows under the same name, so it is always fetched anew.
        antex = products.antex or Remote(0, antex_name(day))
        found[antex.name] = self._from_code(antex, ("",), staging) or self._download(
            self._antex, antex.name, (".gz", ""), staging
        )
        missing = [label for label, path in found.items() if path is None]
        return Fetched(products.title, [*files, *filter(None, found.values())], missing)

    def _first(self, choices: Iterable[Remote], staging: Path) -> Path | None:
        for remote in choices:
            endings = (".gz", "") if remote.has_long_name else (".Z", ".gz", "")
            for ending in endings:
                if (held := self._folder / (remote.name + ending)).is_file():
                    return held
            if path := self._from_code(remote, endings, staging):
                return path
            for folder in self._folders_of(remote.week):
                if path := self._download(folder, remote.name, endings, staging):
                    return path
        return None

    def _folders_of(self, week: int) -> list[str]:
        folders = [self._weekly.replace("{week}", f"{week:04d}")]
        if week < LONG_NAMES_FROM and "{week}" not in self._url:
            folders.append(f"{self._url}/orbits/{week:04d}")  # as at BKG
        return folders

    def _from_code(self, remote: Remote, endings: Iterable[str], staging: Path) -> Path | None:
        if self._code and remote.code_folder and not self.code_failure:
            try:
                folder = f"{self._code}/{remote.code_folder}"
                return self._download(folder, remote.name, endings, staging)
            except NoResultError as error:
                self.code_failure = str(error)
        return None

    def _download(
        self, folder: str, name: str, endings: Iterable[str], staging: Path
    ) -> Path | None:
        for ending in endings:
            url, path = f"{folder}/{name}{ending}", staging / (name + ending)
            if response := _request(url):
                with response:
                    self._save(url, response, path)
                _verify(url, path, _MARKS[name.rpartition(".")[2].lower()])
                return path
        return None

    def _save(self, url: str, response: HTTPResponse, path: Path) -> None:
        size, received = response.length, 0
        with path.open("wb") as file:
            while max(received, size or 0) <= MAX_DOWNLOAD_BYTES and (
                block := _read(url, response)
            ):
                received += file.write(block)
                self._progress(path.name, received, size)
            file.flush()
            os.fsync(file.fileno())
        if max(received, size or 0) > MAX_DOWNLOAD_BYTES:
            raise NoResultError(
                f"{url} is over {MAX_DOWNLOAD_BYTES >> 20} MB, too large to be that product"
            )
        if size is not None and received < size:
            raise NoResultError(f"{url} broke off after {received} of {size} bytes: try again")


def _checked(url: str) -> str:
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if "@" in url:
        raise UsageError("an archive that needs a login is not supported: choose an open one")
    if not sound or not url.isascii() or any(char <= " " or char in "?#" for char in url):
        raise UsageError(f"{url!r} is not an archive's address: give http:// or https://HOST/PATH")
    return url.rstrip("/")


def _request(url: str) -> HTTPResponse | None:
    request = urllib.request.Request(url, headers={"User-Agent": f"rtd/{__version__}"})
    try:
        response: HTTPResponse = urllib.request.urlopen(request, timeout=TIMEOUT)
    except urllib.error.HTTPError as error:
        error.close()
        if error.code in _ABSENT:
            return None
        cure = "choose one without a login" if error.code in (401, 403) else "try again later"
        raise NoResultError(f"the archive answered {error.code} for {url}: {cure}") from None
    except (OSError, HTTPException, ValueError) as error:
        why = error.reason if isinstance(error, urllib.error.URLError) else error
        raise NoResultError(
            f"cannot reach {url} ({why}): check --archive and the network"
        ) from None
    return response


def _read(url: str, response: HTTPResponse) -> bytes:
    try:
        return response.read(BLOCK)
    except (OSError, HTTPException) as error:
        raise NoResultError(f"{url} broke off ({error}): try again") from None


def _verify(url: str, path: Path, mark: bytes) -> None:
    """Unpack it all, so that a damaged file or a login page is never kept as a product."""
    start, size = b"", 0
    try:
        with closing(Content(path)) as content:
            for block in content.blocks():
                start, size = start + block[: BLOCK - len(start)], size + len(block)
                if size > MAX_UNPACKED_BYTES:
                    raise NoResultError(f"{url} unpacks to over {MAX_UNPACKED_BYTES >> 20} MB")
            whole = not content.cut_short
    except FileError:
        whole = False
    if not whole:
        raise NoResultError(f"{url} is damaged: try again later, or choose another --archive")
    if mark not in start.upper() or start.lstrip().startswith(b"<"):
        raise NoResultError(
            f"{url} is not the product that its name says, and may be a login page: "
            "choose another --archive"
        )
