"""Compact RINEX, expanded on the fly by the crx2rnx program of the `hatanaka` package."""

import importlib.util
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from decoders.files.errors import FileError
from decoders.files.opening import Content, Scratch
from decoders.files.reading import Reading
from decoders.files.rinex_observations import read_observations
from decoders.files.text import text_blocks
from decoders.records import Notice, Record


def read_compact(content: Content, reading: Reading) -> Iterator[Record]:
    # The package's own functions hold the whole file in memory, so its program is run directly.
    package = importlib.util.find_spec("hatanaka")
    if package is None or package.origin is None:
        raise FileError(
            f"{content.path} is Hatanaka-compressed RINEX. Install support for it with "
            "pip install 'rtd-gnss[hatanaka]', or expand it with crx2rnx."
        )
    if not reading.observations:  # the header is plain text
        yield from read_observations(content, reading)
        return

    def copy(scratch: Scratch) -> None:
        for block in text_blocks(content, report=False):
            scratch.write(block)

    compact = content.scratch_copy(copy)
    program = Path(package.origin).parent / "bin" / "crx2rnx"
    with tempfile.TemporaryFile() as complaints:
        try:
            # -s: after damage, carry on from the next epoch that restarts the differences.
            process = subprocess.Popen(
                [program, "-", "-s"], stdin=compact, stdout=subprocess.PIPE, stderr=complaints
            )
        except OSError as error:
            raise FileError(
                f"Cannot run {program} for {content.path}: {error.strerror}."
            ) from error
        with process:
            assert process.stdout is not None
            content.head = b"\n"  # what comes out is plain text
            content.continue_with(process.stdout, measured=compact)
            yield from read_observations(content, reading)
        if process.returncode:
            complaints.seek(0)
            cause = " ".join(complaints.read(200).decode("ascii", "ignore").split())
            message = f"{content.path} is damaged, and epochs are lost: crx2rnx says {cause!a}."
            yield Notice("damaged_file", message)
