"""Asking a running daemon, through its HTTP port."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from typing import Any

from decoders.printable import printable
from rtd.errors import NoResultError, UsageError
from rtd.links.failure import system_reason
from rtd.links.server import Endpoint

_TIMEOUT = 10.0  # s
_MAX_REPLY_BYTES = 64 * 2**20


class RefusedError(UsageError):
    def __init__(self, status: int, reply: dict[str, Any]) -> None:
        super().__init__(printable(reply["error"]))
        self.status, self.reply = status, reply


class DaemonClient:
    def __init__(self, http: str, token: str | None = None) -> None:
        self.endpoint = Endpoint.parse(http.removeprefix("http://").rstrip("/"))
        self._token = token

    def fetch(self, path: str, order: dict[str, Any] | None = None) -> bytes:
        """With an `order` it is a POST. Raises RefusedError. To be called within `talking`."""
        host, port = self.endpoint.host, self.endpoint.port
        with closing(HTTPConnection(host, port, timeout=_TIMEOUT)) as connection:
            if order is None:
                connection.request("GET", path)
            else:
                headers = {"Content-Type": "application/json"}
                headers |= {"Authorization": f"Bearer {self._token}"} if self._token else {}
                connection.request("POST", path, json.dumps(order), headers)
            reply = connection.getresponse()
            body = reply.read(_MAX_REPLY_BYTES)
        if reply.status >= HTTPStatus.MULTIPLE_CHOICES:
            raise RefusedError(reply.status, json.loads(body))
        return body

    def ask(self, path: str, order: dict[str, Any] | None = None) -> Any:
        return json.loads(self.fetch(path, order))

    @contextmanager
    def talking(self) -> Iterator[None]:
        """Explains a failure to reach the daemon, or to understand it, as a NoResultError."""
        try:
            yield
        except BrokenPipeError:  # of our own output
            raise
        except OSError as error:
            raise NoResultError(
                f"No daemon answers at {self.endpoint}: {system_reason(error)}. "
                "Check `systemctl status rtd`, or name its HTTP port with --http."
            ) from None
        except (HTTPException, ValueError, LookupError, TypeError):
            raise NoResultError(
                f"What answers at {self.endpoint} is not rtd's HTTP port, or is an older rtd's."
            ) from None
