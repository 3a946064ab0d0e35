"""A header line that bears on the position is read, or reported, however it is cut or shifted."""

import pytest

from decoders.records import Notice, Station
from tests.decoders.decoding import only
from tests.decoders.files.samples import epoch_3, header_3, read, saved

LABELS = "ANTENNA: DELTA H/E/N", "APPROX POSITION XYZ", "ANT # / TYPE"


def edited(tmp_path, label, edit):
    lines = header_3().splitlines(keepends=True)
    text = "".join(edit(line) if label in line else line for line in lines)
    records = read(saved(tmp_path, text + epoch_3(0)))
    return only(Station, records)[0], " ".join(each.message for each in only(Notice, records))


@pytest.mark.parametrize("label", LABELS)
@pytest.mark.parametrize(
    "edit",
    [
        lambda line: " " + line,
        lambda line: 7 * " " + line,
        lambda line: line[1:],
        lambda line: line[:50] + line[60:],
        lambda line: line[:60] + "  " + line[60:],
        lambda line: line[:60] + line[60:].lower(),
        lambda line: line.rstrip()[:-3] + "\n",
        lambda line: f"{'a remark':60}{'COMMENT':20}{line}",
    ],
)
def test_a_line_out_of_its_columns_is_read(tmp_path, label, edit):
    assert edited(tmp_path, label, edit) == edited(tmp_path, label, str)


@pytest.mark.parametrize("label", LABELS)
@pytest.mark.parametrize("length", range(22, 80, 3))
def test_a_line_that_is_cut_is_read_or_reported(tmp_path, label, length):
    station, said = edited(tmp_path, label, lambda line: line[:length].rstrip() + "\n")
    assert station == edited(tmp_path, label, str)[0] or "has lost its label" in said


def test_a_wrapped_height_is_taken_with_a_notice(tmp_path):
    station, said = edited(tmp_path, LABELS[0], lambda line: f"{line[:60]}\n{line[60:]}")
    assert station.antenna_offset == (0.2, -0.3, 1.5)
    assert "is taken for ANTENNA: DELTA H/E/N" in said


@pytest.mark.parametrize("data", ["1.5", "            1.5000", "1.5\t0\t0", "  1.5 0.0"])
def test_a_height_typed_by_hand(tmp_path, data):
    station, said = edited(tmp_path, LABELS[0], lambda line: f"{data:60}{line[60:]}")
    assert (station.antenna_offset, said) == ((0, 0, 1.5), "")


def test_a_comment_that_quotes_a_line_is_a_comment(tmp_path):
    quote = f"{' 9.0 0.0 0.0 was ANTENNA: DELTA H/E/N':60}COMMENT\n"
    station, said = edited(tmp_path, LABELS[0], lambda line: line + quote + " " + quote)
    assert (station.antenna_offset[2], said) == (1.5, "")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{'   0.0000 1.0000 0.5000':60}ANTENNA: DELTA X/Y/Z", "is not applied"),
        (f"{'  4277000.0000':60}APPROX POSITION XYZ", "not on the Earth"),
    ],
)
def test_what_is_not_used_is_named(tmp_path, line, words):
    assert words in edited(tmp_path, LABELS[1], lambda _: line + "\n")[1]
