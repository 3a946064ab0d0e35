"""The base station's side of the network: its own caster, and the push to another."""

import asyncio
import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from rtd.base_station.site import Site
from rtd.base_station.station import BaseStation
from rtd.config.model import Config
from rtd.config.tables import BaseStationTable
from rtd.links.address import NtripAddress
from rtd.links.server import Endpoint
from rtd.ntrip.caster import Caster, Mount
from rtd.ntrip.uplink import Uplink
from solvers.models.geodesy import to_geodetic


class BaseService:
    """Listens while entered with `async with`. Making one raises UsageError."""

    def __init__(self, config: Config, table: BaseStationTable) -> None:
        self.station = BaseStation(
            table,
            config.base_station_mode,
            config.rover.antenna,
            config.state_directory,
            self._send,
        )
        self._mount = Mount(table.mount, messages=self.station.stream.messages)
        listen = table.listen
        self.caster = Caster(
            [self._mount], table.users(), listen.host, listen.port, table.max_clients
        )
        self.uplink = Uplink(table.push) if isinstance(table.push, NtripAddress) else None
        self._described: Site | None = None

    async def __aenter__(self) -> Self:
        self._loop = asyncio.get_running_loop()
        await self.caster.__aenter__()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.caster.__aexit__()

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint(self.caster.host, self.caster.port)

    @property
    def clients(self) -> int:
        return self.caster.client_count(self._mount.name)

    def _send(self, data: bytes) -> None:
        """Runs in the worker's thread."""
        self._loop.call_soon_threadsafe(self._publish, data)

    def _publish(self, data: bytes) -> None:
        if (site := self.station.site) and site is not self._described:
            self._described = site
            latitude, longitude = map(math.degrees, to_geodetic(np.array(site.position))[:2])
            self.caster.describe(replace(self._mount, latitude=latitude, longitude=longitude))
        self.caster.publish(self._mount.name, data)
        if self.uplink:
            self.uplink.publish(data)

    def document(self) -> dict[str, Any]:
        """For the status page."""
        station, site, uplink = self.station, self.station.site, self.uplink
        return {
            "state": station.state.value,
            "reason": station.reason,
            "progress": round(station.progress, 3),
            "moved": station.has_moved,
            "checked": station.is_checked,
            "displacement": station.displacement and round(station.displacement, 4),
            "position": site and site.position,
            "frame": site and site.frame,
            "epoch": site and site.epoch,
            "address": f"{self.endpoint}/{self._mount.name}",
            "clients": self.clients,
            "push": uplink
            and {
                "address": str(uplink.address),
                "connected": uplink.status.connected,
                "problem": uplink.status.problem,
            },
        }
