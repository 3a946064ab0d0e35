"""What the demo prints: each solution beside the truth that only the simulation knows."""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

from decoders.records import Array
from rtd.links.server import Endpoint
from rtd.simulator.field import AXES
from rtd.simulator.live import Receivers
from rtd.simulator.simulation import Simulation
from solvers.solution import Mode, Quality, Solution

_HEADING = (
    "time          state         mode          satellites  speed m/s   error east  north     up"
)


class Scoreboard:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._counts: Counter[tuple[Mode, Quality]] = Counter()
        self._squares: dict[tuple[Mode, Quality], Array] = {}  # m², of errors east, north and up
        self._heading_squares = 0.0  # square degrees

    def introduction(self, receivers: Receivers, endpoints: Mapping[str, Endpoint]) -> str:
        distance = np.linalg.norm(
            self._simulation.truth(self._simulation.start) - self._simulation.base_position
        )
        return (
            "SIMULATED: the sky, the rover and the base are made up. The daemon is the real one.\n"
            f"  Rover  a tractor that sends UBX, at {receivers.rover_url}\n"
            f"  Base   {distance / 1000:.1f} km away, sending RTCM 3, at {receivers.base_url}\n"
            f"  NMEA   tcp://{endpoints['nmea1']}\n"
            f"  Status http://{endpoints['http']}/\n"
            f"Errors are against the simulated truth. Ctrl-C stops.\n\n{_HEADING}"
        )

    def add(self, solution: Solution) -> str | None:
        """A line for each whole second."""
        kind = solution.mode, solution.quality
        self._counts[kind] += 1
        utc = solution.time.to_utc(solution.leap_seconds, decimals=1)
        line = f"{utc:%H:%M:%S} UTC  {solution.quality:<14}{solution.mode:<14}"
        if solution.mode is Mode.HEADING:
            line += self._of_heading(solution)
        elif estimate := solution.estimate:
            error = AXES @ (estimate.position - self._simulation.truth(solution.time))
            self._squares[kind] = self._squares.get(kind, 0.0) + error**2
            speed = math.nan if estimate.velocity is None else np.linalg.norm(estimate.velocity)
            east, north, up = 1000 * error
            line += f"{estimate.satellites_used:>10}{speed:>11.1f}"
            line += f"{east:>+z13.0f}{north:>+z7.0f}{up:>+z7.0f} mm"
        return None if utc.microsecond else f"{line}  {solution.reason}".rstrip()

    def _of_heading(self, solution: Solution) -> str:
        if solution.heading is None or solution.quality is not Quality.FIXED:
            return ""
        degrees = math.degrees(solution.heading.heading)
        error = (degrees - self._simulation.true_heading(solution.time) + 180) % 360 - 180
        self._heading_squares += error**2
        return f"{degrees:>20.2f}°{error:>+z12.2f}°"

    def conclusion(self) -> str:
        lines = [""]
        for mode in dict.fromkeys(mode for mode, _ in self._counts):
            counts = {quality: self._counts[mode, quality] for quality in reversed(Quality)}
            best = next(quality for quality, count in counts.items() if count)
            line = f"{mode}: {counts[best]} of {sum(counts.values())} simulated epochs {best}"
            if mode is Mode.HEADING:
                if best is Quality.FIXED:
                    rms = math.sqrt(self._heading_squares / counts[best])
                    line += f", with an RMS error of {rms:.2f}°"
            elif best is not Quality.NONE:
                east, north, up = 1000 * np.sqrt(self._squares[mode, best] / counts[best])
                line += f", with RMS errors of {east:.1f}, {north:.1f} and {up:.1f} mm"
            lines.append(f"{line}.")
        return "\n".join(lines)
