"""Tables of numbers in Fortran's Fw.d, read whole."""

from functools import cache

import numpy as np

from decoders.records import Array
from decoders.records.arrays import Bytes


def read_numbers(texts: Bytes, decimals: int, blank: float) -> Array:
    """One for each row, whose width is even and at most 16. NaN for what is no number.

    Those with the point in its place are summed from their digits, which is as exact as `float`
    and many times as fast.
    """
    columns, width = np.ascontiguousarray(texts.T), texts.shape[1]
    point, digits = width - decimals - 1, columns - np.uint8(ord("0"))
    is_digit, is_blank, is_minus = digits < 10, columns == ord(" "), columns == ord("-")
    is_plain = (columns[point] == ord(".")) & is_digit[point + 1 :].all(axis=0)
    is_plain &= (is_digit | is_blank | is_minus | (columns == ord("+")))[:point].all(axis=0)
    is_plain &= (is_blank[: point - 1] | is_digit[1:point]).all(axis=0)
    digits *= is_digit
    digits[1 : point + 1], digits[0] = digits[:point], 0  # closed up over the point
    values: Array = _pair_weights(width) @ (10 * digits[::2] + digits[1::2])
    values /= np.where(is_minus.any(axis=0), -(10.0**decimals), 10.0**decimals)

    is_empty = is_blank.all(axis=0)
    values[is_empty] = blank
    others = np.flatnonzero(~(is_plain | is_empty))
    words = texts[others].view(f"S{width}")[:, 0]
    try:
        values[others] = words.astype(np.float64)
    except ValueError:
        values[others] = list(map(_number, words.tolist()))
    return values


@cache
def _pair_weights(width: int) -> Array:
    return np.array([100**place for place in reversed(range(width // 2))], float)


def _number(text: bytes) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
