"""The HTTP port."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from rtd.outputs.server import Endpoint, listening_on


@asynccontextmanager
async def serve_http(endpoint: Endpoint, registry: CollectorRegistry) -> AsyncIterator[Endpoint]:
    """Serves /metrics while entered, and gives the address with its real port."""

    async def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    application = web.Application()
    application.router.add_get("/metrics", metrics)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.2)
    await runner.setup()
    try:
        with listening_on(endpoint, "HTTP"):
            await web.TCPSite(runner, endpoint.host, endpoint.port).start()
        yield Endpoint(endpoint.host, runner.addresses[0][1])
    finally:
        await runner.cleanup()
