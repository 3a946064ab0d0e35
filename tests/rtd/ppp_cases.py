"""Real PPP recordings through the engine, as they are or with faults put in."""

import functools
from dataclasses import replace
from datetime import datetime

import numpy as np

from benchmarks.manifest import load_cases
from decoders.files import read_records
from decoders.records import Epoch, Notice, Station
from decoders.records.signals import SPEED_OF_LIGHT, bands_of
from rtd.dating import stream_context
from rtd.engine.core import Engine, EngineSettings
from solvers.models.geodesy import local_axes, ranges_and_directions
from solvers.solution import Mode
from tests.support import recording


@functools.cache
def case(name):
    return (load_cases(recording("cases.toml")) | load_cases(recording("ppp-fixed.toml")))[name]


@functools.cache
def records(name, file):
    context = stream_context(datetime.fromisoformat(case(name)["date"]))
    return [r for r in read_records(recording(file), context) if not isinstance(r, Notice)]


def epochs(name):
    return [each for each in records(name, case(name)["rover"]) if isinstance(each, Epoch)]


def error(name, position):
    """East, north and up."""
    truth = np.array(case(name)["truth"])
    return local_axes(truth) @ (position - truth)


class Run:
    """An engine that has read a case's files, but for those whose names hold `without`."""

    def __init__(self, name, mode=Mode.PPP, method=None, without=()):
        self.engine = Engine(EngineSettings((mode,), method, antenna=case(name).get("antenna")))
        self.solutions, self.notices = [], []
        for file in case(name)["files"]:
            if not any(word in file for word in without):
                self.feed(records(name, file))
        self.feed(r for r in records(name, case(name)["rover"]) if isinstance(r, Station))

    def feed(self, stream):
        for event in (event for record in stream for event in self.engine.add_rover(record)):
            (self.notices if isinstance(event, Notice) else self.solutions).append(event)
        return self

    @property
    def final(self):
        return self.engine.finish(self.solutions[-1])[-1].estimate

    @property
    def report(self):
        return self.engine.reports()[0]


def slipped(epoch, satellite, cycles):
    """With `cycles`, by band, added to a satellite's phases and no flag."""
    added = np.array([cycles.get(band, 0) for band in bands_of(epoch.code).tolist()])
    return replace(epoch, phase=epoch.phase + added * (epoch.satellite == satellite))


def lengthened(epoch, code, phase):
    """With metres added to the codes and to the phases."""
    cycles = phase * epoch.frequency / SPEED_OF_LIGHT
    return replace(epoch, pseudorange=epoch.pseudorange + code, phase=epoch.phase + cycles)


def carried(name, stream, shift):
    """The epochs as measured `shift(index)` metres east, north and up from the real antenna."""
    products, truth = Run(name).engine.shared_data.products, np.array(case(name)["truth"])
    for index, epoch in enumerate(stream):
        orbits = products.orbits_at(epoch.time)
        epoch = epoch.select(orbits.covers(epoch.satellite) & np.isfinite(epoch.pseudorange))
        sky = orbits.at_transmission(epoch.satellite, epoch.time, epoch.pseudorange).position
        there = truth + np.array(shift(index)) @ local_axes(truth)
        longer = ranges_and_directions(there, sky)[0] - ranges_and_directions(truth, sky)[0]
        yield lengthened(epoch, longer, longer)
