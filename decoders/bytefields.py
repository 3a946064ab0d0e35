"""Messages described as lists of little-endian fields of whole bytes."""

import struct

from decoders.bitfields import MalformedError


class Structure:
    """Where named fields lie in a message.

    `order` lists them: `name:H` is a field with its format in the `struct` module, `a,b,c:d` three
    of one format, and a bare number that many bytes to skip.
    """

    def __init__(self, order: str) -> None:
        self._names: list[str] = []
        form = "<"
        for word in order.split():
            names, _, kind = word.partition(":")
            if kind:
                self._names += names.split(",")
            form += kind * (names.count(",") + 1) or f"{word}x"
        self._struct = struct.Struct(form)

    def read(self, payload: bytes) -> dict[str, float]:
        """Bytes after the last field are left alone: newer firmware adds its fields there."""
        if len(payload) < self._struct.size:
            raise MalformedError("it is too short")
        return dict(zip(self._names, self._struct.unpack_from(payload), strict=True))
