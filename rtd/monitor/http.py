"""The HTTP port. It is read-only unless the configuration lets it measure points."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from http import HTTPStatus
from importlib.resources import files

from aiohttp import web
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from rtd.links.server import Endpoint, listening_on
from rtd.monitor.point_routes import point_routes
from rtd.monitor.reports import report_routes
from rtd.monitor.state import DaemonState
from rtd.monitor.status import status_document

MAX_CONNECTIONS = 100
_MAX_REQUEST_BYTES = 4096
_SCRIPTS = "status", "plots", "elements", "points"
_PAGE = {
    "/": ("status.html", "text/html"),
    "/status.css": ("status.css", "text/css"),
    **{f"/{name}.js": (f"{name}.js", "text/javascript") for name in _SCRIPTS},
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


@asynccontextmanager
async def serve_http(
    endpoint: Endpoint, registry: CollectorRegistry, state: DaemonState
) -> AsyncIterator[Endpoint]:
    """Serves while entered, and gives the address with its real port."""
    assets = {
        path: (files(__package__) / "data" / name).read_text("utf-8")
        for path, (name, _) in _PAGE.items()
    }

    async def lull() -> None:
        """A long answer keeps the event loop for milliseconds, so it lets an epoch go first."""
        await asyncio.sleep(max(record.until_lull for record in state.journal.modes.values()))

    async def metrics(request: web.Request) -> web.Response:
        await lull()
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    async def health(_: web.Request) -> web.Response:
        status = HTTPStatus.OK if state.healthy else HTTPStatus.SERVICE_UNAVAILABLE
        return web.Response(text=f"{state.summary()}\n", status=status)

    async def status(_: web.Request) -> web.Response:
        await lull()
        return web.json_response(status_document(state))

    async def page(request: web.Request) -> web.Response:
        path = request.path
        return web.Response(text=assets[path], content_type=_PAGE[path][1])

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        if state.points:  # or another site could frame the page, and steer a tap onto its button
            response.headers["Content-Security-Policy"] += "; frame-ancestors 'none'"

    application = web.Application(client_max_size=_MAX_REQUEST_BYTES)
    application.on_response_prepare.append(add_headers)
    application.add_routes([*point_routes(state.points), *report_routes(state.results)])
    routes = {"/metrics": metrics, "/healthz": health, "/status.json": status}
    for path, handler in (routes | dict.fromkeys(_PAGE, page)).items():
        application.router.add_get(path, handler)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.2)
    await runner.setup()

    def accept() -> asyncio.Protocol:
        """The oldest connection gives way, so that idle ones cannot shut Prometheus out."""
        assert runner.server is not None
        connections = [each for each in runner.server.connections if each.transport]
        for oldest in connections[: max(len(connections) + 1 - MAX_CONNECTIONS, 0)]:
            oldest.force_close()
        return runner.server()

    try:
        with listening_on(endpoint, "HTTP"):
            loop = asyncio.get_running_loop()
            server = await loop.create_server(accept, endpoint.host, endpoint.port)
        with closing(server):
            yield Endpoint(endpoint.host, server.sockets[0].getsockname()[1])
    finally:
        await runner.cleanup()
