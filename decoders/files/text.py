"""Text files as ASCII-compatible bytes with one kind of line end, however they were saved."""

import codecs
from collections.abc import Iterable, Iterator
from itertools import chain

from decoders.files.opening import Content
from decoders.printable import printable

LINE_LIMIT = 16_384  # bytes; RINEX's longest possible line, of 999 observation types, has 15,987
BLANK_LIMIT = 1 << 20  # bytes of nothing but blanks and line ends, in a row

Lines = Iterator[tuple[int, bytes]]  # with their numbers, from 1


def _encoding(head: bytes) -> str | None:
    if head.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head[1:8:2] == bytes(4):
        return "utf-16-le"
    if head[0:8:2] == bytes(4):
        return "utf-16-be"
    return None


def _narrowed(head: bytes, blocks: Iterable[bytes]) -> Iterable[bytes]:
    encoding = _encoding(head)
    if encoding is None:
        return blocks
    return (text.encode() for text in codecs.iterdecode(blocks, encoding, "replace"))


def opening_text(content: Content) -> bytes:
    """The start of the file, for telling its kind."""
    return plain_blanks(b"".join(_narrowed(content.head, [content.head[:2048]]))).lstrip(b"\r\n")


def plain_blanks(text: bytes) -> bytes:
    """Text copied from a web page or a mail has no-break spaces."""
    return text if text.isascii() else text.replace(b"\xc2\xa0", b" ")


def text_blocks(content: Content, report: bool = True) -> Iterator[bytes]:
    """Blocks of the text, with lines ending in LF."""
    start = opening_text(content)
    table = None if b"\n" in start else bytes.maketrans(b"\r", b"\n")
    # A power cut leaves zeros at the end of a file, and DOS left Ctrl-Z.
    unwanted = b"\0\x1a" if table else b"\0\x1a\r"
    for block in _narrowed(content.head, content.blocks(report)):
        is_plain = not table and not any(byte in block for byte in unwanted)
        yield block if is_plain else block.translate(table, unwanted)


def numbered_lines(content: Content) -> Lines:
    return chain.from_iterable(_numbered_blocks(content))


def _numbered_blocks(content: Content) -> Iterator[Iterable[tuple[int, bytes]]]:
    count, blank, rest = 0, 0, b""
    for block in text_blocks(content):
        blank = blank + len(block) if block.isspace() or not block else 0
        if blank > BLANK_LIMIT:
            cause = f"beyond the limit of {BLANK_LIMIT >> 20} MiB of blank lines"
            raise content.error(count, f"{cause}, so the file is damaged from here on")
        lines = plain_blanks(rest + block).split(b"\n")
        if max(map(len, lines)) > LINE_LIMIT:
            index = next(i for i, line in enumerate(lines) if len(line) > LINE_LIMIT)
            yield enumerate(lines[:index], count + 1)
            cause = f"the line is longer than the limit of {LINE_LIMIT} characters"
            raise content.error(count + index + 1, f"{cause}, so the file is damaged from here on")
        rest = lines.pop()
        yield enumerate(lines, count + 1)
        count += len(lines)
    if rest and not content.cut_short:
        yield [(count + 1, rest)]


def split_label(line: bytes) -> tuple[str, str]:
    """The label and the 60 columns of data of a RINEX or ANTEX header line."""
    try:
        text = line.decode()
        if line[60:61].strip():  # columns were counted in bytes
            return printable(line[60:].decode()).strip(), printable(line[:60].decode()).ljust(60)
    except UnicodeDecodeError:
        text = line.decode("latin-1")
    text = printable(text)
    return text[60:].strip(), text[:60]


def quoted(line: bytes) -> str:
    """A short, printable form of a line, for a message."""
    return ascii(line.strip()[:40].decode("latin-1"))
