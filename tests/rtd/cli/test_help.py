import shlex

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from rtd.cli import application

COMMANDS = get_command(application()).commands


def help_of(name):
    return CliRunner().invoke(application(), [name, "--help"], prog_name="rtd").output


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_listed_with_a_plain_word_for_its_value(name):
    text = help_of(name)
    assert "<" not in text
    for option in COMMANDS[name].params:
        if option.opts[0].startswith("--"):
            assert option.metavar or option.is_flag
            assert f"  {option.opts[0]} {option.metavar or ''}".rstrip() in text


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_examples_that_it_accepts(name):
    examples = [line for line in help_of(name).splitlines() if line.startswith(f"  rtd {name} ")]
    assert examples
    for example in examples:
        COMMANDS[name].make_context(name, shlex.split(example)[2:])
