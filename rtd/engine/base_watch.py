"""What a base's own phases and code say of its coordinates, and what follows from that."""

import math
from dataclasses import replace

import numpy as np

from decoders.records import Array, GpsTime, Notice
from rtd.engine.base_setups import POSITION_TOLERANCE, Setup
from solvers.base_checks import Displacement, code_displacement, kept_count, phase_displacement
from solvers.models.geodesy import to_geodetic
from solvers.models.geoid import Geoid
from solvers.observations.differences import Residuals
from solvers.orbits.navigation import Navigation

_DOUBTFUL_ERROR, _IMPOSSIBLE_ERROR = 8.0, 30.0  # m from the code position, plus three of its σ
_CODE_CHECK_INTERVAL = 600.0  # s, for as long as the phases show the antenna standing still
_SMALLEST_MOVE = 0.10  # m
_MOVE_SIGMAS = 5.0
_SETTLING_TIME = 30.0  # s in which observations may lag behind newly stated coordinates
_STATEMENT_LAG = 60.0  # s by which new coordinates may follow the break in which the antenna moved
_WANDER_RADIUS = 10.0  # m: how far a receiver's own code position strays
_HOLDS_OF_A_WANDERER = 2


def check(
    setup: Setup, before: Residuals | None, now: Residuals, comparable: bool, navigation: Navigation
) -> list[Notice]:
    """Set or clear the setup's fault. `comparable` residuals come from equal models."""
    time = now.sighting.epoch.time
    setup.first_used = setup.first_used or time
    step = phase_displacement(before, now) if before and comparable else None
    if before and step is None and (comparable or not kept_count(before, now)):
        setup.interrupted = time
        if not _wanders(setup) and _is_awaited(setup, time):
            return _release(setup)
    settling = setup.replaces and time - setup.first_used < _SETTLING_TIME
    if step and _is_move(step) and not settling:
        setup.moved = setup.moved + step.vector
        setup.fault, setup.checked = "", None
        if np.linalg.norm(setup.moved) < max(_SMALLEST_MOVE, 3 * step.sigma):
            setup.moved = np.zeros(3)  # it was put back
        elif _is_awaited(setup, time):
            return _release(setup)
        else:
            setup.fault = (
                f"{setup.name}'s antenna moved {np.linalg.norm(setup.moved):.2f} m but its "
                "coordinates did not: put it back, or survey it again; if it is on the "
                "rover's vehicle, use mode heading"
            )
            return [Notice("base_moved", setup.fault)]
    if any(setup.moved.tolist()):
        return []
    if step and setup.checked and abs(time - setup.checked) < _CODE_CHECK_INTERVAL:
        return []
    return _check_code(setup, now, navigation)


def _check_code(setup: Setup, now: Residuals, navigation: Navigation) -> list[Notice]:
    error = code_displacement(now.sighting, now.view.position, navigation.klobuchar)
    if error is None:
        return []
    # An uneven ionosphere, as near the equator, can put a code position tens of metres too low.
    east, north, up = (now.view.axes @ error.vector).tolist()
    excess = math.hypot(east, north, up / 2) - 3 * error.sigma
    message = (
        f"{setup.name}'s coordinates are {error.length:.0f} m from where its own measurements "
        "put it: check the base position"
    )
    if excess > _DOUBTFUL_ERROR and _is_above_sea_level(now.view.position, east, north, up):
        message += "; its height seems to be above sea level, and must be above the ellipsoid"
    if excess > _IMPOSSIBLE_ERROR:
        if setup.overruled:
            return _release(setup)
        known, setup.fault, setup.checked = setup.fault, setup.fault or message, None
        return [] if known else [Notice("base_position", message)]
    setup.fault, setup.checked = "", now.sighting.epoch.time
    if excess > _DOUBTFUL_ERROR and not setup.doubted:
        setup.doubted = True
        return [Notice("base_position", message)]
    return []


def _is_above_sea_level(stated: Array, east: float, north: float, up: float) -> bool:
    """Whether the geoid's height explains most of the way from `stated` to the code position."""
    separation = Geoid.egm96().separation(*to_geodetic(stated)[:2])
    return math.hypot(east, north, up - separation) < abs(separation) / 3


def judge(used: Setup, stated: Setup, step: Displacement | None, time: GpsTime) -> list[Notice]:
    """Hold the position in use against a newly stated one, unless the antenna may have moved.

    `step` is what the phases show since the last epoch used.
    """
    shift = stated.antenna_position() - used.antenna_position()
    distance = float(np.linalg.norm(shift))
    interrupted = used.interrupted and abs(time - used.interrupted) < _STATEMENT_LAG
    if used.fault or (used.doubted and distance > _WANDER_RADIUS) or (step and _is_move(step)):
        hold = False
    elif distance <= POSITION_TOLERANCE or (_wanders(used) and distance < _WANDER_RADIUS):
        hold = True
    else:
        hold = bool(step and not interrupted and np.linalg.norm(step.vector - shift) > step.length)
    if not hold:
        return [_followed(used, stated)]
    stated.held_by, used.overruled = used, (stated, time)
    used.times_held += 1
    if used.times_held > 1:
        return []
    source = f"{used.station.position_source}, held though it now states another"
    used.station = replace(used.station, position_source=source)
    message = (
        f"{used.name}'s stated position moved by {distance:.3f} m, but its phases show no move: "
        "the position in use is held, for as long as the antenna stands still"
    )
    return [Notice("base_position_held", message)]


def _release(setup: Setup) -> list[Notice]:
    """Give way to the coordinates that were overruled, from the next epoch on."""
    assert setup.overruled is not None
    (stated, _), setup.overruled = setup.overruled, None
    stated.held_by, setup.fault = None, f"{setup.name} is changing to the coordinates it stated"
    return [_followed(setup, stated)]


def _followed(used: Setup, stated: Setup) -> Notice:
    distance = math.dist(used.antenna_position(), stated.antenna_position())
    message = f"{used.name}'s stated position moved by {distance:.3f} m: starting afresh"
    return Notice("base_moved", message)


def _is_move(step: Displacement) -> bool:
    return step.length > max(_SMALLEST_MOVE, _MOVE_SIGMAS * step.sigma)


def _is_awaited(setup: Setup, time: GpsTime) -> bool:
    """Whether the observations may only now be following coordinates that were overruled."""
    return setup.overruled is not None and time - setup.overruled[1] < _SETTLING_TIME


def _wanders(setup: Setup) -> bool:
    return setup.times_held >= _HOLDS_OF_A_WANDERER
