"""What the demo prints: each solution beside the truth that only the simulation knows."""

import math
from collections.abc import Mapping

import numpy as np

from rtd.outputs.server import Endpoint
from rtd.simulator.field import AXES
from rtd.simulator.live import Receivers
from rtd.simulator.simulation import Simulation
from solvers.solution import Quality, Solution

_HEADING = "time          state         satellites  speed m/s   error east  north     up"


class Scoreboard:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._epochs = self._fixed = 0
        self._squares = np.zeros(3)  # m², of the fixed errors east, north and up

    def introduction(self, receivers: Receivers, endpoints: Mapping[str, Endpoint]) -> str:
        distance = np.linalg.norm(
            self._simulation.truth(self._simulation.start) - self._simulation.base_position
        )
        return (
            "SIMULATED: the sky, the rover and the base are made up. The daemon is the real one.\n"
            f"  Rover  a tractor that sends UBX, at {receivers.rover_url}\n"
            f"  Base   {distance / 1000:.1f} km away, sending RTCM 3, at {receivers.base_url}\n"
            f"  NMEA   tcp://{endpoints['nmea1']}\n"
            f"  HTTP   http://{endpoints['http']}/metrics\n"
            f"Errors are against the simulated truth. Ctrl-C stops.\n\n{_HEADING}"
        )

    def add(self, solution: Solution) -> str | None:
        """A line for each whole second."""
        self._epochs += 1
        utc = solution.time.to_utc(solution.leap_seconds, decimals=1)
        line = f"{utc:%H:%M:%S} UTC  {solution.quality:<14}"
        if estimate := solution.estimate:
            error = AXES @ (estimate.position - self._simulation.truth(solution.time))
            if solution.quality is Quality.FIXED:
                self._fixed += 1
                self._squares += error**2
            speed = math.nan if estimate.velocity is None else np.linalg.norm(estimate.velocity)
            east, north, up = 1000 * error
            line += f"{estimate.satellites_used:>10}{speed:>11.1f}"
            line += f"{east:>+z13.0f}{north:>+z7.0f}{up:>+z7.0f} mm"
        return None if utc.microsecond else f"{line}  {solution.reason}".rstrip()

    def conclusion(self) -> str:
        text = f"\n{self._fixed} of {self._epochs} simulated epochs fixed"
        if not self._fixed:
            return f"{text}."
        east, north, up = 1000 * np.sqrt(self._squares / self._fixed)
        return f"{text}, with RMS errors of {east:.1f}, {north:.1f} and {up:.1f} mm."
