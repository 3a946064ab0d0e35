"""A caster's reply, parsed as it arrives. `ICY 200 OK` is not HTTP, so no HTTP library will do."""

import re
from http import HTTPStatus

from rtd.links.failure import Cause, SourceError

MAX_HEAD = 16_384  # bytes of status line and headers
MAX_CHUNK_LINE = 256  # bytes of a chunk's size and extensions

_STATUS = re.compile(rb"(ICY|SOURCETABLE|HTTP/\d\.\d) +(\d{3})\D")
_REASON = re.compile(rb"[ -~]*\r?\n?")
_TEXT_LINE = re.compile(rb"[\t !-#%-;=-~][^\x00-\x08\x0a-\x1f\x7f]*\r?(?:\n|\Z)")  # not $ or <
_HEADER = re.compile(rb"([A-Za-z][\w-]{0,40}):(.*)", re.DOTALL)
_CHUNK_SIZE = re.compile(rb"([0-9A-Fa-f]{1,8})\s*(;.*)?", re.DOTALL)
_TABLE_STARTS = (b"STR;", b"CAS;", b"NET;", b"ENDSOURCETABLE")
_NOT_NTRIP = "The reply is not NTRIP: check the port, and whether it needs ntrip+tls:// or tcp://."


class Reply:
    """`feed` returns the body, without its chunking.

    `status` is set by the first line alone. Casters leave out the empty line after it, and a
    virtual base sends no more until it has our position, so the head's end cannot be waited for.
    """

    def __init__(self) -> None:
        self.status: int | None = None
        self.ended = False  # the last chunk has come
        self._is_icy = False
        self._in_head = self._in_status_line = True
        self._head_size = 0  # bytes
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
        if self._in_head:
            self._head_size += len(data)
            self._read_head()
        if self._in_head:
            if self._head_size > MAX_HEAD:
                raise SourceError(Cause.REPLY, f"The reply's header is over {MAX_HEAD} bytes.")
            return b""
        if self._chunked:
            body = self._read_chunks()
        else:
            body, self._pending = self._pending, b""
        self._body_start = (self._body_start + body[:16])[:16]
        return body

    def _read_head(self) -> None:
        """It ends at an empty line, or where something comes that cannot be a header."""
        if self._in_status_line:
            self._read_status_line()
        while not self._in_status_line and self._in_head and self._pending not in (b"", b"\r"):
            line = _TEXT_LINE.match(self._pending)
            if line is None or line[0].startswith(_TABLE_STARTS):
                self._in_head, self._pending = False, re.sub(rb"\A\r?\n", b"", self._pending)
            elif not line[0].endswith(b"\n"):
                return
            elif header := _HEADER.match(line[0]):
                self._note_header(header[1].lower(), header[2].lower())
                self._pending = self._pending[line.end() :]
            elif self._is_icy or (self._chunked and _CHUNK_SIZE.fullmatch(line[0].strip())):
                self._in_head = False
            else:
                self._pending = self._pending[line.end() :]

    def _read_status_line(self) -> None:
        text = self._pending.lstrip(b"\r\n")
        if status := _STATUS.match(text):
            self.status, self._is_icy = int(status[2]), status[1] == b"ICY"
            self._labelled_table = status[1] == b"SOURCETABLE"
            reason = _REASON.match(text)
            assert reason  # the pattern takes any text
            if rest := text[reason.end() :]:
                self._in_status_line, self._pending = False, rest
        elif text.upper().startswith(b"ERROR - BAD PASSWORD"):  # NTRIP 1's words for 401
            self.status = HTTPStatus.UNAUTHORIZED
        elif b"\n" in text:
            raise SourceError(Cause.REPLY, _NOT_NTRIP)

    def _note_header(self, name: bytes, value: bytes) -> None:
        if self.status != HTTPStatus.OK:
            return
        if name == b"content-type":
            self._labelled_table |= b"sourcetable" in value
        elif name in (b"transfer-encoding", b"content-encoding"):
            if re.search(rb"gzip|deflate|compress", value):
                message = "The caster compresses its reply unasked: add ?version=1 to the URL."
                raise SourceError(Cause.REPLY, message)
            # ICY is not HTTP, whatever headers follow it.
            self._chunked |= b"chunked" in value and not self._is_icy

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
