"""Tells systemd that we are ready, how we are doing, and that the engine has not hung."""

import asyncio
import os
import socket
from collections.abc import Callable
from contextlib import suppress

_STATUS_INTERVAL = 2.0  # s


def notify(message: str) -> None:
    """sd_notify(3). Does nothing outside a service."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if address.startswith(("/", "@")):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            abstract = address.startswith("@")
            sender.sendto(
                message.encode(errors="replace"), f"\0{address[1:]}" if abstract else address
            )


async def keep_notifying(progress: Callable[[], int], summary: Callable[[], str]) -> None:
    """The watchdog is fed only if `progress` has risen. A restart cures no missing receiver, so
    an engine that is waiting for data counts as making progress."""
    limit = os.environ.get("WATCHDOG_USEC", "")
    ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    watchdog = int(limit) / 1e6 if limit.isdigit() and ours else 0.0
    interval = min(watchdog / 4, _STATUS_INTERVAL) or _STATUS_INTERVAL
    notify("READY=1")
    seen, said = progress(), ""
    try:
        while True:
            if (status := summary().replace("\n", " ")) != said:
                said = status
                notify(f"STATUS={status}")
            await asyncio.sleep(interval)
            if watchdog and progress() != seen:
                seen = progress()
                notify("WATCHDOG=1")
    finally:
        notify("STOPPING=1")
