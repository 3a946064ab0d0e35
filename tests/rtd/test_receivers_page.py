"""The manual's page of receivers."""

import re
import tomllib

from decoders.streams.framing import nmea_frame
from rtd.config.reader import make_config
from tests.support import ROOT


def test_each_example_is_a_configuration_and_its_sentences_have_their_checksums():
    page = (ROOT / "docs" / "receivers.md").read_text()
    examples = [tomllib.loads(text) for text in re.findall(r"(?s)```toml\n(.*?)```", page)]
    assert len(examples) == 5
    for tables in examples:
        make_config(tables)
        for line in tables["rover"].get("send", ()):
            assert line[0] != "$" or nmea_frame(line[1:-3]) == f"{line}\r\n".encode()
