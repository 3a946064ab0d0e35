"""Headless Chromium, driven over its DevTools protocol."""

import asyncio
import contextlib
import itertools
import json
import subprocess

import aiohttp

from tests.rtd.live import TIMEOUT, program, until
from tests.support import tool

_FLAGS = (
    "--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking",
    "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-port=0",
)  # fmt: skip


class Page:
    def __init__(self, socket):
        self.errors = []  # exceptions, and refusals by the content security policy
        self._socket, self._numbers = socket, itertools.count(1)

    async def call(self, method, **parameters):
        number = next(self._numbers)
        await self._socket.send_json({"id": number, "method": method, "params": parameters})
        while (message := await self._socket.receive_json(timeout=TIMEOUT)).get("id") != number:
            if message.get("method") in ("Runtime.exceptionThrown", "Log.entryAdded"):
                self.errors.append(message["params"])
        return message["result"]

    async def evaluate(self, expression):
        reply = await self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        return reply["result"].get("value")

    async def count(self, selector):
        return await self.evaluate(f"document.querySelectorAll({json.dumps(selector)}).length")

    async def shows(self, text):
        async with asyncio.timeout(TIMEOUT):
            while text not in (await self.evaluate("document.body?.innerText") or ""):  # noqa: ASYNC110
                await asyncio.sleep(0.05)

    async def resize(self, width, height=800):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        await self.call("Emulation.setDeviceMetricsOverride", **size)


@contextlib.asynccontextmanager
async def browsing(url, folder):
    announced = folder / "DevToolsActivePort"
    command = tool("chromium"), *_FLAGS, f"--user-data-dir={folder}", "about:blank"
    with program(*command, stderr=subprocess.DEVNULL):
        port = (await until(lambda: announced.exists() and announced.read_text())).split()[0]
        async with aiohttp.ClientSession() as session:
            async with session.put(f"http://127.0.0.1:{port}/json/new") as reply:
                address = (await reply.json())["webSocketDebuggerUrl"]
            async with session.ws_connect(address, max_msg_size=0) as socket:
                page = Page(socket)
                for domain in "Runtime", "Log":
                    await page.call(f"{domain}.enable")
                await page.call("Page.navigate", url=url)
                yield page
