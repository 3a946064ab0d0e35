"""`rtd inspect`: what a file or a live source holds."""

from __future__ import annotations

import json
import math
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from decoders.printable import printable
from rtd.cli.options import Date, output_option
from rtd.dating import stream_context
from rtd.errors import NoResultError, UsageError

if TYPE_CHECKING:
    from decoders.streams.framing import Frame
    from decoders.streams.week_resolution import StreamContext
    from rtd.links.address import Address

LISTEN_TIME = 5.0  # s after the first frame
FIRST_FRAME_TIMEOUT = 15.0  # s to wait for that frame
_BYTE_LIMIT = 8 << 20  # from a source that is faster than any receiver
_LABEL_WIDTH = 13

Report = dict[str, Any]


def inspect(
    source: Annotated[
        str, typer.Argument(metavar="FILE|URL", help="A file, or a source to listen to for 5 s.")
    ],
    date: Date = None,
    as_json: Annotated[bool, output_option("", "Print one JSON object.", "--json")] = False,
) -> None:
    """Show what a file or a live source holds.

        rtd inspect rover.ubx
        rtd inspect serial://auto

    It lists the messages, epochs, signals, ephemerides and station.
    """
    context = stream_context(date)
    if "://" in source:
        from rtd.links.address import FileAddress, parse_url

        address = parse_url(source)
        if isinstance(address, FileAddress):
            report, problem = _inspect_file(address.path, context)
        else:
            report, problem = _inspect_live(address, context)
    else:
        report, problem = _inspect_file(Path(source), context)
    if as_json:
        print(json.dumps(report, indent=2))
    elif not problem:
        for label, text in _describe(report):
            lines = textwrap.wrap(printable(text), 100 - _LABEL_WIDTH, break_on_hyphens=False)
            print(label.ljust(_LABEL_WIDTH) + ("\n" + " " * _LABEL_WIDTH).join(lines))
    if problem:
        raise NoResultError(f"{report['source']}: {problem}")


def _inspect_file(path: Path, context: StreamContext) -> tuple[Report, str | None]:
    """The report, and why it is empty if it is."""
    from decoders.files import read_records
    from decoders.files.kinds import RAW, file_kind
    from decoders.files.opening import BLOCK, open_decompressed
    from decoders.records import Notice
    from decoders.streams.framing import Framer
    from decoders.streams.inventory import Summary

    if path.is_char_device() or path.is_fifo():
        raise UsageError(f"{path} is not a regular file. For a serial port, give serial://{path}.")
    summary, framer, kind = Summary(), Framer(), file_kind(path)
    problem = None

    def frames() -> Iterator[Frame]:
        nonlocal framer
        framer = Framer()
        with open_decompressed(path) as file:
            while block := file.read(BLOCK):
                yield from framer.feed(block)
        yield from framer.finish()

    if kind != RAW:
        summary.add(read_records(path, context))
    else:
        summary.add_stream(frames, context)
        if not summary.messages:
            problem = framer.diagnosis() or "The file is empty."
            summary.notices.append(Notice("no_frames", problem))
        elif advice := framer.unread_format():
            summary.notices.append(Notice("unread_format", advice))
        elif framer.cut_short:
            summary.notices.append(Notice("cut_frame", "The last frame is cut short."))
    damage = {"discarded_bytes": framer.discarded_bytes, "checksum_errors": framer.checksum_errors}
    return {"source": str(path), "kind": kind, **summary.as_dict(), **damage}, problem


def _inspect_live(address: Address, context: StreamContext) -> tuple[Report, str | None]:
    import asyncio

    from decoders.records import Notice
    from decoders.streams.inventory import Summary
    from rtd.logs import configure_logging
    from rtd.sources.source import Source

    source = Source("inspect", address)
    status = source.status
    frames: list[Frame] = []

    async def keep(delivered: list[Frame]) -> None:
        if status.bytes < _BYTE_LIMIT:
            frames.extend(delivered)

    async def listen() -> None:
        loop, reading = asyncio.get_running_loop(), asyncio.create_task(source.run(keep))
        started = loop.time()
        deadline = started + FIRST_FRAME_TIMEOUT
        # A source tries again for ever; here its first failure is the answer.
        while loop.time() < deadline and not status.errors and not reading.done():
            await asyncio.wait([reading], timeout=0.05)
            if frames:
                deadline = min(deadline, loop.time() + LISTEN_TIME)
            elif status.problem and status.bytes and loop.time() > started + LISTEN_TIME:
                break
        reading.cancel()
        with suppress(asyncio.CancelledError):
            await reading

    configure_logging("error")  # the report tells what the source would log
    asyncio.run(listen())
    summary = Summary()
    summary.add_stream(lambda: frames, context)
    problem = status.problem or (None if frames else f"No data came in {FIRST_FRAME_TIMEOUT:g} s.")
    if problem:
        summary.notices.append(Notice("source", problem))
    damage = {"discarded_bytes": status.discarded_bytes, "checksum_errors": status.checksum_errors}
    report = {"source": str(address), "kind": "a live stream", **summary.as_dict(), **damage}
    return report, None if frames else problem


def _describe(report: Report) -> Iterator[tuple[str, str]]:
    """The report as lines, each with its label."""
    yield "Source", f"{report['source']}: {report['kind']}"
    if report["messages"]:
        yield "Messages", ", ".join(f"{kind}×{count}" for kind, count in report["messages"].items())
    if report["antennas"]:
        yield "Antennas", str(report["antennas"])
        return
    if report["event_marks"]:
        yield "Event marks", str(report["event_marks"])
        if not report["messages"] and not report["epochs"]:
            yield from (("Notice", notice["message"]) for notice in report["notices"])
            return
    yield "Epochs", _describe_epochs(report)
    label = "Signals"
    for system, by_code in report["signals"].items():
        codes = ", ".join(f"{code} on {len(names)}" for code, names in sorted(by_code.items()))
        yield label, f"{system}: {codes} of {len(set().union(*by_code.values()))} satellites"
        label = ""
    if report["epochs"]:
        yield "Phases", f"{report['phases']}, with {report['slips']} flagged as slips"
    systems = (
        f"{system} {sum(counts.values())} for {len(counts)} satellites"
        for system, counts in report["ephemerides"].items()
    )
    yield "Ephemerides", ", ".join(systems) or "none"
    yield from _describe_corrections(report)
    if report["station"]:
        yield from _describe_station(report["station"])
    if report["messages"]:
        skipped, failed = report["discarded_bytes"], report["checksum_errors"]
        damage = f"{skipped} bytes outside frames, {failed} failed checksums"
        yield "Damage", damage if skipped else "none"
    for notice in report["notices"]:
        yield "Notice", notice["message"]


def _describe_corrections(report: Report) -> Iterator[tuple[str, str]]:
    from decoders.rtcm.ssr_messages import MESSAGE_NAMES

    known = [item for item in sorted(MESSAGE_NAMES.items()) if str(item[0]) in report["messages"]]
    if known:
        yield "Corrections", ", ".join(f"{number} {name}" for number, name in known)
    if counts := [f"{kind} for {len(names)}" for kind, names in report["corrections"].items()]:
        frame = report["correction_frame"]
        yield "", f"{', '.join(counts)} satellites" + (f", in {frame}" if frame else "")


def _describe_epochs(report: Report) -> str:
    if not report["epochs"]:
        cure = ": positioning needs RTCM MSM4 to MSM7, RXM-RAWX, MeasEpoch or RANGE"
        return "none" + (cure if report["messages"] and not report["corrections"] else "")
    text = f"{report['epochs']}, from {report['start']} to {report['end']} GPS time"
    if interval := report["interval"]:
        text += f", at {1 / interval:.3g} Hz" if 0 < interval <= 1 else f", every {interval:g} s"
    return text


def _describe_station(station: dict[str, Any]) -> Iterator[tuple[str, str]]:
    import numpy as np

    from solvers.models.geodesy import to_geodetic

    labels = {"station_id": "id", "name": "name", "receiver": "receiver", "antenna": "antenna"}
    known = [
        f"{word} {station[key]}" for key, word in labels.items() if station[key] not in (None, "")
    ]
    yield "Station", ", ".join(known) or "unnamed"
    if station["position"] is None:
        yield "", "no coordinates: as a base it needs RTCM 1005 or 1006, or --base-position"
        return
    latitude, longitude, height = to_geodetic(np.array(station["position"]))
    yield "", "ECEF {:.4f}, {:.4f}, {:.4f} m".format(*station["position"])
    angles = f"latitude {math.degrees(latitude):.8f}°, longitude {math.degrees(longitude):.8f}°"
    yield "", f"{angles}, ellipsoidal height {height:.3f} m"
