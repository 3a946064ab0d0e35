"""Errors that reach the user as one sentence naming the cause and the cure."""

from decoders.printable import harmless


class _Explained(Exception):
    """Each argument is a line. It may quote any input, so it is made harmless."""

    def __str__(self) -> str:
        return "\n".join(harmless(str(line)) for line in self.args)


class UsageError(_Explained):
    """Bad usage or configuration: exit status 2."""


class NoResultError(_Explained):
    """The request was sound but nothing came of it: exit status 1."""
