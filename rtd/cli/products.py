"""`rtd products`: precise orbits and clocks from an IGS archive."""

import sys
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Annotated

import typer

from rtd.errors import UsageError

ARCHIVE = "https://igs.bkg.bund.de/root_ftp/IGS/products"
CODE_ARCHIVE = "https://www.aiub.unibe.ch/download"
ANTEX_ARCHIVE = "https://files.igs.org/pub/station/general"
_FIRST_DAY = date(1994, 1, 2)  # of the IGS's combined orbits


def products(
    day: Annotated[str, typer.Argument(metavar="DATE", help="The day, as YYYY-MM-DD.")],
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Where the files go. Default: here.")
    ] = Path(),
    archive: Annotated[
        str,
        typer.Option(
            metavar="URL",
            envvar="RTD_PRODUCT_ARCHIVE",
            help="Holds a folder for each GPS week; {week} puts that elsewhere in the path. "
            f"Default: $RTD_PRODUCT_ARCHIVE, else {ARCHIVE}.",
        ),
    ] = ARCHIVE,
    antex_archive: Annotated[
        str | None,
        typer.Option(
            metavar="URL", help="Holds igs20.atx. Default: the IGS's, or the top of your --archive."
        ),
    ] = None,
    code_archive: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Holds CODE_MGEX/ and CODE/, for multi-GNSS products and biases. "
            "Default: CODE's own, unless you name an --archive.",
        ),
    ] = None,
) -> None:
    """Download a day's precise products, for PPP.

        rtd products 2024-05-20 --out products

    It takes the best orbits, clocks, biases and antenna models there are, and prints their names.
    """
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress

    from rtd.products.archive import Archive

    wanted = _day(day)
    antex_archive = antex_archive or (ANTEX_ARCHIVE if archive == ARCHIVE else None)
    code_archive = code_archive or (CODE_ARCHIVE if archive == ARCHIVE else None)
    bar = Progress(
        "{task.description}", BarColumn(), DownloadColumn(),
        console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty(),
    )  # fmt: skip
    task = bar.add_task("Searching", total=None)

    def show(name: str, received: int, size: int | None) -> None:
        bar.update(task, description=name, completed=received, total=size or received)

    source = Archive(archive, antex_archive, out, show, code_archive)
    try:
        with bar:
            fetched = source.fetch(wanted)
    finally:
        if source.code_failure:
            print(f"rtd: CODE's archive is passed over: {source.code_failure}", file=sys.stderr)
    print(f"rtd: products for {wanted}: {fetched.title}", file=sys.stderr)
    if fetched.missing:
        print(f"rtd: not in the archive: {', '.join(fetched.missing)}", file=sys.stderr)
    print("\n".join(map(str, fetched.files)))


def _day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise UsageError(f"{text} is not a date: write it as 2024-05-20") from None
    if not _FIRST_DAY <= day <= datetime.now(UTC).date() + timedelta(1):
        raise UsageError(f"there are no products for {day}: they run from 1994 to today")
    return day
