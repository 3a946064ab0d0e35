"""Messages described as lists of bit fields, most significant bit first."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeVar

_Item = TypeVar("_Item")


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


class BitReader:
    """For a message whose layout depends on its own fields. Raises MalformedError at its end."""

    def __init__(self, payload: bytes, start: int = 0) -> None:
        self._message, self.left = int.from_bytes(payload), 8 * len(payload) - start

    def take(self, width: int) -> int:
        self.left -= width
        if self.left < 0:
            raise MalformedError("it is too short")
        return self._message >> self.left & (1 << width) - 1

    def value(self, field: Field) -> float:
        """NaN for a signed field's most negative number, which stands for "not available"."""
        raw = self.take(field.bits)
        return math.nan if raw == 1 << field.bits - 1 else field.decode(raw)

    def chosen(self, items: Sequence[_Item]) -> list[_Item]:
        """Those whose bit is set in a mask that has one for each."""
        return [item for item in items if self.take(1)]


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
