"""The `rtd` command: one module per subcommand."""

import io
import sys
from importlib import import_module
from typing import Annotated

import typer

from decoders.files import FileError
from rtd import __version__
from rtd.cli.help import Command
from rtd.cli.logins import check_command_name
from rtd.errors import NoResultError, UsageError

# In the order of `--help`. Each is the function of its name, in the module of its name.
_COMMANDS = (
    *("run", "solve", "demo", "inspect", "convert", "extract"),
    *("status", "point", "points", "mounts", "products", "check"),
)
_OTHER_MODULES = {"points": "point"}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rtd {__version__}")
        raise typer.Exit


def _rtd(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Centimetre GNSS positions from raw measurements, live or from files."""


def application(command: str = "") -> typer.Typer:
    """With that command alone, if there is one of the name: each takes a while to load."""
    app = typer.Typer(
        callback=_rtd,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"max_content_width": 100},
        epilog="`rtd COMMAND --help` gives a command's options and an example. "
        "Try `rtd demo` first.",
    )
    for name in [command] if command in _COMMANDS else _COMMANDS:
        module = import_module(f"rtd.cli.{_OTHER_MODULES.get(name, name)}")
        app.command(cls=Command)(getattr(module, name))
    return app


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a locale may lack ° or a station's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        check_command_name(sys.argv[1:])
        application(*sys.argv[1:2])(prog_name="rtd")
    except (UsageError, FileError, NoResultError) as error:
        print(f"rtd: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, NoResultError) else 2)
