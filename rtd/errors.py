"""Errors that reach the user as one sentence naming the cause and the cure."""


class UsageError(Exception):
    """Bad usage or configuration: exit status 2."""


class NoResultError(Exception):
    """The request was sound but nothing came of it: exit status 1."""
