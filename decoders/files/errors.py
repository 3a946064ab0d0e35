"""The errors that reading a file can end in."""

from decoders.printable import harmless


class FileError(Exception):
    """A file cannot be used. The message names the file, the cause and, if any, the cure."""

    def __str__(self) -> str:
        return harmless(super().__str__())


class NothingToReadError(FileError):
    """A file is empty, or of no kind that is read. Beside other files it can be passed over."""
