"""`rtd run`: the daemon."""

import gc
import os
import signal
import sys
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn, TypeVar

import typer

from rtd.cli.options import (
    MODES,
    Date,
    Http,
    Length,
    Limit,
    MountingAngle,
    Nmea,
    input_option,
    solver_option,
)
from rtd.cli.station_options import (
    Antenna,
    AntennaHeight,
    BaseAntennaHeights,
    BasePositions,
    ElevationMask,
    Systems,
)
from rtd.config.station_flags import (
    checked_height,
    mask_in_radians,
    parse_mounting,
    parse_position,
    parse_protection_limit,
    parse_systems,
)
from rtd.errors import UsageError
from solvers.solution import Mode

if TYPE_CHECKING:
    from rtd.config.model import Config
    from rtd.daemon.service import Daemon

T = TypeVar("T")

_STOP_SIGNALS = signal.SIGTERM, signal.SIGINT


def run(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[CONFIG.toml]", help="A configuration. Flags win over its keys."),
    ] = None,
    rover: Annotated[
        str | None,
        input_option(
            "URL",
            "The receiver: serial://auto, serial:///dev/ttyUSB0?baud=460800, tcp://HOST:PORT "
            "or file://PATH.",
        ),
    ] = None,
    base: Annotated[
        list[str] | None,
        input_option(
            "URL", "Corrections: ntrip://user:password@host:2101/MOUNT. Repeat it for each base."
        ),
    ] = None,
    base_position: BasePositions = None,
    base_antenna_height: BaseAntennaHeights = None,
    antenna: Antenna = None,
    antenna_height: AntennaHeight = None,
    others: Annotated[
        list[str] | None,
        input_option(
            "URL|FILE", "More ephemerides, products or calibrations; a folder is watched.", "--with"
        ),
    ] = None,
    date: Date = None,
    mode: Annotated[
        list[Mode] | None,
        solver_option(
            "MODE",
            f"{MODES}. Repeat it to solve several side by side; --nmea serves the first. "
            "Default: rtk with a base, else single.",
        ),
    ] = None,
    length: Length = None,
    mounting_angle: MountingAngle = None,
    elevation_mask: ElevationMask = None,
    systems: Systems = None,
    nmea: Nmea = None,
    protection_limit: Limit = None,
    http: Http = None,
) -> None:
    """Solve live, and serve the positions.

        rtd run --rover serial://auto --base ntrip://user:password@caster.example.org/MOUNT
        rtd run /etc/rtd/rtd.toml

    It runs until it is stopped. `rtd status` shows how it is doing.
    """
    for number in _STOP_SIGNALS:  # until the daemon runs there is nothing to finish
        signal.signal(number, _exit_at_once)
    import asyncio

    from rtd.daemon.service import Daemon
    from rtd.logs import configure_logging

    mask_in_radians(elevation_mask)  # so that a refusal names the flag
    parse_mounting(length, mounting_angle)
    keys: dict[str, dict[str, Any]] = {
        "rover": {
            "antenna": antenna,
            "antenna_height": checked_height("--antenna-height", antenna_height),
        },
        "heading": {"length": length, "mounting_angle": mounting_angle},
        "solver": {
            "elevation_mask": elevation_mask,
            "systems": None if systems is None else [x.name for x in parse_systems(systems)],
        },
    }
    base_keys: dict[str, list[Any]] = {
        "position": [parse_position(text) for text in base_position or []],
        "antenna_height": [
            checked_height("--base-antenna-height", each) for each in base_antenna_height or []
        ],
    }
    config = merge(file, rover, base, others, mode, nmea, http, date, keys, base_keys)
    if limit := parse_protection_limit(protection_limit):
        update = {"protection_limit": limit}
        config.outputs = [output.model_copy(update=update) for output in config.outputs]
    configure_logging(config.log.level, {"json": True, "text": False}.get(config.log.format))
    asyncio.run(_serve(Daemon(config)))


def merge(
    file: Path | None = None,
    rover: str | None = None,
    bases: list[str] | None = None,
    others: list[str] | None = None,
    modes: list[Mode] | None = None,
    nmea: str | None = None,
    http: str | None = None,
    date: datetime | None = None,
    keys: dict[str, dict[str, Any]] | None = None,
    base_keys: dict[str, list[Any]] | None = None,
) -> "Config":
    """The file's configuration with the flags laid over it.

    `keys` are by table, and None if not given. The n-th of each of `base_keys` is the n-th base's.
    """
    from rtd.config.reader import make_config, read_tables
    from rtd.config.tables import LOGIN_KEYS
    from rtd.config.values import parse_path
    from rtd.links.address import FileAddress, parse_url
    from rtd.links.server import Endpoint

    if file is None and rover is None:
        raise UsageError("There is no rover: give --rover URL, or a configuration file.")
    tables = read_tables(file) if file else {}
    if rover is not None:
        table = _table(tables, "rover")
        for key in LOGIN_KEYS:  # a login is never sent to another host than it was written for
            table.pop(key, None)
        table["url"] = _flag("--rover", parse_url, rover)
        if isinstance(table["url"], FileAddress):  # so that the live configuration can replay
            table.pop("send", None)
    if bases:
        _report_replaced(tables.get("base"), base_keys or {})
        tables["base"] = [{"url": _flag("--base", parse_url, text)} for text in bases]
    if others:
        tables["with"] = [
            {"url": _flag("--with", parse_url, text)}
            if "://" in text
            else {"file": _flag("--with", parse_path, text)}
            for text in others
        ]
    if modes:
        _table(tables, "solver")["modes"] = modes
    if date:
        _table(tables, "solver")["date"] = date.date()
    if http is not None:
        _table(tables, "http")["listen"] = _flag("--http", Endpoint.parse, http)
    if nmea is not None:
        _nmea_output(tables)["listen"] = _flag("--nmea", Endpoint.parse, nmea)
    for name, values in (keys or {}).items():
        if given := {key: value for key, value in values.items() if value is not None}:
            _table(tables, name).update(given)
    for key, each in (base_keys or {}).items():
        _set_for_bases(tables, key, each)
    config = make_config(tables, file)
    if bases and config.replay:
        print("rtd: --base has no effect: the recording stands in for it", file=sys.stderr)
    return config


def _report_replaced(bases: object, base_keys: dict[str, list[Any]]) -> None:
    """The file's keys belong to the file's bases, and so are not carried over to other ones."""
    tables = [each for each in bases if isinstance(each, dict)] if isinstance(bases, list) else []
    for key in "position", "antenna_height":
        if any(key in table for table in tables) and not base_keys.get(key):
            why = f"--base replaces the whole table: give --base-{key.replace('_', '-')} too"
            print(f"rtd: [[base]] {key} has no effect: {why}", file=sys.stderr)


def _set_for_bases(tables: dict[str, Any], key: str, values: list[Any]) -> None:
    bases = tables.get("base", [])
    if not isinstance(bases, list):  # left for the checks to refuse
        return
    if len(values) > len(bases):
        flag = f"--base-{key.replace('_', '-')}"
        raise UsageError(f"There are more {flag} than bases: give one for each --base at most.")
    for table, value in zip(bases, values, strict=False):
        if isinstance(table, dict):
            table[key] = value


def _flag(name: str, parse: Callable[[str], T], text: str) -> T:
    try:
        return parse(text)
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None


def _table(tables: dict[str, Any], name: str) -> dict[str, Any]:
    """A table to write into. Anything else by that name is left for the checks to refuse."""
    table = tables.setdefault(name, {})
    return table if isinstance(table, dict) else {}


def _nmea_output(tables: dict[str, Any]) -> dict[str, Any]:
    """The first output that serves NMEA, added if there is none."""
    outputs = tables.setdefault("output", [])
    if not isinstance(outputs, list):
        return {}
    for output in outputs:
        if isinstance(output, dict) and "listen" in output and output.get("format") != "json":
            return output
    added: dict[str, Any] = {}
    outputs.append(added)
    return added


async def _serve(daemon: "Daemon") -> None:
    import asyncio

    import structlog

    gc.freeze()  # a full collection of all that is loaded by now would hold up an epoch
    task = asyncio.create_task(daemon.run())
    for number in _STOP_SIGNALS:
        asyncio.get_running_loop().add_signal_handler(
            number, lambda: task.cancelling() or task.cancel()
        )
    try:
        await task
    except asyncio.CancelledError:
        structlog.get_logger().info("stopped")
        _exit_at_once()


def _exit_at_once(*_: object) -> NoReturn:
    """A usual exit would wait for every thread, and a name look-up can block one for minutes."""
    os._exit(0)
