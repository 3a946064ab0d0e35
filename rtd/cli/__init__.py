"""The `rtd` command: one module per subcommand."""

import copy
import io
import sys
from typing import Annotated

import typer

from decoders.files import FileError
from rtd import __version__
from rtd.cli.check import check
from rtd.cli.convert import convert
from rtd.cli.demo import demo
from rtd.cli.extract import extract
from rtd.cli.help import Command
from rtd.cli.inspect import inspect
from rtd.cli.logins import check_command_name
from rtd.cli.mounts import mounts
from rtd.cli.point import point, points
from rtd.cli.products import products
from rtd.cli.run import run
from rtd.cli.solve import solve
from rtd.cli.status import status
from rtd.errors import NoResultError, UsageError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 100},
    epilog="`rtd COMMAND --help` gives a command's options and an example. Try `rtd demo` first.",
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rtd {__version__}")
        raise typer.Exit


@app.callback()
def _rtd(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Centimetre GNSS positions from raw measurements, live or from files."""


for _command in (
    *(run, solve, demo, inspect, convert, extract),
    *(status, point, points, mounts, products, check),
):
    app.command(cls=Command)(_command)


def _app_for(words: list[str]) -> typer.Typer:
    """With the named command alone: typer takes a while over each command's options."""
    named = [c for c in app.registered_commands if c.callback and c.callback.__name__ in words]
    lean = copy.copy(app)
    lean.registered_commands = named or app.registered_commands
    return lean


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a locale may lack ° or a station's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        check_command_name(sys.argv[1:])
        _app_for(sys.argv[1:2])(prog_name="rtd")
    except (UsageError, FileError, NoResultError) as error:
        print(f"rtd: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, NoResultError) else 2)
