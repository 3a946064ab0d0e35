"""A caster's reply, parsed as it arrives. `ICY 200 OK` is not HTTP, so no HTTP library will do."""

import re
from http import HTTPStatus

from rtd.links.failure import Cause, SourceError

MAX_HEAD = 16_384  # bytes of status line and headers
MAX_CHUNK_LINE = 256  # bytes of a chunk's size and extensions

_STATUS = re.compile(rb"(ICY|SOURCETABLE|HTTP/\d\.\d) +(\d{3})\b")
_HEADER = re.compile(rb"([A-Za-z][\w-]{0,40}):([^\n]*)\n")
_CHUNK_SIZE = re.compile(rb"([0-9A-Fa-f]{1,8})\s*(;.*)?", re.DOTALL)
_TABLE_STARTS = (b"STR;", b"CAS;", b"NET;", b"ENDSOURCETABLE")
_NOT_NTRIP = "The reply is not NTRIP: check the port, and whether it needs ntrip+tls:// or tcp://."


class Reply:
    """`feed` returns the body, without its chunking, from the moment that `status` is set."""

    def __init__(self) -> None:
        self.status: int | None = None
        self.ended = False  # the last chunk has come
        self._labelled_table = False
        self._body_start = b""
        self._pending = b""
        self._chunked = False
        self._chunk_left = 0  # bytes

    @property
    def is_table(self) -> bool:
        """Some casters label their table text/plain, so its first row counts too."""
        return self._labelled_table or self._body_start.startswith(_TABLE_STARTS)

    def feed(self, data: bytes) -> bytes:
        self._pending += data
        if self.status is None and not self._read_head():
            if len(self._pending) > MAX_HEAD:
                raise SourceError(Cause.REPLY, f"The reply's header is over {MAX_HEAD} bytes.")
            return b""
        if self._chunked:
            body = self._read_chunks()
        else:
            body, self._pending = self._pending, b""
        self._body_start = (self._body_start + body[:16])[:16]
        return body

    def _read_head(self) -> bool:
        line, complete, rest = self._pending.lstrip(b"\r\n").partition(b"\n")
        if not complete:
            return False
        status = _STATUS.match(line)
        if status is None:
            if not line.upper().startswith(b"ERROR - BAD PASSWORD"):  # NTRIP 1's words for 401
                raise SourceError(Cause.REPLY, _NOT_NTRIP)
            self.status = HTTPStatus.UNAUTHORIZED
            return True
        # After ICY the data may start at once, or not until a position is sent. Any headers that
        # do follow pass as body, which the framer skips.
        if status[1] == b"ICY":
            end, body = 0, rest
        elif blank := re.search(rb"(?:\A|\n)\r?\n", rest):
            end, body = blank.end(), rest[blank.end() :]
        elif status[2] != b"200":  # a refusal may end without its empty line
            end, body = 0, b""
        else:
            return False
        headers = {name.lower(): value.lower() for name, value in _HEADER.findall(rest[:end])}
        coding = headers.get(b"transfer-encoding", b"")
        if re.search(rb"gzip|deflate|compress", coding + headers.get(b"content-encoding", b"")):
            message = "The caster compresses its reply unasked: add ?version=1 to the URL."
            raise SourceError(Cause.REPLY, message)
        self.status, self._pending = int(status[2]), body
        self._chunked = b"chunked" in coding and self.status == HTTPStatus.OK
        kind = headers.get(b"content-type", b"")
        self._labelled_table = status[1] == b"SOURCETABLE" or b"sourcetable" in kind
        return True

    def _read_chunks(self) -> bytes:
        buffer, position, parts = self._pending, 0, []
        while position < len(buffer) and not self.ended:
            if self._chunk_left:
                parts.append(buffer[position : position + self._chunk_left])
                position += len(parts[-1])
                self._chunk_left -= len(parts[-1])
                continue
            end = buffer.find(b"\n", position, position + MAX_CHUNK_LINE)
            if end < 0 and len(buffer) - position < MAX_CHUNK_LINE:
                break
            line = buffer[position:end].strip()
            size = _CHUNK_SIZE.fullmatch(line)
            if end < 0 or (line and size is None):
                message = "The caster's chunked reply is malformed: add ?version=1 to the URL."
                raise SourceError(Cause.REPLY, message)
            position = end + 1
            if size:  # otherwise the line break that follows each chunk
                self._chunk_left = int(size[1], 16)
                self.ended = self._chunk_left == 0
        self._pending = b"" if self.ended else buffer[position:]
        return b"".join(parts)
