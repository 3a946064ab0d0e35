import asyncio
import gzip
from collections import Counter

import numpy as np
import pytest
from pyrtcm import RTCMReader

from decoders.records import Ephemeris, Epoch, LeapSeconds, Station
from decoders.rtcm.base_stream import BaseStream
from decoders.streams.decoder import StreamContext
from decoders.ubx.encode import encode_rawx
from rtd.ntrip.caster import Caster, Mount
from tests.decoders.decoding import (
    decode_twice,
    excerpt,
    frames_of,
    noon,
    only,
    recorded_frames,
    records_of,
)
from tests.decoders.rtklib import FIXED, convbin, distances, rnx2rtkp
from tests.decoders.samples import TIME, ephemerides, epoch
from tests.rtd.live import until
from tests.support import recording, tool

PLACE = (3774088.682, -601663.035, 5089318.229)


def served(records, position=PLACE, **options):
    stream = BaseStream(**options)
    stream.serve(position)
    return b"".join(map(stream.add, records))


def heard(data):
    return only(Epoch, records_of(data, date=TIME))


def saved_by_str2str(data):
    """`data` as RTKLIB's client receives it from our caster."""
    str2str = tool("str2str")

    async def scenario():
        async with asyncio.timeout(60), Caster([Mount("BASE")], {"a": "b"}, port=0) as caster:
            pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.DEVNULL}
            url = f"ntrip://a:b@127.0.0.1:{caster.port}/BASE"
            client = await asyncio.create_subprocess_exec(str2str, "-in", url, **pipes)
            try:
                await until(lambda: caster.client_count("BASE"))
                caster.publish("BASE", data)
                return await client.stdout.readexactly(len(data))
            finally:
                client.kill()
                await client.wait()

    return asyncio.run(scenario())


@pytest.mark.parametrize("level", [4, 7])
def test_rtklib_fixes_a_real_rover_as_against_the_original_base(tmp_path, level):
    """On nothing but the ephemerides that are served."""
    base, rover = (
        excerpt(f"pairs/stromlo-rollover/{name}.rtcm3", tmp_path, 0, 0.12)
        for name in ("rover", "base")  # the first has more ephemerides
    )
    records = decode_twice(frames_of(base.read_bytes()), StreamContext(noon("2018-07-14")))
    position, start = only(Station, records)[-1].position, only(Epoch, records)[0].time
    ours = tmp_path / "served"
    ours.write_bytes(saved_by_str2str(served(records, position, level=level)))
    rover = convbin(rover, tmp_path, start)[0]
    positions = [
        rnx2rtkp(tmp_path, [rover, *convbin(each, tmp_path, start)], position, pos1_navsys=1)
        for each in (ours, base)
    ]
    assert len(distances(*positions, FIXED)) > 100
    assert distances(*positions).max() < 0.01


def test_a_real_ublox_with_tags_off_the_second_serves_as_well(tmp_path):
    base, rover, ours = (
        excerpt("pairs/m8p-static/rover.ubx", tmp_path, 0.5, 0.8),
        tmp_path / "rover.18o",
        tmp_path / "served",
    )
    rover.write_bytes(gzip.decompress(recording("pairs/m8p-static/glw1277m.18o.gz").read_bytes()))
    records = decode_twice(frames_of(base.read_bytes()))
    start = only(Epoch, records)[0].time
    assert start.seconds_of_week % 1 == pytest.approx(0.991, abs=0.002)
    ours.write_bytes(served(records, level=4))
    assert {each.time.seconds_of_week % 1 for each in heard(ours.read_bytes())} == {0}
    positions = [
        rnx2rtkp(tmp_path, [rover, *files], PLACE, pos2_maxage=0.5)
        for files in (convbin(ours, tmp_path, start), convbin(base, tmp_path))
    ]
    assert len(distances(*positions, FIXED)) > 30
    assert distances(*positions).max() < 0.01
    assert distances(*positions, FIXED).max() < 0.002


def test_nothing_is_sent_before_serve_or_after_stop_yet_locks_are_counted():
    stream = BaseStream()
    assert [stream.add(epoch(TIME + n, slip=n == 0)) for n in range(20)] == 20 * [b""]
    stream.serve(PLACE)
    (first,) = heard(stream.add(epoch(TIME + 20)))
    assert 19 < first.lock_time[0] <= 20
    stream.stop()
    assert stream.add(epoch(TIME + 21)) == b""


def test_a_fast_receiver_is_thinned_and_loses_no_slip():
    epochs = heard(served(epoch(TIME + (n / 10 - 0.004), slip=n in (0, 23)) for n in range(51)))
    assert [each.time - TIME for each in epochs] == [0, 1, 2, 3, 4, 5]
    assert [each.slip[0] for each in epochs] == [1, 0, 0, 1, 0, 0]
    assert [each.lock_time[0] for each in epochs] == pytest.approx([0, 1, 2, 0, 1, 2], abs=0.04)


def test_a_slip_waits_for_its_signals_next_phase():
    epochs = epoch(), epoch(TIME + 0.5, slip=True), epoch(TIME + 1, phase=np.nan), epoch(TIME + 2)
    assert heard(served(epochs))[-1].lock_time[0] == 0


def test_a_receiver_that_never_measures_on_the_second_is_served_and_reported():
    stream = BaseStream()
    stream.serve(PLACE)
    data = b"".join(stream.add(epoch(TIME + (n + 0.4))) for n in range(70))
    assert [each.time for each in heard(data)] == [TIME + (n + 0.4) for n in range(1, 70)]
    assert [each.kind for each in stream.take_notices()] == ["off_the_second"]


def test_each_message_has_its_interval_and_only_useful_ephemerides_go():
    names = " ".join(f"{letter}{n:02}:1C" for letter in "GRE" for n in (1, 2, 3))
    stale = ephemerides(2, TIME + -86_400)
    known = [*ephemerides(0, count=9), *ephemerides(1), *stale, LeapSeconds(18)]
    data = served([*known, *(epoch(TIME + n, names) for n in range(60))], level=4, interval=2)
    counts = Counter(frame.kind for frame in frames_of(data))
    assert counts == {
        **dict.fromkeys(("1074", "1084", "1094"), 30),
        **dict.fromkeys(("1006", "1008", "1033", "1230"), 6),
        **dict.fromkeys(("1019", "1020"), 2 * 3),
    }
    listed = BaseStream(4, interval=2).messages.split(",")
    assert {"1074(2)", "1006(10)", "1019(30)"} <= set(listed)
    assert counts.keys() <= {each[:4] for each in listed}


def test_a_new_ephemeris_goes_out_with_the_next_epoch():
    old, new = ephemerides(0, TIME + -3600, 1), ephemerides(0, TIME, 1)
    data = served([*old, epoch(), *new, epoch(TIME + 1)])
    assert [each.toe for each in only(Ephemeris, records_of(data, date=TIME))] == [
        old[0].toe,
        new[0].toe,
    ]


@pytest.mark.parametrize("biases", [None, (), (("1C", -71.94), ("2P", 19.06))])
def test_the_station_is_described_by_the_frozen_position_alone(biases):
    own = Station(9, position=(6378137.0, 0.0, 0.0), receiver="LEICA GR30", glonass_biases=biases)
    stream = BaseStream(station_id=7)
    stream.add(own)
    stream.serve(PLACE, 1.25, "TRM55971.00     NONE")
    data = stream.add(epoch(TIME, "R01:1C"))
    station = only(Station, records_of(data, date=TIME))[-1]
    assert (station.station_id, station.antenna_height) == (7, 1.25)
    assert station.position == pytest.approx(PLACE, abs=1e-6)
    assert (station.antenna, station.receiver) == ("TRM55971.00     NONE", "LEICA GR30")
    assert (station.glonass_biases is None) == (biases is None)
    assert dict(station.glonass_biases or ()) == pytest.approx(dict(biases or ()))
    judged = {frame.kind: RTCMReader.parse(frame.data) for frame in frames_of(data)}
    assert {message.DF003 for message in judged.values()} == {7}
    assert (judged["1008"].DF029, judged["1033"].DF227) == (20, 10)
    assert judged["1006"].DF023 == 1
    assert bool(judged["1230"].DF421) is (biases == ())


@pytest.mark.parametrize("arguments", [[(52.0, 7.0, 100.0)], [(np.nan, 0, 0)], [PLACE, 7.0]])
def test_what_rtcm_cannot_state_is_refused_at_once(arguments):
    with pytest.raises(ValueError, match="RTCM"):
        BaseStream().serve(*arguments)


def test_a_ublox_is_served_as_aligned_like_its_own_1230():
    own = next(x for x in recorded_frames("pairs/m8p-walk/base.ubx") if x.kind == "1230")
    records = records_of(encode_rawx(epoch(TIME, "R01:1C"), 18))
    (ours,) = (frame for frame in frames_of(served(records)) if frame.kind == "1230")
    assert RTCMReader.parse(ours.data).DF421 == RTCMReader.parse(own.data).DF421 == 1


def test_what_msm_cannot_carry_is_named_once():
    stream, signals = BaseStream(), "G01:1C G70:1C R01:1C R01:3Q R02:3Q"
    stream.serve(PLACE)
    data = b"".join(stream.add(epoch(TIME + second, signals)) for second in range(2))
    assert heard(data)[0].signal.tolist() == epoch(TIME, "G01:1C R01:1C").signal.tolist()
    named = [notice.message.partition(" is not served")[0] for notice in stream.take_notices()]
    assert named == ["GLONASS signal 3Q", "satellite G70"]
