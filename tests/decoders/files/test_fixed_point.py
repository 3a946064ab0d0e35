"""Python's `float` judges the numbers that are summed from their digits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decoders.files.fixed_point import read_numbers

BLANK = -7.0


def by_float(text):
    try:
        return float(text) if text.strip() else BLANK
    except ValueError:
        return np.nan


@pytest.mark.parametrize(("width", "decimals"), [(14, 3), (8, 2)])
@given(data=st.data())
def test_sound_and_damaged_fields_are_read_to_the_last_bit(width, decimals, data):
    largest = 10 ** (width - 1)
    counts = data.draw(st.lists(st.integers(1 - largest // 10, largest - 1), max_size=6))
    texts = [f"{count / 10**decimals:{width}.{decimals}f}" for count in counts]
    for text in texts[:]:
        at, character = data.draw(st.integers(0, width - 1)), data.draw(st.sampled_from(" +-.0E*"))
        texts.append(text[:at] + character + text[at + 1 :])
    texts += [" " * width, f"-.{'5' * decimals}".rjust(width), f"+1.{'0' * decimals}".rjust(width)]
    table = np.frombuffer("".join(texts).encode(), np.uint8).reshape(-1, width)
    np.testing.assert_array_equal(read_numbers(table, decimals, BLANK), list(map(by_float, texts)))
