"""The document behind the status page and `rtd status`."""

import math
import time
from typing import Any

import numpy as np

from decoders.records import Epoch, Station
from decoders.records.signals import SYSTEM_NAMES, bands_of, satellite_name, systems_of
from rtd import __version__
from rtd.engine.markers import describe
from rtd.links.server import StreamServer
from rtd.monitor.displacement import displacement_document
from rtd.monitor.journal import ModeRecord
from rtd.monitor.state import DaemonState
from rtd.outputs.json_lines import rounded, solution_fields
from rtd.outputs.live import LiveOutput
from rtd.sources.source import Source
from rtd_kernels import WHY_INTERPRETED
from solvers.models.geodesy import local_axes, to_geodetic
from solvers.orbits.has_status import HasStatus
from solvers.solution import Mode, Solution

VERSION = 1


def status_document(state: DaemonState) -> dict[str, Any]:
    journal, now = state.journal, time.monotonic()
    fresh = [solution for record in journal.modes.values() if (solution := record.fresh)]
    return {
        "version": VERSION,
        "rtd": __version__,
        "kernels": {"compiled": not WHY_INTERPRETED, "reason": WHY_INTERPRETED},
        "uptime": round(now - state.started),
        "healthy": state.healthy,
        "dropped_epochs": state.dropped_epochs(),
        "modes": [_mode(state, mode) for mode in journal.modes],
        "satellites": _satellites(journal.rover_epoch, fresh[0]) if fresh else [],
        "sources": [_source(source) for source in state.sources],
        "galileo_has": journal.has and _galileo_has(journal.has),
        "markers": [_marker(*each) for each in journal.placed],
        "bases": [_base(state, each.name) for each in state.sources if each.name[:4] == "base"],
        "outputs": [_output(state, output) for output in state.outputs],
        "files": [
            {"name": name, "address": address, "protection_limit": _limit(state, name)}
            for name, address in state.addresses.items()
            if name.startswith("file")
        ],
        "points": state.points and state.points.document(),
        "sessions_saved": journal.saves,
        "base_station": state.base_station and state.base_station.document(),
        "notices": [
            {"age": round(now - when), "source": source, "message": message}
            for when, source, message in reversed(list(journal.recent))
        ],
    }


def _mode(state: DaemonState, mode: Mode) -> dict[str, Any]:
    record = state.journal.modes[mode]
    solution = record.fresh
    session = solution and solution.session
    return {
        "mode": mode.value,
        "quality": state.quality(mode).value,
        "reason": state.reason(mode),
        "counts": {quality.value: count for quality, count in record.counts.items()},
        "solution": solution and _solution(solution, record),
        "baseline": solution and rounded(baseline(solution), 3),
        "session": solution
        and session
        and {"seconds": round(solution.time - session.start), "epochs": session.epochs},
        "displacement": displacement_document(state, mode),
        "track": _track(record),
        "convergence": [
            [round(seconds, 1), *(rounded(sigma, 5) for sigma in sigmas)]
            for seconds, *sigmas in list(record.convergence)
        ],
    }


def _solution(solution: Solution, record: ModeRecord) -> dict[str, Any]:
    fields = solution_fields(solution)
    if solution.estimate and (geoid := record.geoid):
        name, separation = geoid
        fields |= {"altitude": rounded(fields["height"] - separation, 4), "geoid": name}
    return fields


def baseline(solution: Solution) -> float:
    """Metres from the base; NaN without one."""
    if solution.estimate is None or solution.base is None:
        return math.nan
    return float(np.linalg.norm(solution.estimate.position - solution.base.position))


def _track(record: ModeRecord) -> list[tuple[float, float, str]]:
    """Metres east and north of the newest position, and the quality."""
    track = list(record.track)
    if not track:
        return []
    positions = np.array([position for position, _ in track])
    offsets = ((positions - positions[-1]) @ local_axes(positions[-1]).T).round(4).tolist()
    return [(e, n, quality.value) for (e, n, _), (_, quality) in zip(offsets, track, strict=True)]


def _satellites(epoch: Epoch | None, solution: Solution | None = None) -> list[dict[str, Any]]:
    """Every satellite that is tracked, even before its orbit is known."""
    if epoch is None:
        return []
    rows: dict[int, dict[str, Any]] = {}
    columns = epoch.satellite, systems_of(epoch.satellite), bands_of(epoch.code), epoch.cn0
    for satellite, system, band, cn0 in zip(*(c.tolist() for c in columns), strict=True):
        blank: dict[str, Any] = {"azimuth": None, "elevation": None, "used": False, "cn0": {}}
        names = {"name": satellite_name(satellite), "system": SYSTEM_NAMES[system]}
        strengths = rows.setdefault(satellite, names | blank)["cn0"]
        if math.isfinite(cn0):
            strengths[band] = max(round(cn0), strengths.get(band, 0))
    if solution and solution.estimate:
        sky = solution.estimate.sky
        views = sky.satellite, np.degrees(sky.azimuth), np.degrees(sky.elevation), sky.used
        for satellite, azimuth, elevation, used in zip(*(v.tolist() for v in views), strict=True):
            view = {"azimuth": round(azimuth, 1), "elevation": round(elevation, 1), "used": used}
            rows.get(satellite, {}).update(view)
    return [rows[satellite] for satellite in sorted(rows)]


def _base(state: DaemonState, source: str) -> dict[str, Any]:
    traffic = state.journal.traffic[source]
    return {
        "name": source,
        "signals": {each["name"]: each["cn0"] for each in _satellites(traffic.epoch)},
        "messages": traffic.messages(),
    }


def _output(state: DaemonState, output: LiveOutput) -> dict[str, Any]:
    address = state.addresses[output.name]
    return {
        "name": output.name,
        "address": f"tcp://{output.endpoint}" if isinstance(output, StreamServer) else address,
        "clients": output.client_count,
        "problem": output.problem,
        "protection_limit": _limit(state, output.name),
    }


def _limit(state: DaemonState, output: str) -> dict[str, Any] | None:
    if (record := state.journal.limits.get(output)) is None:
        return None
    limit, now = record.limit, state.journal.modes[Mode.RTK].fresh
    return {
        **{axis: rounded(metres, 4) for axis, metres in limit._asdict().items()},
        "text": str(limit),
        "withholding": now is not None and limit.apply(now) is not now,
        "withheld": record.withheld,
    }


def _galileo_has(status: HasStatus) -> dict[str, Any]:
    return {
        "state": status.state.value,
        "text": status.summary,
        "in_use": status.in_use,
        "satellites": status.satellites,
        "age": None if status.age is None else round(status.age, 1),
        "pages": status.reception.pages,
        "messages": status.reception.messages,
    }


def _marker(name: str, station: Station) -> dict[str, Any]:
    place = station.position and to_geodetic(np.array(station.position))
    return {
        "name": name,
        "station_id": station.station_id,
        "latitude": place and round(math.degrees(place[0]), 9),
        "longitude": place and round(math.degrees(place[1]), 9),
        "height": place and round(place[2], 4),
        "position": station.position and [round(each, 4) for each in station.position],
        "position_source": (station.position and station.position_source) or None,
        "antenna": station.antenna or None,
        "antenna_height": round(station.antenna_offset[2], 4),
        "antenna_height_source": station.height_source or None,
        "text": "; ".join(describe(station)),
    }


def _source(source: Source) -> dict[str, Any]:
    status = source.status
    flowing = "flowing" if status.connected and status.frames else "waiting"
    return {
        "name": source.name,
        "address": str(source.address),
        "state": "standby" if status.standby else "failing" if status.problem else flowing,
        "problem": status.problem or source.warning,
        "receiver": source.setup.state.model if source.setup else "",
        "age": round(status.age, 1) if status.frames else None,
        "bytes": status.bytes,
        "frames": status.frames.total(),
        "checksum_errors": status.checksum_errors,
        "reconnects": status.reconnects,
        "interference": _interference(source),
    }


def _interference(source: Source) -> dict[str, Any] | None:
    if (report := source.interference.report()) is None:
        return None
    return report._asdict() | {"blocks": [block._asdict() for block in report.blocks]}
