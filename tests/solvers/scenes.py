"""Simulated and real records, and an engine to put them through after tampering with them."""

from dataclasses import replace
from datetime import datetime
from functools import cache
from itertools import islice

import numpy as np

from benchmarks.manifest import load_cases
from decoders.files import read_records
from decoders.records import Ephemeris, Epoch, GpsTime, Notice, System
from decoders.streams.decoder import StreamContext, StreamDecoder
from decoders.streams.framing import Framer
from rtd.engine.core import Engine, EngineSettings
from rtd.simulator.simulation import Simulation
from solvers.observations.sighting import sight
from solvers.observations.tracking import Tracker
from solvers.orbits.navigation import Navigation
from solvers.solution import Mode, Solution
from tests.decoders.decoding import noon, only
from tests.support import recording

START = GpsTime.from_datetime(datetime(2026, 3, 4, 10, 20))
SYSTEMS = frozenset([System.GPS, System.GALILEO])


class Scene:
    """A simulation, decoded."""

    def __init__(self, start=START, systems=SYSTEMS, **options):
        self.simulation = Simulation(start, systems=systems, **options)
        context = StreamContext(date=start)
        self._streams = [(Framer(), StreamDecoder(context)) for _ in range(2)]
        self.navigation = Navigation()

    def records(self, seconds):
        """The rover's and the base's."""
        step = self.simulation.step(self.simulation.start + seconds)
        rover, base = (
            [record for frame in framer.feed(data) for record in decoder.decode(frame)]
            for (framer, decoder), data in zip(self._streams, (step.rover, step.base), strict=True)
        )
        for ephemeris in only(Ephemeris, rover + base):
            self.navigation.add(ephemeris)
        return rover, base

    def epochs(self, seconds):
        return [only(Epoch, records)[0] for records in self.records(seconds)]

    def sighting(self, epoch, tracker=None):
        tracked = (tracker or Tracker(frozenset(System))).track(epoch)
        return sight(tracked, self.navigation.orbits_at(epoch.time))

    def error(self, solution):
        return np.linalg.norm(solution.estimate.position - self.simulation.truth(solution.time))


class Rig:
    """An engine in mode rtk, and the notices that it has given."""

    def __init__(self, base_position=None, **settings):
        given = None if base_position is None else tuple(base_position)
        self.engine = Engine(EngineSettings((Mode.RTK,), base_positions=(given,), **settings))
        self.notices = []

    def solve(self, rover, base=()):
        for record in base:
            self.notices += self.engine.add_base(record, 0)
        events = [event for record in rover for event in self.engine.add_rover(record)]
        self.notices += only(Notice, events)
        (solution,) = only(Solution, events)
        return solution

    def said(self, kind):
        return [notice.message for notice in self.notices if notice.kind == kind]


def edited(records, edit):
    return [edit(record) if isinstance(record, Epoch) else record for record in records]


def shifted(epoch, cycles):
    return replace(epoch, phase=epoch.phase + cycles)


def real_case(name):
    return load_cases(recording("cases.toml"))[name]


@cache
def _opening(name, count):
    """The rover's and the base's first epochs, and the other records, of a case."""
    case = real_case(name)
    context = StreamContext(date=noon(case["date"]))

    def read(file, **options):
        return read_records(case["folder"] / file, context, **options)

    receivers = case["rover"], case["bases"][0]["file"]
    shared = [record for file in case.get("files", []) for record in read(file)]
    rover, base = (list(read(file, observations=False)) for file in receivers)
    ours = list(islice((each for each in read(receivers[0]) if isinstance(each, Epoch)), count))
    theirs = []
    for record in read(receivers[1]):
        if isinstance(record, Epoch) and record.time - ours[0].time > -30:
            if record.time - ours[-1].time > 1:
                break
            theirs.append(record)
    return ours, theirs, shared + rover, base


def solve_real(name, count, edit=lambda epoch: epoch, **settings):
    """The solutions of a real case's first epochs, with `edit` applied to the rover's."""
    ours, theirs, rover, base = _opening(name, count)
    rig = Rig(real_case(name)["bases"][0].get("position"), **settings)
    first = rig.solve([*rover, edit(ours[0])], [*base, *theirs])
    return [first] + [rig.solve([edit(epoch)]) for epoch in ours[1:]]
