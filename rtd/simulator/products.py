"""The true orbits, clocks and antennas of the simulated sky, as product files for PPP."""

from pathlib import Path

import numpy as np

from decoders.records import Array, GpsTime, System
from decoders.records.gpstime import DAY
from decoders.records.signals import SPEED_OF_LIGHT, band_frequency, satellite_name, system_of
from rtd.simulator.constellation import constellation
from rtd.simulator.simulation import ROVER, SYSTEMS
from rtd.simulator.sky import Sky

INTERVAL = 60  # s; longer ones would not follow the truth through a change of ephemeris
_GPS_ORIGIN = 44244  # Modified Julian Date
_NAMES_A_LINE = 17


def write_sp3(
    folder: Path, start: GpsTime, duration: float, systems: frozenset[System] = SYSTEMS
) -> Path:
    """An SP3-d file, in a name of its own, that covers `duration` s from `start`."""
    margin = 10 * INTERVAL  # for interpolation
    first = GpsTime(start.nanoseconds - start.nanoseconds % (INTERVAL * 10**9)) + -margin
    times = [first + seconds for seconds in range(0, int(duration) + 2 * margin, INTERVAL)]
    sky = Sky(systems)
    names = [satellite_name(satellite) for satellite in sky.satellites.tolist()]
    lines = _header(first, len(times), names)
    for time in times:
        sky.advance(time)
        state = sky.states(time)
        relativity = -2 * np.vecdot(state.position, state.velocity) / SPEED_OF_LIGHT**2
        clock = state.clock - relativity - _ionosphere_free_delay(sky)
        rows = np.column_stack([state.position / 1e3, 1e6 * clock]).tolist()
        lines.append(f"*  {_calendar(time)}")
        lines += (
            "P{}{:14.6f}{:14.6f}{:14.6f}{:14.6f}".format(name, *row)
            for name, row in zip(names, rows, strict=True)
        )
    path = folder / f"simulated-{start.to_datetime(0):%Y%m%dT%H%M%S}.sp3"
    path.write_text("\n".join([*lines, "EOF", ""]))
    return path


def write_antex(folder: Path) -> Path:
    """An ANTEX file, which says that each satellite sends from its centre of mass."""
    lines = [("     1.4            M", "ANTEX VERSION / SYST"), ("A", "PCV TYPE / REFANT")]
    lines.append(("", "END OF HEADER"))
    for craft in constellation(SYSTEMS):
        name = satellite_name(craft.satellite)
        band = f"   {name[0]}0{ROVER.codes[system_of(craft.satellite)][0][0]}"
        lines += [
            ("", "START OF ANTENNA"),
            (f"{'SIMULATED':20}{name}", "TYPE / SERIAL NO"),
            ("     0.0", "DAZI"),
            ("     0.0  17.0  17.0", "ZEN1 / ZEN2 / DZEN"),
            ("     1", "# OF FREQUENCIES"),
            ("  1980     1     6     0     0    0.0000000", "VALID FROM"),
            (band, "START OF FREQUENCY"),
            ("      0.00" * 3, "NORTH / EAST / UP"),
            ("   NOAZI" + "    0.00" * 2, ""),
            (band, "END OF FREQUENCY"),
            ("", "END OF ANTENNA"),
        ]
    path = folder / "simulated.atx"
    path.write_text("".join(f"{data:60}{label}".rstrip() + "\n" for data, label in lines))
    return path


def _ionosphere_free_delay(sky: Sky) -> Array:
    """Seconds of group delay that a precise clock takes in."""
    systems = [system_of(satellite) for satellite in sky.satellites.tolist()]
    bands = [[int(code[0]) for code in ROVER.codes[system]] for system in systems]
    squares = np.square(
        [[band_frequency(s, band) for band in pair] for s, pair in zip(systems, bands, strict=True)]
    )
    delays = sky.group_delay(sky.satellites.repeat(2), np.ravel(bands)).reshape(-1, 2)
    delay: Array = np.diff(squares * delays)[:, 0] / np.diff(squares)[:, 0] / SPEED_OF_LIGHT
    return delay


def _header(first: GpsTime, epochs: int, names: list[str]) -> list[str]:
    day, seconds = divmod(first.nanoseconds // 10**9, DAY)
    slots = names + ["  0"] * _NAMES_A_LINE * 5
    starts = range(0, max(len(names), 5 * _NAMES_A_LINE), _NAMES_A_LINE)
    return [
        f"#dP{_calendar(first)} {epochs:7d} ORBIT IGS20 FIT  SIM",
        f"## {first.week:4d} {first.seconds_of_week:15.8f} {INTERVAL:14.8f} "
        f"{_GPS_ORIGIN + day:5d} {seconds / DAY:15.13f}",
        *(
            f"+  {'' if at else len(names):>3}   {''.join(slots[at : at + _NAMES_A_LINE])}"
            for at in starts
        ),
        *(f"++{'':7}{'  0' * _NAMES_A_LINE}" for _ in starts),
        "%c M  cc GPS ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        "%c cc cc ccc ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        *2 * ["%f  0.0000000  0.000000000  0.00000000000  0.000000000000000"],
        *2 * ["%i    0    0    0    0      0      0      0      0         0"],
        *4 * ["/* SIMULATED"],
    ]


def _calendar(time: GpsTime) -> str:
    at = time.to_datetime(0)
    return f"{at.year} {at.month:2d} {at.day:2d} {at.hour:2d} {at.minute:2d} {at.second:11.8f}"
