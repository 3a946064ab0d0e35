"""PPP in the daemon: observations as RTCM over TCP, corrections from a caster, NMEA out."""

import asyncio
import gzip
import math

import numpy as np

from decoders.rtcm.encode_msm import MsmEncoder
from rtd.ntrip.caster import Caster, Mount
from solvers.models.geodesy import to_ecef
from tests.rtd.live import Process, listening_to, scrape, server, until
from tests.rtd.ppp_cases import case, epochs, error
from tests.support import recording

NAME = "aira-ssr"
LEAD = 4  # epochs by which the corrections are sent ahead, as nothing orders two sockets


def gga_position(fields):
    """The site lies north and east."""
    latitude = int(fields[2][:2]) + float(fields[2][2:]) / 60
    longitude = int(fields[4][:3]) + float(fields[4][3:]) / 60
    height = float(fields[9]) + float(fields[11])
    return to_ecef(math.radians(latitude), math.radians(longitude), height)


def test_a_recorded_correction_stream_gives_decimetres_live(tmp_path):
    navigation, stream, *others = (recording(name) for name in case(NAME)["files"])
    corrections, observed = gzip.decompress(stream.read_bytes()), epochs(NAME)
    size = len(corrections) // len(observed) + 1
    settings = tmp_path / "rtd.toml"
    settings.write_text(f'[rover]\nantenna = "{case(NAME)["antenna"]}"\n')
    rovers = []

    async def receiver(reader, writer):
        rovers.append(writer)
        await reader.read()

    async def play(rtd, caster):
        await until(lambda: rovers and caster.client_count("SSRA"))
        async with listening_to(await rtd.port("nmea1")) as lines:
            await rtd.logged("client connected")

            def fixes():
                return [line.split(",") for line in lines if line[3:6] == "GGA"]

            encoder = MsmEncoder(7, 0)
            caster.publish("SSRA", corrections[: LEAD * size])
            for index, epoch in enumerate(observed):
                caster.publish("SSRA", corrections[(index + LEAD) * size :][:size])
                rovers[0].write(b"".join(encoder.encode(epoch, 18)))
                await until(lambda count=index: len(fixes()) >= count)
            await until(lambda: len(fixes()) == len(observed))
            return fixes(), (await scrape(await rtd.port("http")))[1]

    async def scenario():
        async with server(receiver) as port, Caster([Mount("SSRA")], port=0) as caster:
            arguments = [settings, "--mode", "ppp", "--date", case(NAME)["date"]]
            arguments += ["--rover", f"tcp://127.0.0.1:{port}"]
            for source in (f"ntrip://127.0.0.1:{caster.port}/SSRA", navigation, *others):
                arguments += ["--with", source]
            with Process(tmp_path, *arguments) as rtd:
                return await play(rtd, caster)

    fixes, metrics = asyncio.run(scenario())
    east, north, up = 1000 * error(NAME, gga_position(fixes[-1]))
    target = case(NAME)["target"]
    assert np.hypot(east, north) < target["horizontal_mm"] and abs(up) < target["vertical_mm"]
    assert fixes[-1][6] == "5"
    assert metrics["rtd_solutions_total:ppp:ppp"] >= len(observed) - 10
    assert 2.3 < metrics["rtd_zenith_delay_meters:ppp"] < 2.7
