"""The numbers in RINEX's observation fields, and which of them cannot be trusted.

A line that is cut or shifted still gives numbers, but wrong ones, so each is judged by its shape.
"""

import re

import numpy as np

from decoders.files.fixed_point import read_numbers
from decoders.records import Array, Bools
from decoders.records.arrays import Bytes

FIELD = 16  # columns: a value as F14.3, the loss-of-lock indicator, a signal strength digit
NAME = 3  # columns of a satellite's name
BLANK = ord(" ")

_WIDTH, _POINT = 14, 10  # columns of a value, and before its decimal point
_LARGEST_VALUE = 1e10
_MIN_VALUES_FOR_HABIT = 4
_OVERLONG = re.compile(rb"[-\d]\d{10,}\.\d{3}")


def as_characters(lines: list[bytes], fields: int) -> Bytes:
    """A row for each line: the satellite's name, and so many fields."""
    width = NAME + FIELD * fields
    table = np.array(lines, f"S{width}").view(np.uint8).reshape(-1, width)
    full = (table[:, NAME::FIELD] > BLANK) & (table[:, NAME + _POINT :: FIELD] != ord("."))
    for row in np.flatnonzero(full.any(axis=1)):
        table[row] = np.frombuffer(_realigned(lines[row]).ljust(width)[:width], np.uint8)
    # Short lines were padded with zeros. numpy is several times slower with a scalar here.
    np.maximum(table, np.full(width, BLANK, np.uint8), out=table)
    return table


def _realigned(line: bytes) -> bytes:
    """C's printf lets a value that is too long push the rest along. Fortran writes asterisks."""
    column = NAME
    while column < len(line):
        if found := _OVERLONG.match(line, column):
            line = line[:column] + b"*" * _WIDTH + line[found.end() :]
        column += FIELD
    return line


def read_values(fields: Bytes, is_phase: Bools) -> tuple[Array, Bools]:
    """By line and type: the values, with NaN for blank, zero and bad ones, and which are bad."""
    texts = fields.reshape(-1, FIELD)[:, :_WIDTH]
    values = read_numbers(texts, _WIDTH - _POINT - 1, blank=0.0).reshape(fields.shape[:2])
    is_number, ends_in_place = np.abs(values) < _LARGEST_VALUE, fields[:, :, _WIDTH - 1] != BLANK
    sound = (values == 0) | (is_number & ends_in_place & (fields[:, :, _POINT] == ord(".")))
    if not sound.all():
        # Nothing can have been pushed in or out, as a phase's loss-of-lock indicator might.
        apart = (fields[:, :, [0, _WIDTH, _WIDTH + 1]] == BLANK).all(axis=2)
        sound |= is_number & ((apart & ends_in_place & ~is_phase) | _habitual(fields, values))
    values[~sound | (values == 0)] = np.nan
    return values, ~sound


def _habitual(fields: Bytes, values: Array) -> Bools:
    """The values that have the shape of most of their type: some writers give other decimals."""
    digits = fields[:, :, :_WIDTH]
    shape = FIELD * (digits == ord(".")).argmax(axis=2) + (digits[:, :, ::-1] != BLANK).argmax(2)
    unflagged = np.isin(fields[:, :, _WIDTH], list(b" 0"))  # else it may be a last decimal
    habitual = np.zeros(values.shape, bool)
    for column in range(values.shape[1]):
        given = values[:, column] != 0
        counts = np.bincount(shape[given & unflagged[:, column], column], minlength=1)
        if counts.max() >= max(_MIN_VALUES_FOR_HABIT, 0.5 * np.count_nonzero(given)):
            habitual[:, column] = shape[:, column] == counts.argmax()
    return habitual
