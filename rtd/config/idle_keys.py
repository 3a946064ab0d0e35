"""Keys of a configuration that have no effect beside the others given. Each gets a notice."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from decoders.records import Notice
from rtd.config.idle_options import (
    idle,
    idle_in_solving,
    idle_in_table,
    idle_limit,
    overruled_heights,
)
from rtd.config.model import Config
from rtd.config.tables import BaseStationTable, Output
from rtd.links.address import FileAddress, NtripAddress, SerialAddress
from rtd.outputs.files import TABLE_EXTENSIONS
from rtd.outputs.nmea import HEADING_SENTENCES
from solvers.solution import Mode

if TYPE_CHECKING:  # it loads pyproj
    from rtd.outputs.frames import Conversion


def idle_in_output(output: Output, mode: Mode, conversion: Conversion | None) -> Iterator[Notice]:
    extension = output.file.suffix.lower() if output.file else ""
    coordinates = output.coordinates if "coordinates" in output.model_fields_set else None
    if extension in TABLE_EXTENSIONS:
        yield from idle_in_table(extension, coordinates, bool(output.geoid), conversion, str)
    elif coordinates:
        yield idle("coordinates", f"it is for .pos and .csv files, not {extension}")
    if output.geoid and not {"GGA", "PAOGI"}.intersection(output.sentences):
        yield idle("geoid", "only GGA has an altitude, and it is not among the sentences")
    if "talker" in output.model_fields_set and set(output.sentences) == {"GSV"}:
        yield idle("talker", "GSV always has each constellation's own")
    if output.protection_limit:
        yield from idle_limit(mode, str)
    if output.base_crs and not mode.needs_base:
        yield idle("base_crs", f"mode {mode} uses no base")
    if conversion:
        if conversion.height_system and output.geoid:
            yield overruled_heights(conversion, "geoid")
        if extension in (".kml", ".gpx") and not (conversion.height_system or output.geoid):
            yield idle("crs", f"a {extension} file is always in WGS 84")


def idle_in_config(config: Config) -> Iterator[Notice]:
    """All but the outputs' keys."""
    spellings = {
        "base": "[[base]]",
        "base_position": "[[base]] position",
        "base_antenna_height": "[[base]] antenna_height",
        "antenna": "[rover] antenna",
        "length": "[heading] length",
        "mounting_angle": "[heading] mounting_angle",
    }
    settings = config.engine_settings()
    if config.base_station:  # which sends the antenna's name, whatever the mode
        settings = replace(settings, antenna=None)
    yield from idle_in_solving(settings, lambda key: spellings.get(key, f"[solver] {key}"))
    if config.displacement and config.modes == (Mode.SINGLE,):
        yield idle("[displacement]", "mode single is good only to metres", on="the displacement")
    if Mode.HEADING not in config.modes:
        for output in (each for each in config.outputs if "sentences" in each.model_fields_set):
            for name in (name for name in output.sentences if name in HEADING_SENTENCES):
                yield idle(f"the sentence {name}", "it needs mode heading")
    if any(other.has_speed for other in config.others):
        yield idle("[[with]] speed", "such a file is read whole at the start")
    if config.replay:
        yield from _idle_in_replay(config)
        return
    yield from _idle_in_sources(config)
    if "interval" in config.state.model_fields_set and config.state_directory is None:
        yield idle("[state] interval", "nothing is saved without a directory")
    if config.points and Mode.RTK not in config.modes:
        yield idle("[points]", "points are measured in mode rtk, which is not among the modes")
    if config.base_station:
        yield from _idle_in_base_station(config.base_station, config.base_station_mode)


def _idle_in_replay(config: Config) -> Iterator[Notice]:
    for table in sorted({"state", "recording", "base_station", "points"} & config.model_fields_set):
        yield idle(f"[{table}]", "the replay of a recording saves and serves nothing")
    if any(other.url for other in config.others):
        yield idle("[[with]] url", "the recording stands in for every stream")


def _idle_in_sources(config: Config) -> Iterator[Notice]:
    rover, urls = config.rover, list(config.streams().values())
    is_serial = any(isinstance(url, SerialAddress) for url in (rover.url, config.second_receiver))
    if not is_serial:
        why = "only a receiver on a serial port is set up"
        if rover.rate:
            yield idle("[rover] rate", why)
        elif rover.setup and "setup" in rover.model_fields_set:
            yield idle("[rover] setup", why)
    if rover.keep_baud and not (rover.setup and is_serial):
        yield idle("[rover] keep_baud", "only the set-up of a serial port changes a baud rate")
    if rover.approximate_position and not any(
        isinstance(url, NtripAddress) and url.gga for url in urls
    ):
        yield idle("[rover] approximate_position", "no caster is sent our position")
    pace = rover.url.speed if isinstance(rover.url, FileAddress) else 1
    if any(isinstance(url, FileAddress) and url.speed not in (1, pace) for url in urls[1:]):
        yield idle("a base's speed", "the rover sets the pace")


def _idle_in_base_station(table: BaseStationTable, mode: Mode | None) -> Iterator[Notice]:
    given = table.model_fields_set
    if "frame" in given and mode is Mode.PPP and table.position is None:
        yield idle("[base_station] frame", "a survey by PPP is in the frame of the orbits")
    if "tolerance" in given and mode is None:
        why = "no solver watches the antenna without a [[base]] or mode ppp"
        yield idle("[base_station] tolerance", why)
