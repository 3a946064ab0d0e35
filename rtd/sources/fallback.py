"""A base that is connected only while those before it fail."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence

from rtd.logs import LimitedLog
from rtd.sources.source import Source

SILENCE_TIMEOUT = 20.0  # s without observations that count as failure: before the last ones expire
RECOVERY_TIME = 60.0  # s that a preferred base must deliver before the fallback is left
POLL_INTERVAL = 0.5  # s


def _delivers(source: Source) -> bool:
    """One that has only just started gets the benefit of the doubt."""
    status = source.status
    observing = time.monotonic() - status.last_observation < SILENCE_TIMEOUT
    return observing and not (status.standby or status.problem)


async def stand_by(
    source: Source, preferred: Sequence[Source], follow: Callable[[], Awaitable[None]]
) -> None:
    """Run `follow` while none of `preferred` delivers. Those keep trying, and so may return."""
    log, status = LimitedLog(source=source.name), source.status
    while True:
        status.standby, status.problem = True, ""
        while any(map(_delivers, preferred)):  # noqa: ASYNC110
            await asyncio.sleep(POLL_INTERVAL)
        status.standby = False
        status.last_frame = status.last_observation = time.monotonic()
        log.warning("fallback", "no preferred base delivers: using this fallback")
        following = asyncio.ensure_future(follow())
        try:
            failed = time.monotonic()
            while time.monotonic() - failed < RECOVERY_TIME:
                await asyncio.sleep(POLL_INTERVAL)
                if not any(map(_delivers, preferred)):
                    failed = time.monotonic()
        finally:
            following.cancel()
            await asyncio.wait([following])
        log.info("standby", "a preferred base is back: leaving this fallback")
