"""The error that reading a file can end in."""


class FileError(Exception):
    """A file cannot be used. The message names the file, the cause and, if any, the cure."""
