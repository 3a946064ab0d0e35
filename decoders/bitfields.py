"""Messages described as lists of bit fields, most significant bit first."""

from collections.abc import Mapping
from typing import Literal, NamedTuple


class MalformedError(ValueError):
    """A message that passed its checksum but cannot be what it claims. Says why."""


class Field(NamedTuple):
    bits: int
    scale: float = 1  # from the transmitted integer to SI units and radians
    form: Literal["unsigned", "signed", "sign-magnitude"] = "unsigned"

    def decode(self, raw: int) -> float:
        top = 1 << self.bits - 1
        if raw & top and self.form != "unsigned":
            raw = raw - 2 * top if self.form == "signed" else top - raw
        return raw * self.scale

    def encode(self, value: float) -> int:
        raw = round(value / self.scale)
        if raw < 0 and self.form == "sign-magnitude":
            raw = 1 << self.bits - 1 | -raw
        return raw & (1 << self.bits) - 1


def signed(bits: int, scale: float = 1) -> Field:
    return Field(bits, scale, "signed")


class Layout:
    """Where named fields lie in a message.

    `order` lists them: `name` is a whole field, `name:8` the next 8 bits of one that is sent in
    pieces, and a bare number that many bits to skip.
    """

    def __init__(self, fields: Mapping[str, Field], order: str) -> None:
        self.fields = fields
        self.bits = 0
        self._pieces: list[tuple[str, int, int]] = []  # name, end, width
        for word in order.split():
            if word.isdigit():
                self.bits += int(word)
                continue
            name, _, piece = word.partition(":")
            width = int(piece) if piece else fields[name].bits
            self.bits += width
            self._pieces.append((name, self.bits, width))

    def unpack(self, message: int) -> dict[str, float]:
        """The fields in the low `self.bits` bits of `message`."""
        raw: dict[str, int] = {}
        for name, end, width in self._pieces:
            raw[name] = raw.get(name, 0) << width | message >> self.bits - end & (1 << width) - 1
        return {name: self.fields[name].decode(value) for name, value in raw.items()}

    def read(self, payload: bytes, start: int = 0) -> dict[str, float]:
        """The fields that begin `start` bits into `payload`."""
        spare = 8 * len(payload) - start - self.bits
        if spare < 0:
            raise MalformedError("it is too short")
        return self.unpack(int.from_bytes(payload) >> spare)

    def pack(self, values: Mapping[str, float]) -> int:
        """The inverse of `unpack`. Fields without a value, and skipped bits, are zero."""
        raw = {name: field.encode(values.get(name, 0)) for name, field in self.fields.items()}
        message = 0
        for name, end, width in reversed(self._pieces):
            message |= (raw[name] & (1 << width) - 1) << self.bits - end
            raw[name] >>= width
        return message
