"""Who may write through the HTTP port: a holder of the token, or without one, this computer."""

import hmac
import json
from urllib.parse import urlsplit

from aiohttp import web

from rtd.links.address import is_loopback
from rtd.logs import LimitedLog

_PROXY_HEADERS = "Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP"


def refusal(kind: type[web.HTTPException], message: str, **more: object) -> web.HTTPException:
    return kind(text=json.dumps({"error": message, **more}), content_type="application/json")


class WriteGuard:
    def __init__(self, token: str | None) -> None:
        self._token = token
        self._log = LimitedLog()

    def check(self, request: web.Request) -> None:
        """Raises the reply to a request that may not write."""
        if refused := self._refusal(request):
            self._log.warning("refused", "a write was refused", client=request.remote)
            raise refused

    def _refusal(self, request: web.Request) -> web.HTTPException | None:
        if _is_cross_site(request):
            return refusal(web.HTTPForbidden, "Only rtd's own page may measure points.")
        # No form can send this type, and another site's script only with a consent never given.
        if request.content_type != "application/json":
            return refusal(web.HTTPUnsupportedMediaType, "Send application/json.")
        if self._token is None:
            if _is_local(request):
                return None
            message = "From beyond this computer, measuring needs a token: set one under [points]."
            return refusal(web.HTTPForbidden, message)
        offered = request.headers.get("Authorization", "").encode(errors="replace")
        if hmac.compare_digest(offered, f"Bearer {self._token}".encode()):
            return None
        refused = refusal(web.HTTPUnauthorized, "The token is missing or wrong.")
        refused.headers["WWW-Authenticate"] = "Bearer"
        return refused


def _is_cross_site(request: web.Request) -> bool:
    """Browsers send Sec-Fetch-Site only over TLS or to loopback, but Origin with every POST."""
    if site := request.headers.get("Sec-Fetch-Site"):
        return site != "same-origin"
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2].lower() != request.host.lower()


def _is_local(request: web.Request) -> bool:
    """The name counts too: another site's name can be made to resolve to loopback."""
    try:
        name = urlsplit(f"//{request.host}").hostname or ""
    except ValueError:
        return False
    is_relayed = any(header in request.headers for header in _PROXY_HEADERS)
    return is_loopback(request.remote or "") and is_loopback(name) and not is_relayed
