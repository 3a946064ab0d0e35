import tomllib
from pathlib import Path

import pytest

from rtd.config.reader import load_config, read_tables
from rtd.config.toml_text import parse_toml
from rtd.config.values import read_password
from rtd.errors import UsageError
from tests.decoders.files.samples import saved

REFUSED = {
    "arrays": ("a = " + "[\n" * 5000 + "]" * 5000, "nested deeper"),
    "tables": ("a = " + "{a=" * 5000, "nested deeper"),
    "dotted key": ("a" + ".a" * 30_000 + "=1", "nested deeper"),
    "quoted heading": ("[a" + ' . "]#"' * 30_000 + "]", "nested deeper"),
    "integer": ("a = " + "9" * 5000, "limit of 200 characters"),
    "many keys": ("".join(f"k{n}=1\n" for n in range(30_000)), "50,000 keys"),
    "many faults": ("".join(f"k{n}=1\n" for n in range(100)), "80 more faults"),
    "curly quotes": ("\na = \u201cb\u201d", "line 2, the left double quotation mark"),
    "minus sign": ("a = \u22121", "U[+]2212"),
    "fence": ("```toml\n[rover]\n```", "remove the ``` lines"),
    "escape": ('[rover]\nantenna = "a\\u001bb"', "antenna holds the character U[+]001B"),
    "invisible": ('[rover]\nurl = "tcp://a\u200b:1"', "url holds the character U[+]200B"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_cannot_be_a_configuration_is_refused_with_the_cause(tmp_path, case):
    text, cause = REFUSED[case]
    with pytest.raises(UsageError, match=cause):
        load_config(saved(tmp_path, text))


def test_a_file_without_end_is_refused():
    with pytest.raises(UsageError, match="is over 1 MB"):
        read_tables(Path("/dev/zero"))


def test_blanks_from_a_web_page_are_blanks_except_within_a_login(tmp_path):
    text = '\u200b[rover]\n\u00a0password\u2009=\u00a0"a\u00a0b"\u3000# c\nantenna = "a\u00a0b"'
    expected = {"rover": {"password": "a\u00a0b", "antenna": "a b"}}
    assert read_tables(saved(tmp_path, text)) == expected


def test_a_password_file_holds_one_word_or_phrase(tmp_path):
    assert read_password(saved(tmp_path, "\nopen sesame \r\n  \n")) == "open sesame"
    with pytest.raises(UsageError, match="on one line"):
        read_password(saved(tmp_path, "me\nsecret\n"))


def test_signs_within_quotes_and_comments_count_for_nothing():
    noise = "[{.#\u2212" * 99
    text = (
        f'a = "\\"{noise}\\\\" # "{noise}\n'
        f"b = '{noise}\\'\n"
        f'c = """\n""{noise}\\\n  x""""\n'
        f"d = '''{noise}\n''x'''''\n"
        f"e = [{'1.5, ' * 99}]\n"
    )
    assert parse_toml(text, Path("a")) == tomllib.loads(text)
