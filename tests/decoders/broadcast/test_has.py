"""Galileo HAS against its specification's annexes, real pages, and CODE's orbits."""

import gzip
import re
from itertools import islice

import numpy as np
import pytest

from decoders.broadcast import reed_solomon
from decoders.broadcast.has_pages import PAGE_BITS, HasDecoder
from decoders.files import read_records
from decoders.records import GpsTime, Notice, System
from decoders.records.corrections import (
    CodeBiasCorrections,
    HasReception,
    PhaseBiasCorrections,
    StateCorrections,
)
from decoders.records.signals import SPEED_OF_LIGHT, parse_satellite, systems_of
from decoders.streams.decoder import StreamContext
from decoders.streams.framing import crc24q
from decoders.streams.notices import Notices
from rtd.engine.shared_data import SharedData
from solvers.orbits.has_status import HasState
from solvers.solution import Unsolvable
from tests.decoders.decoding import only
from tests.support import recording

WEEK_2023, START_2023 = 2269, 532_800


def text(name):
    return gzip.decompress(recording(f"ppp/has-pages/{name}").read_bytes()).decode("latin-1")


def page(message_id, size, page_id, body, status=1):
    header = status << 22 | 1 << 18 | message_id % 32 << 13 | (size - 1) % 32 << 8 | page_id
    data = bytes(2) + header.to_bytes(3) + body
    return int.from_bytes(data) << 24 | crc24q(data)


def logged_pages(name, count):
    for line in islice(text(name).splitlines(), count):
        _, second, _, _, _, digits = line.split()
        yield int(digits, 16) >> (4 * len(digits) - PAGE_BITS), int(float(second))


def decoded(pages):
    decoder = HasDecoder(Notices())
    return [record for bits, second in pages for record in decoder.page(bits, second)]


def table(section, title, end):
    """The numbers of each satellite's line."""
    lines = re.findall(r"(?m)^([-\d.\s]+?)// ([GE]\d\d)", section.split(title)[1].split(end)[0])
    return {parse_satellite(name): list(map(float, numbers.split())) for numbers, name in lines}


def test_the_generator_matrix_is_annex_b():
    published = np.loadtxt(text("Annex_B_generator_matrix.txt.gz").splitlines(), delimiter=",")
    assert np.array_equal(reed_solomon.generator_matrix(), published)


def test_the_worked_example_of_annex_d():
    examples = re.split(
        r"END HAS MESSAGE DECODING EXAMPLE \d", text("Annex_D_decoding_example.txt.gz")
    )
    pages = []
    for number, example in enumerate(examples[:2]):
        found = re.findall(r"PID\s+(\d+)\s+// HAS encoded page\s+\[([\d ]+)\]", example)
        pages += [
            (page(number, len(found), int(n), bytes(map(int, body.split()))), 10)
            for n, body in found
        ]
    records = decoded(pages)
    states = only(StateCorrections, records)

    orbits = table(examples[0], "ORBIT CORRECTIONS", "CODE BIASES")
    ours = {
        satellite: [issue, *-row[:3]]
        for each in states
        if each.orbit is not None
        for satellite, issue, row in zip(
            each.satellite, each.ephemeris_issue, each.orbit, strict=True
        )
    }
    assert ours == {key: pytest.approx(row) for key, row in orbits.items() if row[1] != -10.24}
    assert len(ours) == 46

    clocks = table(examples[1], "Delta Clock C0:", "END MESSAGE BODY")
    ours = {
        s: c
        for each in states
        if each.clock is not None
        for s, c in zip(each.satellite, each.clock[:, 0], strict=True)
    }
    scaled = {
        key: value * (3 if key < 100 else 1) for key, [value] in clocks.items() if value != -10.24
    }
    assert ours == pytest.approx(scaled)

    biases = [
        value for row in table(examples[0], "// Code Biases", "PHASE").values() for value in row
    ]
    assert np.concatenate(
        [each.bias for each in only(CodeBiasCorrections, records)]
    ) == pytest.approx(biases)


def test_an_x20ps_own_pages():
    path = recording("ppp/has-pages/x20p-sfrbx.ubx.gz")
    records = list(islice(read_records(path, StreamContext(), observations=False), 3000))
    states = only(StateCorrections, records)
    assert {each.header.system for each in states} == {System.GPS, System.GALILEO}
    assert len({s for each in states if each.orbit is not None for s in each.satellite}) > 40
    assert max(np.abs(each.orbit).max() for each in states if each.orbit is not None) < 10
    assert not [each for each in only(Notice, records) if "HAS" in each.message]


def test_phase_biases_of_the_test_phase():
    biases = only(
        PhaseBiasCorrections, decoded(logged_pages("gale6_2022-11-06_phase_biases.txt.gz", 1500))
    )
    values = np.concatenate([each.bias for each in biases])
    assert np.isfinite(values).sum() > 50
    assert 0.02 < np.nanstd(values) < 2


@pytest.fixture(scope="module")
def logged():
    files = "SEPT1890.23P.gz", "COD0MGXFIN_20231890000_01D_05M_ORB.SP3.gz"
    paths = [recording(f"ppp/has-pages/{name}") for name in files]
    return [record for path in paths for record in read_records(path, StreamContext())]


def knowing(*records):
    shared = SharedData(None)
    for record in records:
        shared.add(record)
    return shared


def test_corrected_orbits_are_nearer_to_codes_than_the_broadcast_ones(logged):
    """Along and across track, where the satellites' antenna offsets are small."""
    shared = knowing(*logged, *decoded(logged_pages("gale6_189e.txt.gz", 5000)))
    time = GpsTime.from_week(WEEK_2023, START_2023 + 300)
    has = shared.corrections.orbits_at(time, shared.navigation)
    code, every = shared.products.orbits_at(time), np.arange(300)
    both = every[has.covers(every) & code.covers(every)]
    assert len(both) > 10
    truth, ours, broadcast = (
        orbits.at_transmission(both, time, np.zeros(len(both)))
        for orbits in (code, has, shared.navigation.orbits_at(time))
    )

    def level_error(states):
        apart, up = states.position - truth.position, truth.position
        apart -= up * (np.vecdot(apart, up) / np.vecdot(up, up))[:, None]
        return np.sqrt(np.mean(np.vecdot(apart, apart)))

    assert level_error(ours) < min(0.3, level_error(broadcast) / 2)
    clocks = SPEED_OF_LIGHT * (ours.clock - truth.clock)[systems_of(both) == System.GALILEO]
    assert clocks.std() < 0.15


def test_do_not_use_drops_every_correction_at_once(logged):
    pages = [each for each in logged_pages("gale6_189e.txt.gz", 2000) if each[1] < START_2023 + 120]
    stop = page(0, 1, 1, bytes(53), status=3), START_2023 + 120
    shared = knowing(*logged, *decoded([*pages, stop]))
    corrections, time = shared.corrections, GpsTime.from_week(WEEK_2023, START_2023 + 119)
    corrections.orbits_at(time, shared.navigation)
    with pytest.raises(Unsolvable, match="do not use"):
        corrections.orbits_at(time + 1, shared.navigation)
    assert corrections.has_status().state is HasState.DO_NOT_USE


def test_a_page_with_a_wrong_bit_counts_for_nothing():
    pages = list(logged_pages("gale6_189e.txt.gz", 200))
    assert only(HasReception, decoded(pages))[-1].messages > 0
    assert decoded((bits ^ 1 << 100, second) for bits, second in pages) == []
