"""A watched structure's displacement, as metrics and as a part of the status."""

import math
from collections.abc import Iterator
from typing import Any

from rtd.monitor.state import DaemonState
from rtd.outputs.json_lines import rounded
from rtd.survey.displacement import Displaced
from solvers.models.geodesy import to_geodetic
from solvers.solution import Mode

_AXES, _DIRECTIONS = ("east", "north", "up"), ("horizontal", "vertical")

_Family = tuple[str, str, str, list[tuple[str | float, ...]]]  # name, meaning, labels and rows


def _results(state: DaemonState, mode: Mode) -> dict[str, Displaced | None]:
    watch = state.watch.modes[mode]
    return {"latest": watch.latest(state.journal.modes[mode].fresh), "closed": watch.closed}


def displacement_metrics(state: DaemonState) -> Iterator[_Family]:
    results = [
        (mode, result, displaced)
        for mode in state.watch.modes
        for result, displaced in _results(state, mode).items()
        if displaced
    ]
    for name, meaning, axes, attribute in (
        ("displacement", "Of the marker from its reference.", _AXES, "local"),
        ("displacement_distance", "Its size.", _DIRECTIONS, "distances"),
        ("displacement_uncertainty", "Exceeded once in 1,000.", _DIRECTIONS, "uncertainty"),
    ):
        rows: list[tuple[str | float, ...]] = [
            (mode, result, axis, value)
            for mode, result, displaced in results
            for axis, value in zip(axes, getattr(displaced, attribute), strict=True)
        ]
        yield f"{name}_meters", meaning, "mode result axis", rows
    config = state.watch.config
    limits = zip(_DIRECTIONS, config.limit, strict=True) if config and config.limit else ()
    yield "displacement_limit_meters", "As configured.", "axis", list(limits)
    if config and config.coordinates:
        yield from _coordinate_metrics(state)


def _coordinate_metrics(state: DaemonState) -> Iterator[_Family]:
    places = {
        mode: to_geodetic(solution.estimate.position)
        for mode, record in state.journal.modes.items()
        if (solution := record.fresh) and solution.estimate
    }
    for index, name in enumerate(("latitude_degrees", "longitude_degrees", "height_meters")):
        scale = math.degrees(1) if name.endswith("degrees") else 1.0
        rows: list[tuple[str | float, ...]] = [(m, scale * p[index]) for m, p in places.items()]
        yield f"position_{name}", "Of the marker, on the ellipsoid.", "mode", rows


def displacement_document(state: DaemonState, mode: Mode) -> dict[str, Any] | None:
    """None unless the configuration asks for a watch."""
    config, watch = state.watch.config, state.watch.modes.get(mode)
    if config is None or watch is None:
        return None
    return {
        "reference": watch.reference and watch.reference.model_dump(),
        "settled": watch.is_settled,
        "limit": config.limit and dict(zip(_DIRECTIONS, config.limit, strict=True)),
        "warning": watch.warning,
        **{result: each and _fields(each) for result, each in _results(state, mode).items()},
    }


def _fields(displaced: Displaced) -> dict[str, Any]:
    keys = *_AXES, *(f"uncertainty_{each}" for each in _DIRECTIONS)
    values = (rounded(each, 4) for each in (*displaced.local, *displaced.uncertainty))
    return {"gps_time": str(displaced.time), **dict(zip(keys, values, strict=True))}
