"""The Reed-Solomon (255, 32) code of Galileo HAS, for erasures alone (HAS SIS ICD 1.0, section 6).

A message of k pages is sent as up to 255, and any k of them give it back. Each of a page's bytes
belongs to a code word of its own, but all lack the same places, so one elimination serves them all.
A general decoder, such as reedsolo's, needs seconds for what this does in a millisecond.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np
from numpy.typing import NDArray

Octets = NDArray[np.uint8]

CODE_LENGTH, MAX_PAGES = 255, 32
_FIELD_POLYNOMIAL = 0x11D  # α⁸ + α⁴ + α³ + α² + 1


@cache
def _field() -> tuple[Octets, Octets, Octets]:
    """GF(256): the powers of α, the multiplication table, and each element's inverse."""
    listed = [1]
    for _ in range(254):
        doubled = listed[-1] << 1
        listed.append(doubled ^ _FIELD_POLYNOMIAL if doubled > 255 else doubled)
    powers, logarithm = np.array(listed, np.uint8), np.zeros(256, np.int64)
    logarithm[powers] = range(255)
    products = powers[(logarithm[:, None] + logarithm) % 255]
    products[0] = products[:, 0] = 0
    return powers, products, powers[-logarithm % 255]


@cache
def generator_matrix() -> Octets:
    """Row n makes the page with the id n + 1 from the message's pages. The first 32 copy them."""
    powers, products, _ = _field()
    zero = np.zeros(1, np.uint8)
    generator = np.ones(1, np.uint8)  # (x − α)(x − α²)…(x − α²²³), highest power first
    for root in powers[1 : CODE_LENGTH - MAX_PAGES + 1]:
        generator = np.append(generator, zero) ^ np.append(zero, products[root, generator])
    remainders = [generator[1:]]  # of x²²³, x²²⁴ … on division by it
    for _ in range(MAX_PAGES - 1):
        last = remainders[-1]
        remainders.append(np.append(last[1:], zero) ^ products[last[0], generator[1:]])
    return np.vstack([np.eye(MAX_PAGES, dtype=np.uint8), np.array(remainders[::-1]).T])


def is_page_id(page_id: int, size: int) -> bool:
    """The pages between a message's own and the parity pages would be all zero: none is sent."""
    return 0 < page_id <= size or MAX_PAGES < page_id <= CODE_LENGTH


def encode(message: bytes, size: int, page_id: int) -> bytes:
    """One of the pages that a message of `size` pages is sent as."""
    _, products, _ = _field()
    pages = np.frombuffer(message, np.uint8).reshape(size, -1)
    terms = products[generator_matrix()[page_id - 1, :size, None], pages]
    return bytes(np.bitwise_xor.reduce(terms))


def recover(pages: Mapping[int, bytes]) -> bytes:
    """The message, from as many pages as it has, by their ids: Gauss-Jordan elimination.

    The code is maximum distance separable, so there is a pivot for any ids that pass `is_page_id`.
    """
    _, products, inverse = _field()
    size = len(pages)
    received = np.frombuffer(b"".join(pages.values()), np.uint8).reshape(size, -1)
    table = np.hstack([generator_matrix()[np.array(list(pages)) - 1, :size], received])
    for column in range(size):
        pivot = column + int(table[column:, column].argmax())
        row = products[inverse[table[pivot, column]], table[pivot]]
        table[pivot] = table[column]
        table ^= products[table[:, column, None], row]
        table[column] = row
    return table[:, size:].tobytes()
