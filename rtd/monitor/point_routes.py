"""Measuring, listing and downloading points over HTTP. docs/survey.md describes the routes."""

import asyncio
from collections.abc import Callable, Sequence
from http import HTTPStatus

from aiohttp import web
from pydantic import BaseModel, ConfigDict, ValidationError

from rtd.errors import UsageError
from rtd.monitor.write_guard import WriteGuard, refusal
from rtd.survey.point_table import Row, as_csv, as_geojson, as_json
from rtd.survey.points import BusyError, NameTakenError, PointService

_OFF = "Measuring points is off: the daemon's configuration needs [points] and mode rtk."
_DOWNLOADS: dict[str, tuple[Callable[[Sequence[Row]], bytes], str]] = {
    "csv": (as_csv, "text/csv; charset=utf-8"),
    "geojson": (as_geojson, "application/geo+json"),
    "json": (as_json, "application/json"),
}


class _Order(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    name: str
    pole_height: float | None = None
    epochs: int | None = None
    again: bool = False


def point_routes(points: PointService | None) -> list[web.RouteDef]:
    token = points and points.config.token
    guard = WriteGuard(token.get_secret_value() if token else None)

    def service() -> PointService:
        if points is None:
            raise refusal(web.HTTPForbidden, _OFF)
        return points

    async def download(request: web.Request) -> web.Response:
        extension = request.match_info["extension"]
        encode, content_type = _DOWNLOADS[extension]
        headers = {"Content-Type": content_type}
        if extension != "json":
            headers["Content-Disposition"] = f'attachment; filename="points.{extension}"'
        body = await asyncio.to_thread(encode, list(service().table.rows))
        return web.Response(body=body, headers=headers)

    async def start(request: web.Request) -> web.Response:
        service()
        guard.check(request)
        try:
            order = _Order.model_validate_json(await request.read())
            begun = service().start(order.name, order.pole_height, order.epochs, order.again)
        except ValidationError as error:
            fault = error.errors()[0]
            key = "".join(f"{str(each)[:40]}: " for each in fault["loc"][:1])
            raise refusal(web.HTTPBadRequest, f"{key}{fault['msg']}.") from None
        except (BusyError, NameTakenError) as error:
            taken = isinstance(error, NameTakenError)
            raise refusal(web.HTTPConflict, str(error), name_taken=taken) from None
        except UsageError as error:
            raise refusal(web.HTTPBadRequest, str(error)) from None
        return web.json_response(service().measurement(begun), status=HTTPStatus.ACCEPTED)

    async def progress(request: web.Request) -> web.Response:
        if measurement := service().measurement(request.match_info["id"]):
            return web.json_response(measurement)
        raise refusal(web.HTTPNotFound, "The daemon knows no such measurement: it has restarted.")

    async def cancel(request: web.Request) -> web.Response:
        service()
        guard.check(request)
        service().cancel(request.match_info["id"])
        return await progress(request)

    return [
        web.get("/points.{extension:csv|geojson|json}", download),
        web.post("/measurements", start),
        web.get("/measurements/{id}", progress),
        web.post("/measurements/{id}/cancel", cancel),
    ]
