"""The reports of closed sessions, listed and served from the state directory."""

import asyncio
import re
from pathlib import Path

from aiohttp import web

_NAME = r"[a-z]+-\d{8}T\d{6}(?:-\d+)?"  # as the daemon files them; nothing else is served
_CONTENT_TYPES = {"html": "text/html", "json": "application/json"}
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'"


def report_routes(folder: Path | None) -> list[web.RouteDef]:
    async def listing(_: web.Request) -> web.Response:
        return web.json_response({"reports": await asyncio.to_thread(_listed, folder)})

    async def report(request: web.Request) -> web.Response:
        if folder is None:
            raise web.HTTPNotFound
        name, extension = request.match_info["name"], request.match_info["extension"]
        try:
            body = await asyncio.to_thread((folder / f"{name}.{extension}").read_bytes)
        except OSError:
            raise web.HTTPNotFound from None
        headers = {"Content-Security-Policy": _POLICY}
        kind = _CONTENT_TYPES[extension]
        return web.Response(body=body, content_type=kind, charset="utf-8", headers=headers)

    return [
        web.get("/reports.json", listing),
        web.get(f"/reports/{{name:{_NAME}}}.{{extension:html|json}}", report),
    ]


def _listed(folder: Path | None) -> list[str]:
    """The newest first."""
    names = (path.stem for path in folder.glob("*.html")) if folder else ()
    filed = (name for name in names if re.fullmatch(_NAME, name))
    return sorted(filed, key=lambda name: name.partition("-")[2], reverse=True)
