"""Why a source is not delivering."""

import errno
import os
import socket
import ssl
from enum import StrEnum


class Cause(StrEnum):
    """A label for metrics, which also sets how long to wait before trying again."""

    OFFLINE = "offline"  # nothing of ours reached the other side
    CONNECTION = "connection"
    TLS = "tls"
    LOGIN = "login"
    MOUNTPOINT = "mountpoint"
    REPLY = "reply"
    STALL = "stall"
    FORMAT = "format"  # bytes came, but no frames
    INTERNAL = "internal"


class SourceError(Exception):
    """The message is a sentence naming the cause, and the cure if there is one."""

    def __init__(self, cause: Cause, message: str) -> None:
        super().__init__(message)
        self.cause = cause


def system_reason(error: OSError) -> str:
    """The system's words for an error, without the addresses that asyncio adds."""
    if error.errno and error.errno > 0:
        return os.strerror(error.errno)
    return error.strerror or str(error) or "no answer"


def network_failure(error: OSError) -> SourceError:
    if isinstance(error, ssl.SSLCertVerificationError):
        dated = "not yet valid" in error.verify_message or "expired" in error.verify_message
        cure = (
            "Check this computer's clock."
            if dated
            else "Check the host name, or name the caster's own authority with ?ca=FILE."
        )
        reason = error.verify_message.removesuffix(".")
        return SourceError(Cause.TLS, f"The caster's certificate is refused: {reason}. {cure}")
    if isinstance(error, ssl.SSLError):
        return SourceError(Cause.TLS, f"TLS failed ({error.reason}): check that the port has TLS.")
    reason = system_reason(error)
    if isinstance(error, socket.gaierror):
        message = f"The host name cannot be resolved: {reason}. Check it, and the network."
        return SourceError(Cause.OFFLINE, message)
    if error.errno in (errno.ENETUNREACH, errno.ENETDOWN):
        return SourceError(Cause.OFFLINE, f"{reason}: waiting for the network.")
    cure = " Check the host and the port." if isinstance(error, ConnectionRefusedError) else ""
    return SourceError(Cause.CONNECTION, f"The connection failed: {reason}.{cure}")
