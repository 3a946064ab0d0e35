"""No password is printed and no control character is passed on, wherever they are typed."""

import logging
import sys

import pytest
import structlog
import typer

from decoders.files.rinex_writing import header_line
from decoders.printable import harmless
from decoders.records import Station
from rtd.cli import application, main
from rtd.logs import configure_logging
from tests.decoders.files.samples import RINEX_3, read, saved

URLS = "ntrip://me:SEK RET/x@127.0.0.1:9/MOUNT", "me:SEK RET@127.0.0.1:9/MOUNT"
COMMANDS = typer.main.get_command(application()).commands


@pytest.fixture
def rtd(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["rtd", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code or 0, "".join(capsys.readouterr())

    return run


def misplaced(url):
    yield from ([url], [f"--base={url}", "run"], ["run", "a.toml", url], ["run", f"--base {url}"])
    yield from (["solve", url], ["solve", "a", url], ["convert", url], ["check", url])
    yield ["inspect", "a", url]
    for name, command in COMMANDS.items():
        for option in command.params:
            if option.opts[0].startswith("--") and "URL" not in (option.metavar or ""):
                yield [name, f"{option.opts[0]}={url}"]


@pytest.mark.parametrize("url", URLS)
def test_a_misplaced_url_is_refused_without_its_password(rtd, url):
    for arguments in misplaced(url):
        code, text = rtd(*arguments)
        assert code == 2, arguments
        assert "SEK" not in text, arguments
        assert "RET" not in text.replace("METRES", ""), arguments


@pytest.mark.parametrize(
    "line", ['antenna = "{}"', '"{}" = 1', "{}", '[solver]\nmethod = "{}"', '[[with]]\nfile = "{}"']
)
def test_a_misplaced_url_in_a_configuration_keeps_its_password(rtd, tmp_path, line):
    text = f'[rover]\nurl = "tcp://127.0.0.1:9"\n{line.format(URLS[0])}\n'
    code, text = rtd("check", saved(tmp_path, text))
    assert code == 2
    assert "SEK" not in text


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("Cannot read ntrip:/me:a@b/c@host/M: no.", "Cannot read ntrip:/***@host/M: no."),
        ("'me:secret@host' is wrong", "***@host' is wrong"),
        ("write ntrip://user:password@host", "write ntrip://user:password@host"),
        ("see rtd@north.service: it failed", "see rtd@north.service: it failed"),
        ("Zürich\x1b[2J\r\n\x9b\u202e", "Zürich?[2J  ??"),
    ],
)
def test_a_message_is_made_harmless(text, shown):
    assert harmless(text) == shown


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_header_brings_no_control_characters(tmp_path, encoding):
    text = RINEX_3.replace("Zürich", "A\x1b[2\x9bB").replace("TRM5", "T\x07\x08M")
    [station] = read(saved(tmp_path, text.encode(encoding)), Station)
    assert (station.name, station.antenna) == ("A?[2?B", "T??M9800.00 SCIS")


def test_a_written_header_line_stays_one_line():
    assert header_line("a\nb\x1b", "MARKER NAME") == f"{'a b?':60}MARKER NAME\n"


def test_a_files_name_reaches_the_terminal_as_text(rtd, tmp_path):
    path = tmp_path / "a\x1b[2J\nb"
    assert "a?[2J b" in rtd("inspect", path)[1]
    path.write_text(RINEX_3 + "> what?\n")
    assert rtd("inspect", path)[1].count("a?[2J") == 2


def test_a_log_line_stays_one_line(capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    configure_logging(as_json=False)
    structlog.get_logger().warning("a\x1b[2J\nb", url="ntrip://me:secret@host")
    [line] = capsys.readouterr().err.splitlines()
    structlog.reset_defaults()
    assert "a?[2J b" in line
    assert "secret" not in line
